"""Poisson, logit and probit fits, by iterated weighted least squares."""
