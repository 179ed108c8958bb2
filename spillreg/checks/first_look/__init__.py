"""What `describe` shows before any estimate: counts, the checks, and a call that follows them."""
