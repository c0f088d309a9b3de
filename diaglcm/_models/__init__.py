"""The three models and their results: thin, and built on statsmodels' classes."""
