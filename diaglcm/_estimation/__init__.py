"""Finding the maximum of the likelihood. NumPy and SciPy only."""
