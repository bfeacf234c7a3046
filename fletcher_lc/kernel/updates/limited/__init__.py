"""The updates of a limited-memory Γ."""
