"""The null-space factors of the dense form."""
