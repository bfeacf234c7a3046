"""How a solve may end, and what to try before giving up."""
