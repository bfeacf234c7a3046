"""The range-space factors of the limited-memory form."""
