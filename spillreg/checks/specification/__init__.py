"""Checks of the model: its fixed effects, controls, instruments and family."""
