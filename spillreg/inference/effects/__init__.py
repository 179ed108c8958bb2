"""Effects that are computed from a fit: policies, reach, compliers and decompositions."""
