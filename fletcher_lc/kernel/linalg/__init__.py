"""Linear algebra in vector instructions."""
