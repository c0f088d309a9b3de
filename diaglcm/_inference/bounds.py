"""What the data still say when an assumption about verification or dependence is dropped."""

from collections.abc import Sequence

import numpy as np

from .._estimation.em import interior
from .._estimation.labels import set_rate
from .._estimation.refit import refit
from .._estimation.search import climb, starting_values
from .._likelihood.layout import Layout
from .._likelihood.mixture import Likelihood
from .._likelihood.rows import collapse
from .._problem import Problem
from .._spec import Pair, Rate
from .._types import DISEASED, HEALTHY, PREVALENCE, Array
from ..exceptions import ConvergenceWarning, DataError, _warn
from . import quantities
from .verification import verification_table

#: Fractions of the upper bound at which the covariances are tried.
FRACTIONS = np.linspace(0, 1, 9)
_CELLS = np.array([[1, 1], [1, 0], [0, 1], [0, 0]], dtype=np.int8)


def _measures(likelihood: Likelihood, thetas: Array, test: int, measures: Sequence[str]) -> Array:
    wanted = quantities.accuracy(
        likelihood.layout, [(test, m) for m in measures], quantities.sample_of(lambda: likelihood)
    )
    members = np.arange(len(measures))
    return wanted.shown(wanted.values(thetas, members), members)


def _report(converged: Array) -> None:
    if not converged.all():
        _warn(
            f"{(~converged).sum()} of the {len(converged)} fits behind these bounds did not "
            "converge and were left out, so the range may be too narrow.",
            ConvergenceWarning,
        )


def over_verification(problem: Problem, test: int, measures: Sequence[str]) -> Array:
    """The measures as the unverified take every reference result: (grid, measures).

    The grid runs over the shares of unverified positives and negatives who would have been
    reference-positive. Sensitivity, specificity and predictive values are extreme in its corners.
    """
    layout, reference = problem.layout, problem.layout.n_tests - 1
    rates = {PREVALENCE: Rate()}
    for cls in (DISEASED, HEALTHY):
        own = layout.rates[cls, test]
        rates |= {(cls, 0): Rate() if own.width else own, (cls, 1): layout.rates[cls, reference]}
    pairs = [
        Pair((0, 1), p.cls, p.value, p.relative)
        for p in layout.pairs
        if {*p.tests} == {test, reference}
    ]
    small = Likelihood(Layout(rates, pairs), collapse(_CELLS, {}))
    table = verification_table(problem.likelihood.rows, test)
    grid = np.linspace(0, 1, 41)
    ill = np.stack(np.meshgrid(grid, grid), -1).reshape(-1, 2) * table[:, 2]
    weights = np.tile(small.weights, (len(ill), 1))
    cells = table[:, :2] + np.stack([ill, table[:, 2] - ill], -1)
    weights[:, small.rows.inverse] = cells.reshape(-1, 4)
    found = refit(small, starting_values(small, 1), weights)
    sound = np.isfinite(found.value)  # a test may be worse than chance here, and that counts
    _report(sound)
    theta = found.theta.copy()
    theta[found.inert] = np.nan  # with nobody diseased there is no sensitivity
    low, high = (np.where(np.isnan(theta), end, theta)[sound] for end in (0.0, 1.0))
    return _measures(small, np.vstack([low, high]), 0, measures)


def over_dependence(problem: Problem, mle: Array, test: int, measures: Sequence[str]) -> Array:
    """The measures over a test's covariances with the reference: (diseased, healthy, measure)."""
    layout, reference = problem.layout, problem.layout.n_tests - 1
    others = [pair for pair in layout.pairs if {*pair.tests} != {test, reference}]
    tangled = any({test, reference} & {*pair.tests} for pair in others)
    if tangled or layout.effect or any(key[1] == test for key in layout.formulas):
        raise DataError(
            f"Bounds over the dependence of {problem.spec.tests[test]!r} on the reference are not "
            "supported beside a formula for its accuracy, a RandomEffect, or a Covariance of "
            "either with another test. Fit the model without those."
        )
    varied = [Pair((test, reference), cls, None, False) for cls in (DISEASED, HEALTHY)]
    likelihood = Likelihood(Layout(layout.rates, [*others, *varied]), problem.likelihood.rows)
    shape = len(FRACTIONS), len(FRACTIONS)
    fractions = np.stack(np.meshgrid(FRACTIONS, FRACTIONS, indexing="ij"), -1)
    # The bound has a kink where the test's rate passes the reference's, and each side of it may
    # hold a maximum: start on each, and from the fit itself.
    starts = np.repeat(starting_values(likelihood, 1), 5, axis=0)
    for cls, rates in enumerate(([0.5, 0.5, 0.995, 0.995], [0.6, 0.995, 0.6, 0.995])):
        set_rate(likelihood, starts[1:], (cls, test), np.array(rates))
    shared = np.isin(layout.kinds, ["probability", "coefficient"])
    starts[0, : shared.sum()] = interior(layout, layout.natural(mle), 0.02)[shared]
    size = int(np.prod(shape))
    points = np.repeat(starts, size, axis=0)
    points[:, -2:] = np.tile(fractions.reshape(-1, 2), (len(starts), 1))
    found = climb(likelihood, points, held=np.arange(points.shape[1]) >= points.shape[1] - 2)
    height = np.where(found.converged, found.value, -np.inf).reshape(-1, size)
    best = found.take(height.argmax(0) * size + np.arange(size))
    _report(best.converged)
    values = _measures(likelihood, best.theta, test, measures)
    return np.where(best.converged[:, None], values, np.nan).reshape(*shape, -1)
