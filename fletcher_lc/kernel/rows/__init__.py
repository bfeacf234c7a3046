"""The constraints: the rows, their limits, and the rule for feasibility."""
