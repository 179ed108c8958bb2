"""Who is whose peer, the treatment rules, and the chances of cells. Knows nothing of formulas."""
