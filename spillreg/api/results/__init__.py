"""The results that the methods of a fit, and `design.evaluate`, return."""
