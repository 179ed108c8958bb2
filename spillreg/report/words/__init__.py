"""What is said of a fit, whichever output says it."""
