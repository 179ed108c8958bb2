"""Standardized means, and their differences and ratios."""
