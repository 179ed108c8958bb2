"""Who takes up an offer, and the effects on compliers."""
