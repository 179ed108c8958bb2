"""The pieces that every layer shares: errors, options, codes and matrices."""
