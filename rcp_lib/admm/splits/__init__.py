"""A splitting of the user's own: `solve_split`, and what it needs."""
