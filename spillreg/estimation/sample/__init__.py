"""From a roster to the rows, columns, weights and clusters of one regression."""
