"""Trying the remedies that a message proposes, before it is given."""
