"""The updates of a dense Γ."""
