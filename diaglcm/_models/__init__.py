"""The three models and their results: the only layer that subclasses statsmodels models."""
