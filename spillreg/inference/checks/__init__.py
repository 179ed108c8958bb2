"""Checks of the design and of the roster. They warn, and never change a number."""
