"""The public names of `spillreg.design`."""
