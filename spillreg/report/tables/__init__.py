"""Tables of estimates, before any format is chosen."""
