"""The covariance of the estimates: observed information, Louis, SEM and sandwich."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._estimation.em import m_step
from .._estimation.newton import positive_inverse
from .._likelihood.mixture import Likelihood
from .._problem import Problem
from .._types import Array

COV_TYPES = ("nonrobust", "louis", "sem", "HC0", "cluster")


def inverse_information(hess: Array, held: Array) -> Array:
    """The covariance with the ``held`` parameters fixed: 0 in their rows and columns."""
    return positive_inverse(-hess[None], held[None])[0]


def supplemented_em(likelihood: Likelihood, theta: Array, held: Array) -> Array:
    """Inflate the complete-data covariance by the derivative of the EM map (Meng and Rubin)."""
    free = np.flatnonzero(~held)
    cov = np.zeros((len(theta), len(theta)))
    if not len(free):
        return cov
    posterior = likelihood.by_row(theta[None])[1]
    hess = likelihood(theta[None], posterior=posterior, complete=True).hess[0]
    complete = inverse_information(hess, held)[np.ix_(free, free)]
    room = np.minimum(theta - likelihood.layout.lower, likelihood.layout.upper - theta)[free]
    steps = 1e-3 * np.minimum(np.sqrt(np.diag(complete)), np.minimum(room, 1))
    shifts = np.eye(len(theta))[free] * steps[:, None]
    points = theta + np.vstack([shifts, -shifts])
    mapped = m_step(likelihood, points, likelihood.by_row(points)[1], held=held, tol=1e-15)[:, free]
    rate = (mapped[: len(free)] - mapped[len(free) :]) / (2 * steps[:, None])
    result = complete @ np.linalg.inv(np.eye(len(free)) - rate)
    cov[np.ix_(free, free)] = (result + result.T) / 2
    return cov


class Units(NamedTuple):
    """What was sampled independently: subjects or clusters.

    There are ``counts`` alike of each kind, and ``matrix`` gives the weight that one of a kind
    puts on each row. Without a matrix, the kinds are the rows themselves.
    """

    counts: Array
    matrix: sparse.csr_array | None

    def totals(self, by_row: Array) -> Array:
        return by_row if self.matrix is None else self.matrix @ by_row


def sampling_units(problem: Problem, groups: Array | None) -> Units:
    rows, lines = problem.likelihood.rows, problem.lines
    ones = np.ones(len(rows.inverse))
    if groups is not None:
        weights = ones if problem.line_weights is None else problem.line_weights
        unit, counts = groups[lines.row], np.ones(groups.max() + 1)
    elif problem.line_scale is not None:
        weights, unit = problem.line_scale, np.arange(len(ones))
        counts = ones if lines.counts is None else lines.counts
    else:
        return Units(rows.weights, None)
    return Units(
        counts, sparse.csr_array((weights, (unit, rows.inverse)), (len(counts), len(rows)))
    )


def centred_scores(likelihood: Likelihood, units: Units, theta: Array) -> tuple[Array, Array]:
    """The score of each kind of unit, and how many there are; validation subjects come last.

    The main study and each validation study were sampled apart, so each is centred on its own
    mean. At an interior maximum without validation, that mean is 0.
    """
    scores, size = likelihood.scores(theta), len(likelihood.rows)
    main, weights = scores[:size], likelihood.rows.weights
    parts = [units.totals(main - weights @ main / weights.sum())]
    for study, counts in zip(
        scores[size:].reshape(-1, 2, len(theta)), likelihood.validation, strict=True
    ):
        parts.append(np.where(counts[:, None] > 0, study - counts @ study / counts.sum(), 0))
    return np.vstack(parts), np.append(units.counts, likelihood.validation)


def sandwich(
    problem: Problem, theta: Array, bread: Array, groups: Array | None, correct: bool
) -> tuple[Array, Array]:
    """The robust covariance, and a design effect for each parameter.

    With clusters and ``correct``, the study's own part is multiplied by statsmodels' factor
    G / (G - 1) * (N - 1) / (N - k). A design effect is never below Kish's for the weights.
    """
    likelihood, layout, nobs = problem.likelihood, problem.layout, problem.tally.nobs
    units = sampling_units(problem, groups)
    scores, counts = centred_scores(likelihood, units, theta)
    if groups is not None and correct:
        size = len(units.counts)
        counts[:size] *= size / (size - 1) * (nobs - 1) / max(nobs - layout.size, 1)
    meat = (scores.T * counts) @ scores
    cov = bread @ meat @ bread

    scale, held = problem.line_scale, np.diag(bread) == 0
    kish = 1.0 if scale is None else np.average(scale**2, weights=problem.lines.counts)
    effects = np.diag(cov) / np.where(held, 1, np.diag(bread))
    if held.any():  # these have no variance, so compare the spread of their scores instead
        alone, counts = centred_scores(likelihood, Units(likelihood.rows.weights, None), theta)
        plain = counts @ alone**2
        spread = np.where(plain > 1e-12, np.diag(meat) / np.maximum(plain, 1e-12), 1)
        effects[held] = np.maximum(spread, effects[~held].mean() if not held.all() else 1)[held]
    effects = np.maximum(effects, kish)
    for key in layout.validated:
        effects[layout.index[key]] = 1.0
    return cov, effects
