"""Exposure probabilities and expected exposures, exact or simulated."""
