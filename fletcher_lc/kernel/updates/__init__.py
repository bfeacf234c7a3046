"""Changes to Γ, with the factors kept in step."""
