"""Posterior means, standard deviations and equal-tailed intervals, from weighted points."""

import numpy as np

from .._types import Array
from .estimates import Estimates, Limits


def _quantiles(values: Array, weights: Array, levels: list[float]) -> Array:
    """Each distinct value stands for the middle of its own share of the mass."""
    distinct, codes = np.unique(values, return_inverse=True)
    mass = np.bincount(codes, weights)
    return np.interp(levels, np.cumsum(mass) - mass / 2, distinct)


def credible_table(values: Array, weights: Array, alpha: float) -> Estimates:
    """``values`` is (n_points, n_estimands), and the ``weights`` add up to 1."""
    mean = weights @ values
    with np.errstate(invalid="ignore"):  # a ratio may be infinite
        table = Estimates.of(mean, np.sqrt(weights @ (values - mean) ** 2))
    levels = [alpha / 2, 1 - alpha / 2]
    lower, upper = np.transpose([_quantiles(column, weights, levels) for column in values.T])
    table.put_limits(slice(None), Limits.named(lower, upper, "credible"))
    return table
