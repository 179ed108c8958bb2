"""Groups and treatment rules: arrays in, cell codes and labels out. Knows nothing of formulas."""
