"""The page of `Fit.report`: its layout, its counts and its pictures."""
