"""Γ: how it is stored, and products with it."""
