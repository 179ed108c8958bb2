"""Effects that need the whole distribution of the outcome in each cell: bounds and quantiles."""
