"""Whether data of this design could tell the parameters apart."""

import numpy as np

from .._likelihood.mixture import Evaluation, Likelihood
from .._likelihood.rows import Rows, collapse
from .._types import MISSING, Array
from .search import starting_values

_FIRST_LOOK = 1000


def _null_coordinates(matrix: Array, tolerance: float) -> tuple[Array, int]:
    """The coordinates that a symmetric matrix's null space moves, and its dimension."""
    diagonal = abs(np.diag(matrix))
    live = diagonal > 1e-18 * diagonal.max(initial=1.0)
    scale = live / np.sqrt(np.where(live, diagonal, 1))
    values, vectors = np.linalg.eigh(matrix * np.outer(scale, scale))
    null = vectors[:, abs(values) < tolerance]
    return (null**2).sum(1) > 1e-6, null.shape[1]


def unidentified(likelihood: Likelihood) -> tuple[Array, int]:
    """The parameters that no results could separate, and how many constraints are lacking.

    A model is locally identified if the scores of its possible outcomes span the parameter space
    at a generic point. The outcomes seen usually do; if not, others are drawn for the same
    covariates and the same tests.
    """
    layout, rows, rng = likelihood.layout, likelihood.rows, np.random.default_rng(1988)
    theta = 0.5 * starting_values(likelihood, 3)[:2].sum(0)
    theta[layout.kinds == "coefficient"] *= 0.3

    def deficiency(sample: Rows) -> tuple[Array, int]:
        scores = (likelihood if sample is rows else Likelihood(layout, sample)).scores(theta)
        return _null_coordinates(scores.T @ scores, 1e-13)

    some = np.arange(0, len(rows), max(len(rows) // max(_FIRST_LOOK, 4 * layout.size), 1))
    found = deficiency(rows if len(some) == len(rows) else rows.subset(some, rows.weights[some]))
    if not found[1]:
        return found
    copies = max(64 * layout.size // len(rows), 16 if len(rows) < 5000 else 1)
    lines = np.tile(np.arange(len(rows)), copies + 1)
    results = rows.results[lines]
    drawn = rng.integers(0, 2, results.shape, dtype=np.int8)
    results[len(rows) :] = np.where(results == MISSING, MISSING, drawn)[len(rows) :]
    return deficiency(collapse(results, rows.designs_of(lines)))


def flat_at_maximum(likelihood: Likelihood, theta: Array, at: Evaluation) -> Array:
    """The parameters that can move without changing the likelihood of these very data."""
    pressed = likelihood.layout.on_boundary(theta) & (abs(at.grad) > 1e-6)
    flat = np.zeros(len(theta), dtype=bool)
    if not pressed.all():
        hess = np.where(abs(at.hess) < 1e-10, 0, at.hess)  # rounding error is no curvature
        flat[~pressed] = _null_coordinates(hess[~pressed][:, ~pressed], 1e-11)[0]
    return flat
