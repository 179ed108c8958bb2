"""Tests, the bootstrap, randomization, decomposition and policy effects."""
