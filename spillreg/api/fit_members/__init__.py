"""The members of `Fit`, a topic to a module. `spillreg.api.fit` puts them together."""
