"""Logistic regression under Jeffreys's prior (Firth 1993), which is finite under separation."""

import numpy as np
from scipy import special

from .._arrays import cross_products
from .._types import Array

_MAX_ITERATIONS = 500
_TOLERANCE = 1e-10

#: No step moves a subject's logit further.
_MAX_STEP = 2.0


def firth_logistic(design: Array, outcome: Array, weights: Array) -> tuple[Array, Array]:
    """The posterior mode of the coefficients, and the inverse information there.

    It solves X'(w (y - p) + h (1/2 - p)) = 0, where h is each row's leverage.

    design : (n_rows, n_terms)
    outcome, weights : (n_rows,)
    """
    coefficients = np.zeros(design.shape[1])
    for _ in range(_MAX_ITERATIONS):
        p = special.expit(design @ coefficients)
        variance = weights * p * (1 - p)
        cov = np.linalg.inv(cross_products(design, variance))
        leverage = variance * ((design @ cov) * design).sum(axis=1)
        residual = weights * (outcome - p) + leverage * (0.5 - p)
        score = residual @ design
        penalised_variance = variance + leverage * p * (1 - p)
        step = np.linalg.solve(cross_products(design, penalised_variance), score)
        longest = abs(design @ step).max()
        coefficients += step / max(longest / _MAX_STEP, 1)
        if score @ step < _TOLERANCE:
            break
    return coefficients, cov
