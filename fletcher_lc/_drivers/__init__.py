"""The drivers that compile: the workspace, `solve`, batches and the subproblems."""
