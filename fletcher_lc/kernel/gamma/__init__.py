"""Γ: its first guess and its updates."""
