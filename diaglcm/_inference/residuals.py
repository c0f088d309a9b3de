"""Residual correlations: how much more each pair of tests agrees than the model explains."""

import itertools

import numpy as np
import pandas as pd
from scipy import special

from .._likelihood.mixture import Likelihood
from .._likelihood.rows import collapse
from .._problem import Fit, Problem
from .._types import MISSING, Array
from ..exceptions import DataError
from .covariance import inverse_information
from .goodness import check_unweighted

_CELLS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]], dtype=np.int8)


def _correlation(table: Array) -> tuple[float, Array]:
    """The correlation in a 2 x 2 table of proportions, and its derivative in each cell."""
    mean = table @ _CELLS
    with np.errstate(all="ignore"):  # a test with one result only has no correlation
        z = (_CELLS - mean) / np.sqrt(mean * (1 - mean))
        r = float(table @ z.prod(1))
        return r, z.prod(1) - r * (z**2).sum(1) / 2


def _pair(
    likelihood: Likelihood, theta: Array, cov: Array, scores: Array, pair: list[int]
) -> list[float]:
    """Observed and expected correlation, and the standard error of their difference.

    The variance is that of the observed correlation less what fitting the parameters removes.
    Where the model is wrong that difference can fall below 0, so it is kept above the variance
    of the subjects' own influences on the residual.
    """
    rows, layout = likelihood.rows, likelihood.layout
    seen = rows.patterns[:, pair][rows.pattern]
    both = np.flatnonzero((seen != MISSING).all(1))
    if not len(both):
        return [np.nan] * 3
    weights = rows.weights[both] / rows.weights[both].sum()
    cell = seen[both] @ np.array([2, 1])
    observed = np.bincount(cell, weights, 4)
    results = np.full((4 * len(both), layout.n_tests), MISSING, dtype=np.int8)
    results[:, pair] = np.tile(_CELLS, (len(both), 1))
    possible = Likelihood(layout, collapse(results, rows.designs_of(np.repeat(both, 4))))
    line = possible.rows.inverse.reshape(-1, 4)
    chances = np.exp(possible.by_row(theta[None])[0][0])[line]
    expected, influence = _correlation(weights @ chances)
    if np.isnan(influence).any() or np.isinf(influence).any():
        return [np.nan] * 3
    variance = (
        weights @ (chances @ influence**2 - (chances @ influence) ** 2) / rows.weights[both].sum()
    )
    mass = np.bincount(line.ravel(), (weights[:, None] * chances * influence).ravel())
    slope = mass @ possible.scores(theta)[: len(mass)]
    own = scores @ (-cov @ slope)
    own[both] += (influence[cell] - chances @ influence) / rows.weights[both].sum()
    seen_only = likelihood.weights > 0  # an empty validation cell may have an endless score
    left = max(variance - slope @ cov @ slope, likelihood.weights[seen_only] @ own[seen_only] ** 2)
    return [
        _correlation(observed)[0],
        expected,
        np.sqrt(left) if left > 1e-6 * variance else np.nan,
    ]


def residual_correlations(problem: Problem, fit: Fit) -> pd.DataFrame:
    check_unweighted(problem, fit, "The test of residual correlations")
    tests = problem.spec.studied
    if len(tests) < 2:
        raise DataError(
            f"Residual correlations need two tests under study, and there is only {tests[0]!r}."
        )
    cov = inverse_information(fit.at_mle.hess, problem.layout.on_boundary(fit.mle))
    scores = problem.likelihood.scores(fit.mle)
    pairs = list(itertools.combinations(range(len(tests)), 2))
    observed, expected, se = np.transpose(
        [_pair(problem.likelihood, fit.mle, cov, scores, list(p)) for p in pairs]
    )
    residual = observed - expected
    columns = {"observed": observed, "expected": expected, "residual": residual, "se": se}
    index = pd.MultiIndex.from_tuples(
        [(tests[a], tests[b]) for a, b in pairs], names=["first", "second"]
    )
    z = residual / se
    return pd.DataFrame(columns | {"z": z, "pvalue": 2 * special.ndtr(-abs(z))}, index=index)
