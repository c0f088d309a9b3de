"""Whether a model can be fitted, what is doubtful about its fit, and how well it fits."""
