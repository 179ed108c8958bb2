"""The tests' simulated data, by subject."""
