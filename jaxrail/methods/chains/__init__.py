"""Local search: one driver, and the rules by which each method selects among its chains."""
