"""Who got which test: a rule learnt from the study, for simulated studies to follow.

The tests are put in an order. If a test's holes show no dependence on the results before it, each
subject keeps their own. Otherwise the test is *ordered*, in the clinician's sense: it is done or
not by a `Decision` that reads the earlier results and the covariates. Either way a simulated
study's results are missing at random.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import cross_products
from .._data.grades import at_cutoffs
from .._data.rows import Rows
from .._data.study import Study
from .._types import MISSING, Array, Mask
from .decision import Decision, agreements, association, covariates_of

#: The chance, in a whole study, that holes completely at random are taken to depend on results.
_FALSE_ALARM = 0.001

#: Propensities that agree to so many decimals are tied, and a variance below this is 0.
_DIGITS = 9
_NO_VARIANCE = 1e-12

#: An association is adjusted for so many bands of the propensity to be tested, or fewer if a band
#: would hold too few rows. Up to twice _ROWS_ADJUSTED evenly spaced rows are enough for that.
_MOST_BANDS = 20
_ROWS_PER_BAND = 25
_ROWS_ADJUSTED = 20_000


def _order_of_testing(rows: Rows, counts: Array) -> list[int]:
    """The tests, each after those whose results tell the most about whether it was done."""
    is_done = rows.patterns != MISSING
    n_missing = counts @ ~is_done
    # evidence[j, k] is that test k's result decides whether test j is done.
    n_cutoffs = rows.n_grades - 1
    by_cutoff = association(is_done, at_cutoffs(rows.patterns, rows.n_grades), counts)
    evidence = np.maximum.reduceat(by_cutoff, np.cumsum(n_cutoffs) - n_cutoffs, axis=1)
    evidence[evidence < special.chdtri(1, _FALSE_ALARM / by_cutoff.size)] = 0

    order: list[int] = []
    waiting = np.argsort(n_missing, kind="stable")
    while len(waiting):
        dependence = evidence[np.ix_(waiting, waiting)].max(axis=1)
        is_next = dependence == dependence.min()
        order += waiting[is_next].tolist()
        waiting = waiting[~is_next]
    return order


def _residuals(values: Array, design: Array, weights: Array) -> Array:
    """Those of weighted least squares. values : (n, n_columns)"""
    root = np.sqrt(weights[:, None])
    coefficients, *_ = np.linalg.lstsq(root * design, root * values, rcond=None)
    return values - design @ coefficients


def _adjusters(covariates: Array, is_done: Array, weights: Array) -> Array:
    """The covariates, and bands of the propensity, which take up a rule such as "over 50 only"."""
    design = np.column_stack([np.ones(len(weights)), covariates])
    if not covariates.size:
        return design
    propensity = is_done - _residuals(is_done[:, None], design, weights)[:, 0]
    n_bands = np.clip(len(weights) // _ROWS_PER_BAND, 1, _MOST_BANDS)
    edges = np.quantile(propensity, np.arange(1, n_bands) / n_bands)
    return np.hstack([design, propensity[:, None].round(_DIGITS) > edges.round(_DIGITS)])


def _association_given_covariates(rows: Rows, is_done: Mask, sign: Array) -> float:
    """n r^2, for the partial correlation r of two (n_patterns,) arrays given the covariates."""
    known = np.flatnonzero(sign[rows.pattern] != MISSING)
    known = known[:: max(len(known) // _ROWS_ADJUSTED, 1)]
    weights = rows.weights[known]
    pair = np.column_stack([is_done, sign])[rows.pattern[known]].astype(float)
    design = _adjusters(covariates_of(rows, known), pair[:, 0], weights)
    residuals = _residuals(pair, design, weights)
    n = weights.sum()
    cov = cross_products(residuals, weights) / n
    if cov.diagonal().min() < _NO_VARIANCE:
        return 0.0
    return float(n * cov[0, 1] ** 2 / cov.diagonal().prod())


def _depends_on_results(
    rows: Rows, counts: Array, test: int, earlier: list[int], ordered: list[int]
) -> bool:
    """Whether a test's holes go with an earlier result, an agreement, or an ordered test's hole."""
    results = at_cutoffs(rows.patterns[:, earlier], rows.n_grades[earlier])
    signs = np.hstack([results, agreements(results), rows.patterns[:, ordered] != MISSING])
    if not signs.size:
        return False
    is_done = rows.patterns[:, test] != MISSING
    (evidence,) = association(is_done[:, None], signs, counts)
    n_comparisons = rows.patterns.shape[1] * len(evidence)
    critical = special.chdtri(1, _FALSE_ALARM / n_comparisons)
    return any(
        _association_given_covariates(rows, is_done, sign) > critical
        for sign in signs.T[evidence > critical]
    )


class Rule(NamedTuple):
    """By ordered test, in their order: the tests that come before it, and its decision."""

    steps: dict[int, tuple[list[int], Decision]]

    @property
    def ordered(self) -> list[int]:
        return list(self.steps)

    def withhold(self, results: Array, rows: Rows, like: Array, rng: np.random.Generator) -> Array:
        """What would be seen of complete results: (n_subjects, n_tests).

        like : (n_subjects,), the row whose covariates and other holes each subject has
        """
        seen = np.where(rows.results[like] == MISSING, MISSING, results)
        if not self.steps:
            return seen
        covariates = covariates_of(rows, like)
        for test, (earlier, decision) in self.steps.items():
            is_done = rng.random(len(like)) < decision.chance(seen[:, earlier], covariates)
            seen[:, test] = np.where(is_done, results[:, test], MISSING)
        return seen


def ordered_tests(study: Study) -> list[int]:
    """The tests whose holes depend on results, in their order; failing any, the reference."""
    if not any(study.n_missing):
        return []
    rows = study.rows
    counts = np.bincount(rows.pattern, rows.weights)
    order = _order_of_testing(rows, counts)
    ordered: list[int] = []
    for place, test in enumerate(order):
        if not study.n_missing[test]:
            continue
        if _depends_on_results(rows, counts, test, order[:place], ordered):
            ordered.append(test)
    reference = len(study.tests) - 1
    if study.has_reference and study.n_missing[reference] and not ordered:
        return [reference]
    return ordered


def learn_rule(study: Study) -> Rule:
    ordered = ordered_tests(study)
    earlier = [test for test in range(len(study.tests)) if test not in ordered]
    steps = {}
    for test in ordered:
        steps[test] = (earlier, Decision.fit(study.rows, test, earlier))
        earlier = [*earlier, test]
    return Rule(steps)
