"""The working set and the QP in the limited-memory form, with no n-by-n array."""
