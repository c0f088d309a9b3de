"""What the data still say when an assumption about verification or dependence is dropped.

Each function refits a model over a grid, and gives the measures of one test at every point. The
reference is the last test.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from .._combinations import check_combinations
from .._components.catalogue import assemble
from .._components.dependence import free_covariances
from .._components.mixture import Mixture
from .._data.rows import collapse
from .._fitting.climb import climb
from .._fitting.refit import refit
from .._fitting.starts import starting_values
from .._fitting.verification import TEST_RESULTS, verification_table
from .._likelihood.likelihood import Likelihood
from .._likelihood.problem import Problem
from .._messages import warn
from .._types import DISEASED, MISSING, STATUSES, Array, Mask, rate_name
from ..exceptions import ConvergenceWarning
from .overall import accuracy
from .population import Population

#: The shares of the unverified who are taken to be positive on the reference.
_SHARES = np.linspace(0, 1, 41)

#: The fractions of their upper bounds at which the covariances are tried.
FRACTIONS = np.linspace(0, 1, 9)

#: That bound has a kink where the test's rate passes the reference's, and each side may hold a
#: maximum. These starts, each a (sensitivity, specificity), lie on either side in both classes.
_RATES_AROUND_KINK = np.array([[0.5, 0.6], [0.5, 0.995], [0.995, 0.6], [0.995, 0.995]])

#: The start from the fit itself keeps this far inside the box, so that it can leave a boundary.
_MARGIN = 0.02


def _measures_at(
    likelihood: Likelihood, thetas: Array, test: int, measures: Sequence[str]
) -> Array:
    """(n_points, n_measures), for the sample as a whole."""
    sample = Population.of_sample(lambda: likelihood.rows)
    estimands = accuracy(likelihood.mixture, [(test, measure) for measure in measures], sample)
    return estimands.shown(estimands.values(thetas))


def _warn_of_failures(succeeded: Mask) -> None:
    if not succeeded.all():
        warn(
            f"{(~succeeded).sum()} of the {len(succeeded)} fits behind these bounds did not "
            "converge and were left out, so the range may be too narrow.",
            ConvergenceWarning,
        )


# Over the reference results of the unverified


def _two_by_two(mixture: Mixture, test: int) -> Likelihood:
    """The model of one test and the reference alone, without covariates, on their four cells.

    It keeps what is stated of their rates, and any dependence between the two alone.
    """
    pair = {mixture.tests[test], mixture.tests[-1]}
    rates = {name: rate for name, rate in mixture.rates.items() if rate.test in pair}
    joining = [each for each in mixture.responses if each.joins_tests and set(each.tests) == pair]
    own = rates[rate_name(DISEASED, mixture.tests[test])]
    cells = np.array(list(itertools.product(TEST_RESULTS, repeat=2)))
    results = np.full((len(cells), len(mixture.scales)), MISSING, dtype=np.int8)
    results[:, [own.column, -1]] = cells * [own.cutoff, 1]
    return Likelihood(assemble(rates, joining), collapse(results, {}))


def _completed_tables(table: Array) -> Array:
    """The 2 x 2 tables in which the unverified are given reference results: (n_points, 2, 2).

    table : (2, 3), a `verification_table`
    """
    verified = table[:, :2]
    unverified = table[:, 2]
    shares = np.stack(np.meshgrid(_SHARES, _SHARES), axis=-1).reshape(-1, 2)
    positive = shares * unverified
    negative = unverified - positive
    return verified + np.stack([positive, negative], axis=-1)


def over_verification(problem: Problem, test: int, measures: Sequence[str]) -> Array:
    """The measures as the unverified take every reference result: (n_points, n_measures).

    The grid runs over the shares of unverified positives and negatives who would have been
    reference-positive. Sensitivity, specificity and predictive values are extreme in its corners.
    """
    check_combinations(problem.features | {"bounds"})
    likelihood = _two_by_two(problem.mixture, test)
    cutoff = problem.study.cutoffs[test]
    tables = _completed_tables(verification_table(problem.study.rows, cutoff.column, cutoff.least))
    weights = np.tile(likelihood.weights, (len(tables), 1))  # validation studies stay as they are
    weights[:, likelihood.rows.inverse] = tables.reshape(len(tables), -1)
    found = refit(likelihood, starting_values(likelihood.mixture, 1), weights)

    # A test may be worse than chance here. Such a fit is not called converged, but it counts.
    is_fitted = np.isfinite(found.value)
    _warn_of_failures(is_fitted)
    found = found.take(is_fitted)
    # With nobody diseased, say, the sensitivity may be anything: take both ends of its range.
    lowest = np.where(found.inert, 0.0, found.theta)
    highest = np.where(found.inert, 1.0, found.theta)
    return _measures_at(likelihood, np.vstack([lowest, highest]), 0, measures)


# Over the covariances of a test and the reference


def _check_covariances_can_vary(mixture: Mixture, test: str, reference: str) -> None:
    features = {"bounds over dependence", *mixture.features}
    if any(rate_name(status, test) in mixture.regressions for status in STATUSES):
        features.add("rate formula of that test")
    pair = {test, reference}
    for response in mixture.responses:
        joined = set(response.tests)
        if response.joins_tests and joined & pair and joined - pair:
            features.add("Covariance with a third test")
    check_combinations(features, test=repr(test))


def _with_free_covariances(mixture: Mixture, test: str, reference: str) -> Mixture:
    """The model in which the last two parameters are the pair's covariances, by class.

    Their coordinates in theta are fractions of their upper bounds.
    """
    others = [each for each in mixture.responses if {test, reference}.isdisjoint(each.tests)]
    covariances = free_covariances(mixture.rates, test, reference)
    return assemble(mixture.rates, [*others, *covariances], mixture.prevalence)


def _starts(varied: Mixture, fitted: Mixture, mle: Array, test: str) -> Array:
    """One start from the fit, and the others around the kink: (n_starts, n_params)."""
    (central,) = starting_values(varied, 1)

    from_fit = central.copy()
    estimates = np.where(fitted.is_probability, fitted.to_params(mle), mle)
    estimates = fitted.interior(estimates, _MARGIN)
    for name, positions in fitted.where.items():
        from_fit[varied.where[name]] = estimates[positions]

    around_kink = np.tile(central, (len(_RATES_AROUND_KINK), 1))
    for status in STATUSES:
        name = rate_name(status, test)
        if name in varied.where:  # a known rate is no parameter
            around_kink[:, varied.where[name].start] = _RATES_AROUND_KINK[:, status]
    return np.vstack([from_fit, around_kink])


def over_dependence(problem: Problem, mle: Array, test: int, measures: Sequence[str]) -> Array:
    """The measures over a test's covariances with the reference. NaN where no fit converged.

    mle : (n_params,), the theta of the problem's own maximum
    Returns (n_fractions among the diseased, n_fractions among the healthy, n_measures).
    """
    check_combinations(problem.features | {"bounds"})
    name = problem.mixture.tests[test]
    reference = problem.study.tests[-1]
    _check_covariances_can_vary(problem.mixture, name, reference)
    mixture = _with_free_covariances(problem.mixture, name, reference)
    likelihood = Likelihood(mixture, problem.study.rows)
    is_covariance = np.arange(mixture.size) >= mixture.size - len(STATUSES)

    grid = np.array(list(itertools.product(FRACTIONS, FRACTIONS)))
    starts = _starts(likelihood.mixture, problem.mixture, mle, name)
    points = np.repeat(starts[:, None], len(grid), axis=1)  # (n_starts, n_grid, n_params)
    points[..., is_covariance] = grid
    found = climb(likelihood, points.reshape(-1, mixture.size), held=is_covariance)

    heights = np.where(found.converged, found.value, -np.inf).reshape(len(starts), len(grid))
    best_start = heights.argmax(axis=0)
    best = found.take(best_start * len(grid) + np.arange(len(grid)))
    _warn_of_failures(best.converged)
    values = _measures_at(likelihood, best.theta, test, measures)
    values[~best.converged] = np.nan
    return values.reshape(len(FRACTIONS), len(FRACTIONS), len(measures))
