"""The draw that is carried out. It is frozen: a seed's treatment never changes."""
