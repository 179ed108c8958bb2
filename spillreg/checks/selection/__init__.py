"""Checks of who is in the regression: attrition, subsets and placeholder outcomes."""
