"""Figures, as plain numbers and text first and through matplotlib last."""
