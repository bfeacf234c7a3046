"""Gradients from values, and the noise in f."""
