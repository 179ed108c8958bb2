"""Checks that the rows, groups and ties are what the call takes them for."""
