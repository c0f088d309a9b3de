"""Algorithms that find estimates: starts, Newton, EM, refits, imputation and quadrature."""
