"""The assignment mechanism that the data suggest, when none is declared. `search` is the entry."""
