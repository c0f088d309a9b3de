"""What a model may wrongly leave out: a covariate of disease, or a covariance of two tests.

In the equations w is a row's weight, t its posterior probability of a class and p its prevalence.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import TINY, adder, cross_products
from .._data.whitening import independent_columns
from .._fitting.maximum import Maximum
from .._types import DISEASED, PREVALENCE, STATUSES, Array, Mask, rate_name
from .score_test import NO_VARIANCE, ScoreTest, Terms

#: In each class so many pairs, those with the largest rough statistics, get the full test.
_MOST_PAIRS = 3


class OmittedTerms(NamedTuple):
    """Columns of the rates' formulas that the prevalence's formula does not span."""

    names: list[str]
    rates: list[str]  #: the names of the rates whose formulas have them
    design: Array  #: (n_rows, n_terms)


class DependentPair(NamedTuple):
    """A pair of tests whose covariance in one class the model takes as 0."""

    first: str
    second: str
    status: int
    is_positive: bool  #: whether they agree more than independent tests would
    pvalue: float  #: multiplied by the number of such covariances (Bonferroni)


def omitted_terms(maximum: Maximum) -> OmittedTerms:
    """The terms of the rates' formulas that the prevalence lacks."""
    study = maximum.problem.study
    rows = study.rows
    by_formula = {tuple(design.names): name for name, design in reversed(study.designs.items())}
    if PREVALENCE in study.designs:
        del by_formula[tuple(study.designs[PREVALENCE].names)]
    columns = [rows.designs.get(PREVALENCE, np.ones((len(rows), 1)))]
    n_present = columns[0].shape[1]
    owners: list[tuple[str, str]] = []
    for terms, rate in reversed(by_formula.items()):
        columns.append(rows.designs[rate][rows.pattern])
        owners += [(term, rate) for term in terms]
    if not owners:
        return OmittedTerms([], [], np.empty((len(rows), 0)))
    design = np.hstack(columns)
    independent = independent_columns(design, rows.weights)
    omitted = independent[independent >= n_present]
    names = [owners[j - n_present][0] for j in omitted]
    rates = [owners[j - n_present][1] for j in omitted]
    return OmittedTerms(names, list(dict.fromkeys(rates)), design[:, omitted])


def _within_groups(design: Array, present: Array, group: Array, weights: Array) -> Array:
    """What is left of the columns beside the ``present`` ones and a constant for each group.

    The random effect takes up any difference between groups, so that biases nothing.
    """
    by_group = adder(group, group.max() + 1)
    both = np.hstack([design, present])
    means = (both.T * weights) @ by_group / (weights @ by_group + TINY)
    new, old = np.hsplit(both - means.T[group], [design.shape[1]])
    old = old[:, weights @ old**2 > NO_VARIANCE]
    root = np.sqrt(weights)[:, None]
    return new - old @ np.linalg.lstsq(root * old, root * new, rcond=None)[0]


def pvalue_of_prevalence_terms(test: ScoreTest, design: Array) -> float:
    """The test of further columns z in the logit of the prevalence: (n_rows, n_terms).

    A subject's score is (t - p) z. With status known, the information is sum w p (1 - p) z z', and
    with theta it is sum w z (dp / dtheta)'.
    """
    likelihood = test.maximum.problem.likelihood
    mixture = likelihood.mixture
    rows = likelihood.rows
    own = mixture.where[PREVALENCE]
    (prevalence,) = likelihood.fitted_prevalence(test.maximum.theta[None])
    variances = rows.weights * prevalence * (1 - prevalence)
    if rows.hierarchy.group is not None:
        design = _within_groups(design, rows.designs[PREVALENCE], rows.hierarchy.group, variances)
    cross = np.zeros((design.shape[1], mixture.size))
    if PREVALENCE in rows.designs:
        cross[:, own] = (design.T * variances) @ rows.designs[PREVALENCE]
    else:
        cross[:, own] = (rows.weights @ design)[:, None]
    scores = (test.posterior - prevalence)[:, None] * design
    return test.pvalue(Terms(scores, design, cross_products(design, variances), cross))


def _residuals(maximum: Maximum, status: int) -> tuple[Array, Array]:
    """For each test under study, in one class: 1 if right or 0 if wrong, less its rate r.

    Returns those and their variances r (1 - r), both (n_patterns, n_tests) and 0 where not done.
    """
    likelihood = maximum.problem.likelihood
    mixture = likelihood.mixture
    rows = likelihood.rows
    theta = maximum.theta[None]
    tests = maximum.problem.study.reported
    typical = mixture.typical_rates(theta)[0, status]
    residuals = np.empty((len(tests), len(rows.patterns)))
    variances = np.empty_like(residuals)
    for k, test in enumerate(tests):
        name = rate_name(status, test)
        rate = typical[k]
        if name in mixture.regressions:
            own = theta[:, mixture.where[name]]
            (rate,) = mixture.regressions[name].at_rows(own, rows.designs[name]).value
        signs = mixture.rates[name].signs(rows.patterns)
        is_done = signs != 0
        residuals[k] = np.where(is_done, (signs > 0) - rate, 0)
        variances[k] = np.where(is_done, rate * (1 - rate), 0)
    return residuals.T, variances.T


def _are_independent(maximum: Maximum, status: int) -> Mask:
    """Which pairs of tests under study the model takes as independent in a class, each once."""
    problem = maximum.problem
    columns = np.array([cutoff.column for cutoff in problem.study.cutoffs])
    are_independent = np.less.outer(columns, columns)
    for response in problem.mixture.responses:
        if response.joins_tests:
            joined = [rate.column for rate in response.rates if rate.status == status]
            is_joined = np.isin(columns, joined)
            are_independent[np.ix_(is_joined, is_joined)] = False
    return are_independent[:-1, :-1]


def _pairs_in_class(test: ScoreTest, status: int, n_covariances: int) -> list[DependentPair]:
    """The most suspect pairs of one class.

    With residuals e and variances v, a subject's score for the pair (j, k) is t e_j e_k. With
    status known, its information is sum w t v_j v_k, and with theta it is 0. The pairs are ranked
    by a rough statistic that takes theta as known.
    """
    maximum = test.maximum
    study = maximum.problem.study
    rows = study.rows
    in_class = test.posterior if status == DISEASED else 1 - test.posterior
    subjects = np.bincount(rows.pattern, rows.weights * in_class)
    squares = np.bincount(rows.pattern, rows.weights * in_class**2)
    residuals, variances = _residuals(maximum, status)
    totals = cross_products(residuals, subjects)
    information = cross_products(variances, subjects)
    seen = cross_products(residuals**2, squares)
    is_testable = _are_independent(maximum, status) & (information > NO_VARIANCE)
    rough = np.where(is_testable, totals**2 / (np.maximum(seen, information) + TINY), 0)

    pairs = []
    n_tested = min(_MOST_PAIRS, np.count_nonzero(rough))
    for position in np.argsort(-rough, axis=None)[:n_tested].tolist():
        j, k = divmod(position, len(rough))
        products = (residuals[:, j] * residuals[:, k])[rows.pattern, None]
        terms = Terms(
            scores=in_class[:, None] * products,
            logit_slopes=products if status == DISEASED else -products,
            complete_information=np.full((1, 1), information[j, k]),
            complete_cross=np.zeros((1, len(maximum.theta))),
            is_count=True,
        )
        pvalue = min(n_covariances * test.pvalue(terms), 1)
        is_positive = bool(totals[j, k] > 0)
        pairs.append(
            DependentPair(study.reported[j], study.reported[k], status, is_positive, pvalue)
        )
    return pairs


def dependent_pairs(test: ScoreTest) -> list[DependentPair]:
    """The most suspect covariances among the tests under study, lowest p-value first.

    The study has a reference, which is left out.
    """
    n_covariances = sum(int(_are_independent(test.maximum, status).sum()) for status in STATUSES)
    pairs = [pair for status in STATUSES for pair in _pairs_in_class(test, status, n_covariances)]
    return sorted(pairs, key=lambda pair: pair.pvalue)
