"""Standard errors and intervals of any estimands: delta, profile, sandwich and the rest."""
