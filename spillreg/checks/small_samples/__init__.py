"""Checks that enough independent units stand behind each estimate and its error."""
