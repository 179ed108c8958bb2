"""The linear algebra of a fit: fixed effects, projection, influence and the engines."""
