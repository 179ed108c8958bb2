"""Text to terms to columns: the extension of formulaic's parser, transforms and materializer."""
