"""Components and data give the log-likelihood, and its score and Hessian if asked for."""
