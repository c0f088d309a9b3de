"""Posterior means, sds and equal-tailed intervals, from weighted points or from draws."""

import numpy as np

from .._types import Array
from .estimates import Estimates, Limits


def weighted_quantiles(values: Array, weights: Array, levels: list[float]) -> Array:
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
    limits = [weighted_quantiles(column, weights, levels) for column in values.T]
    lower, upper = np.transpose(limits)
    table.put_limits(slice(None), Limits.named(lower, upper, "credible"))
    return table


def table_of_draws(values: Array, alpha: float) -> Estimates:
    """``values`` is (n_draws, n_estimands)."""
    levels = [alpha / 2, 1 - alpha / 2]
    with np.errstate(invalid="ignore"):  # a ratio may be infinite
        table = Estimates.of(values.mean(axis=0), values.std(axis=0, ddof=1))
        limits = np.quantile(values, levels, axis=0)
    if np.isnan(limits).any():  # there is no interpolating beside an infinite draw
        limits = np.quantile(values, levels, axis=0, method="nearest")
    lower, upper = limits
    table.put_limits(slice(None), Limits.named(lower, upper, "credible"))
    return table


def posterior_pvalues(values: Array) -> Array:
    """Twice the probability of the less likely sign, from draws: (n_draws, n_estimands).

    So it is below alpha where the interval leaves out 0. One draw is added to that sign's, since
    finitely many cannot show a probability of 0.
    """
    n_rarer = np.minimum((values <= 0).sum(axis=0), (values >= 0).sum(axis=0))
    return np.minimum(2 * (n_rarer + 1) / (len(values) + 1), 1)
