"""Checks that the declared assignment could have given the data."""
