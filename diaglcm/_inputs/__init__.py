"""A user's table, formula and options, turned into validated arrays."""
