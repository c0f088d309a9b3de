"""The two-class mixture likelihood and its derivatives. NumPy and SciPy only."""
