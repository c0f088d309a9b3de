"""Residual correlations: how much more each pair of tests agrees than the model explains."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._data.rows import collapse
from .._fitting.maximum import Maximum
from .._likelihood.likelihood import Likelihood
from .._types import MISSING, Array
from ..exceptions import DataError
from .random_sample import check_random_sample

#: The four cells of a pair's results. The cell of results (a, b) is number 2 a + b.
_CELLS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]], dtype=np.int8)

#: If fitting leaves less than this share of the variance, the model reproduces the correlation
#: whatever the data, and there is nothing to test.
_LEAST_VARIANCE_LEFT = 1e-6


class _Comparison(NamedTuple):
    """One pair's correlations, and the standard error of their difference."""

    observed: float = np.nan
    expected: float = np.nan
    se: float = np.nan


def _correlation(shares: Array) -> tuple[float, Array]:
    """The correlation r in a table of four shares, and the influence of a subject in each cell.

    With z_1 and z_2 the standardised results, r is the mean of z_1 z_2, and the influence is
    z_1 z_2 - r (z_1^2 + z_2^2) / 2.
    """
    mean = shares @ _CELLS
    with np.errstate(all="ignore"):  # a test with one result only has no correlation
        z = (_CELLS - mean) / np.sqrt(mean * (1 - mean))
        product = z.prod(axis=1)
        r = float(shares @ product)
        return r, product - r * (z**2).sum(axis=1) / 2


class _PairModel:
    """What a fit predicts of two tests, in the ``chosen`` rows."""

    def __init__(self, maximum: Maximum, pair: list[int], chosen: Array) -> None:
        rows = maximum.problem.study.rows
        mixture = maximum.problem.mixture
        results = np.full((len(chosen) * len(_CELLS), len(mixture.tests)), MISSING, dtype=np.int8)
        results[:, pair] = np.tile(_CELLS, (len(chosen), 1))
        outcomes = collapse(results, rows.designs_of(np.repeat(chosen, len(_CELLS))))
        self._likelihood = Likelihood(mixture, outcomes)
        self._theta = maximum.theta
        (log_chances,), _ = self._likelihood.by_row(self._theta[None])
        #: P(cell | x): (n_chosen, 4)
        self.chances = np.exp(log_chances)[outcomes.inverse].reshape(len(chosen), len(_CELLS))

    def gradient(self, coefficients: Array) -> Array:
        """That of sum(coefficients * chances) in theta. A chance P has the gradient P * score."""
        outcomes = self._likelihood.rows
        by_outcome = np.bincount(outcomes.inverse, (coefficients * self.chances).ravel())
        return by_outcome @ self._likelihood.scores(self._theta)[: len(outcomes)]


def _compare(maximum: Maximum, scores: Array, pair: list[int]) -> _Comparison:
    """The correlation of two tests among the n subjects who had both.

    With u a subject's influence on it, g the gradient of the expected correlation, and V the
    covariance of theta, the variance of the residual is

        mean of Var(u | x) / n  -  g' V g

    which is that of the observed correlation less what fitting removes. Where the model is wrong
    that can fall below 0. So it is kept above the sum of squares, over all subjects, of their
    influences on the residual:

        (u - E(u | x)) / n  -  score' V g

    scores : (n_weights, n_params)
    """
    likelihood = maximum.problem.likelihood
    rows = likelihood.rows
    results = rows.patterns[:, pair][rows.pattern]
    had_both = np.flatnonzero((results != MISSING).all(axis=1))
    if not len(had_both):
        return _Comparison()
    n = rows.weights[had_both].sum()
    shares = rows.weights[had_both] / n
    cell = 2 * results[had_both, 0] + results[had_both, 1]
    observed, _ = _correlation(np.bincount(cell, shares, len(_CELLS)))

    model = _PairModel(maximum, pair, had_both)
    expected, influence = _correlation(shares @ model.chances)
    if not np.isfinite(influence).all():
        return _Comparison()
    mean_influence = model.chances @ influence
    variance_of_observed = shares @ (model.chances @ influence**2 - mean_influence**2) / n
    gradient = model.gradient(np.outer(shares, influence))
    model_variance = variance_of_observed - gradient @ maximum.cov @ gradient

    on_residual = -(scores @ (maximum.cov @ gradient))
    on_residual[had_both] += (influence[cell] - mean_influence) / n
    is_occupied = likelihood.weights > 0  # an empty validation cell may have an infinite score
    empirical_variance = likelihood.weights[is_occupied] @ on_residual[is_occupied] ** 2

    variance = max(model_variance, empirical_variance)
    is_testable = variance > _LEAST_VARIANCE_LEFT * variance_of_observed
    return _Comparison(observed, expected, np.sqrt(variance) if is_testable else np.nan)


def residual_correlations(maximum: Maximum, is_clustered: bool) -> pd.DataFrame:
    """For each pair of the tests under study, a z test of observed less expected correlation."""
    study = maximum.problem.study
    check_random_sample(study, is_clustered, "The test of residual correlations")
    tests = study.studied
    if len(tests) < 2:
        raise DataError(
            f"Residual correlations need two tests under study, and there is only {tests[0]!r}."
        )
    scores = maximum.problem.likelihood.scores(maximum.theta)
    pairs = itertools.combinations(range(len(tests)), 2)
    observed, expected, se = np.transpose([_compare(maximum, scores, list(pair)) for pair in pairs])
    residual = observed - expected
    z = residual / se
    columns = {
        "observed": observed,
        "expected": expected,
        "residual": residual,
        "se": se,
        "z": z,
        "pvalue": 2 * special.ndtr(-abs(z)),
    }
    names = list(itertools.combinations(tests, 2))
    return pd.DataFrame(columns, index=pd.MultiIndex.from_tuples(names, names=["first", "second"]))
