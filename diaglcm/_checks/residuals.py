"""Residual correlations: how much more each pair of tests agrees than the model explains.

Where one test is done because of another's result, the subjects who had both are no random sample,
and their correlation is not the model's. So the residual is taken over everyone, with a missing
result shared out by its chances given the subject's other results. If results are missing at
random, that completed table has the model's expectation, whatever the testing rule.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .. import _progress
from .._data.rows import collapse
from .._fitting.maximum import Maximum
from .._fitting.sampling import Units, sampling_units
from .._intervals.normal import two_sided
from .._likelihood.likelihood import Likelihood
from .._types import MISSING, Array
from .pairs import pair_index
from .random_sample import check_random_sample

#: If fitting leaves less than this share of the variance, the model reproduces the correlation
#: whatever the data, and there is nothing to test.
_LEAST_VARIANCE_LEFT = 1e-6


class Comparison(NamedTuple):
    """One pair's correlations, and the standard error of their difference."""

    observed: float = np.nan
    expected: float = np.nan
    se: float = np.nan

    @property
    def z(self) -> float:
        return (self.observed - self.expected) / self.se


class _Moments(NamedTuple):
    mean: Array  #: for one subject of each row
    variance: float  #: summed over the subjects
    gradient: Array  #: in theta, of the mean summed over the subjects


def _cells_of(n_grades: Array) -> Array:
    """Every pair of results of two tests, in the order of `np.ravel_multi_index`."""
    return np.array(list(itertools.product(*map(range, n_grades))), dtype=np.int8)


def _correlation(shares: Array, cells: Array) -> tuple[float, Array]:
    """The correlation r in a table of shares, and the influence of a subject in each cell.

    With z_1 and z_2 the standardised results, r is the mean of z_1 z_2, and the influence is
    z_1 z_2 - r (z_1^2 + z_2^2) / 2. Grades count as 0, 1, 2 and so on.
    """
    deviations = cells - shares @ cells
    with np.errstate(all="ignore"):  # a test with one result only has no correlation
        z = deviations / np.sqrt(shares @ deviations**2)
        product = z.prod(axis=1)
        r = float(shares @ product)
        return r, product - r * (z**2).sum(axis=1) / 2


class _PairModel:
    """What a fit predicts of two tests in the ``chosen`` rows, given their ``known`` results.

    known : (n_chosen, n_tests)
    """

    def __init__(
        self, likelihood: Likelihood, theta: Array, pair: list[int], chosen: Array, known: Array
    ) -> None:
        rows = likelihood.rows
        cells = _cells_of(likelihood.mixture.n_grades[pair])
        results = np.repeat(known, len(cells), axis=0)
        results[:, pair] = np.tile(cells, (len(chosen), 1))
        outcomes = collapse(results, rows.designs_of(np.repeat(chosen, len(cells))))
        self._likelihood = Likelihood(likelihood.mixture, outcomes)
        self._theta = theta
        (by_outcome,), _ = self._likelihood.by_row(self._theta[None])
        log_joint = by_outcome[outcomes.inverse].reshape(len(chosen), len(cells))
        own = known[:, None, pair]
        is_compatible = ((own == MISSING) | (own == cells)).all(axis=2)
        #: P(cell | known results, x): (n_chosen, n_cells)
        self.chances = special.softmax(np.where(is_compatible, log_joint, -np.inf), axis=1)

    def moments(self, values: Array, weights: Array) -> _Moments:
        """Those of a value for each cell. A mean has the gradient Cov(value, score)."""
        mean = self.chances @ values
        deviations = values - mean[:, None]
        weighted = weights[:, None] * self.chances * deviations
        outcomes = self._likelihood.rows
        by_outcome = np.bincount(outcomes.inverse, weighted.ravel())
        gradient = by_outcome @ self._likelihood.scores(self._theta)[: len(outcomes)]
        return _Moments(mean, float((weighted * deviations).sum()), gradient)


def compare_pair(
    maximum: Maximum,
    likelihood: Likelihood,
    scores: Array,
    pair: list[int],
    clusters: Units | None = None,
) -> Comparison:
    """The correlation of two tests among the m subjects, out of n, who had both.

    Its residual is n / m times that of the completed table, to which the others add no news of the
    pair. With u a subject's influence on the correlation, the subject contributes

        d = E(u | results, x) - E(u | x)

    With g the gradient of minus the sum of d, and V the covariance of theta, that sum has variance

        sum of [Var(u | x) - Var(u | results, x)]  -  g' V g

    which is what the results hold less what fitting removes. Where the model is wrong that can fall
    below 0. So it is kept above the sum of squares of  d - score' V g,  by subject or by cluster.

    likelihood : that of the maximum, or of a sample of its subjects
    scores : the likelihood's, (n_weights, n_params)
    """
    _progress.step()
    rows = likelihood.rows
    weights = rows.weights
    results = rows.patterns[:, pair][rows.pattern]
    had_both = (results != MISSING).all(axis=1)
    if not had_both.any():
        return Comparison()
    n = weights.sum()
    n_both = weights[had_both].sum()
    n_grades = likelihood.mixture.n_grades[pair]
    cells = _cells_of(n_grades)
    cell = np.ravel_multi_index(tuple(results[had_both].T), tuple(n_grades))
    counts = np.bincount(cell, weights[had_both], len(cells))
    observed, _ = _correlation(counts / n_both, cells)

    nothing_known = np.full((len(rows), rows.patterns.shape[1]), MISSING, dtype=np.int8)
    model = _PairModel(likelihood, maximum.theta, pair, np.arange(len(rows)), nothing_known)
    predicted, influence = _correlation(weights @ model.chances / n, cells)
    if not np.isfinite(influence).all():
        return Comparison()
    before = model.moments(influence, weights)
    contributions = -before.mean
    contributions[had_both] += influence[cell]
    information = before.variance
    gradient = before.gradient

    lacking = np.flatnonzero(~had_both)
    if len(lacking):
        imputation = _PairModel(
            likelihood, maximum.theta, pair, lacking, rows.patterns[rows.pattern[lacking]]
        )
        after = imputation.moments(influence, weights[lacking])
        counts += weights[lacking] @ imputation.chances
        contributions[lacking] += after.mean
        information -= after.variance
        gradient = gradient - after.gradient
    completed, _ = _correlation(counts / n, cells)
    expected = observed - (completed - predicted) * n / n_both if len(lacking) else predicted

    on_residual = -(scores @ (maximum.cov @ gradient))
    on_residual[: len(rows)] += contributions
    variance = max(
        information - gradient @ maximum.cov @ gradient,
        _sum_of_squares(likelihood, on_residual, clusters),
    )
    is_testable = variance > _LEAST_VARIANCE_LEFT * before.variance * n_both / n
    return Comparison(observed, expected, np.sqrt(variance) / n_both if is_testable else np.nan)


def _sum_of_squares(likelihood: Likelihood, values: Array, clusters: Units | None) -> float:
    """Over the subjects, or the clusters' centred totals if that is more. values : (n_weights,)"""
    weights = likelihood.weights
    values = np.where(weights > 0, values, 0)  # an empty validation cell may have an infinite score
    by_subject = float(weights @ values**2)
    if clusters is None:
        return by_subject
    n_rows = len(likelihood.rows)
    totals = clusters.totals(values[:n_rows, None])
    of_validation = weights[n_rows:] @ values[n_rows:] ** 2
    return max(by_subject, float(len(totals) * totals.var(ddof=1) + of_validation))


def residual_correlations(maximum: Maximum, is_clustered: bool) -> pd.DataFrame:
    """For each pair of the tests under study, a z test of observed less expected correlation."""
    study = maximum.problem.study
    check_random_sample(study, is_clustered, "The test of residual correlations")
    index = pair_index(study)
    likelihood = maximum.problem.likelihood
    scores = likelihood.scores(maximum.theta)
    pairs = itertools.combinations(range(len(study.studied)), 2)
    groups = sampling_units(study, None) if study.has_groups else None
    comparisons = [compare_pair(maximum, likelihood, scores, list(pair), groups) for pair in pairs]
    observed, expected, se = np.transpose(comparisons)
    residual = observed - expected
    z = residual / se
    columns = {
        "observed": observed,
        "expected": expected,
        "residual": residual,
        "se": se,
        "z": z,
        "pvalue": two_sided(z, study.n_groups - 1 if study.has_groups else np.inf),
    }
    return pd.DataFrame(columns, index=index)
