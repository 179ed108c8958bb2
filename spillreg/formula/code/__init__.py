"""The Python code inside a formula."""
