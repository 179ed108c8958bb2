"""The wild bootstrap, permutation tests, conditional randomization and placebo draws."""
