"""The sample, the two engines behind one small interface, and covariance."""
