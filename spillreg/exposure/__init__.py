"""Who is whose peer, and the treatment rules. Knows nothing of formulas."""
