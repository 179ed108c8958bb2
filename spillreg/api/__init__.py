"""The public functions and result classes: thin fronts over the layers that compute."""
