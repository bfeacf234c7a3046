"""Γ in the limited-memory form: a diagonal, and the BFGS updates of the latest steps."""
