"""The subproblems of the dense form, by pivoting."""
