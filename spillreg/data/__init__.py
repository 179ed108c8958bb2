"""Data as people have it: files and frames in, checked columns out."""
