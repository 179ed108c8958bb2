"""Reading a data file of any format. `opening` is the entry."""
