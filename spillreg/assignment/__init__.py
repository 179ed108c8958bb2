"""Assignment mechanisms behind one interface, and the exposure probabilities that they give."""
