"""Checks of the design, the roster and the model. They warn, and never change a number."""
