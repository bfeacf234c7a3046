"""The box and the scale."""
