"""The subproblems of the limited-memory form, by projection."""
