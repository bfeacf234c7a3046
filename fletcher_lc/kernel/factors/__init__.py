"""The working set and its factors."""
