"""The EM algorithm, exact and Monte Carlo."""

from typing import NamedTuple

import numpy as np

from .._likelihood.layout import Layout
from .._likelihood.mixture import Evaluation, Likelihood
from .._types import DISEASED, PREVALENCE, Array
from .newton import maximize

_MAX_DRAWS = 2.0**60  # in one binomial count


class Path(NamedTuple):
    """The iterates of one run, the start included."""

    theta: Array
    llf: Array
    converged: bool
    draws: Array | None = None


def _proportions(likelihood: Likelihood, theta: Array, counts: Array, weights: Array) -> Array:
    """Set each free probability to its proportion in the expected complete table."""
    layout, signs = likelihood.layout, likelihood.classes.signs
    right = np.einsum("bcu,cuk->bck", counts, signs > 0)
    total = np.einsum("bcu,cuk->bck", counts, signs != 0)
    total[:, DISEASED, -1] = counts.sum((1, 2))
    studies = weights[..., len(likelihood.rows) :]
    for i, (cls, test) in enumerate(layout.validated):
        right[:, cls, test] += studies[..., 2 * i]
        total[:, cls, test] += studies[..., 2 * i] + studies[..., 2 * i + 1]
    free = np.flatnonzero(layout.kinds == "probability")
    classes = [max(layout.parameters[i].cls, DISEASED) for i in free]
    tests = [(*layout.parameters[i].tests, -1)[0] for i in free]
    right, total, theta = right[:, classes, tests], total[:, classes, tests], theta.copy()
    theta[:, free] = np.where(total > 0, right / np.maximum(total, 1e-300), theta[:, free])
    return theta


def interior(layout: Layout, theta: Array, margin: float | Array) -> Array:
    """Move bounded coordinates at least ``margin``, as a share of their range, off the bounds."""
    room = margin * np.minimum(layout.upper - layout.lower, 1.0)
    return theta.clip(layout.lower + room, layout.upper - room)


def rough_steps(likelihood: Likelihood, theta: Array, weights: Array | None, steps: int) -> Array:
    """Cheap EM-like steps that bring starts within Newton's reach.

    They are exact for independent probabilities, and approximate for the rest.
    """
    layout = likelihood.layout
    weights = likelihood.weights if weights is None else weights
    for _ in range(steps):
        slots, _ = layout.expand(theta)
        sums = likelihood.row_sums(slots, likelihood.classes(slots).log, weights)
        counts = sums.counts
        theta = _proportions(likelihood, theta, counts, weights)
        if layout.rates[PREVALENCE].width:  # whitening makes the information about n p q I
            size = counts.sum(2)
            information = size.prod(1, keepdims=True) / size.sum(1, keepdims=True) + 1
            theta[:, layout.index[PREVALENCE]] += (sums.grad / information).clip(-1, 1)
        theta = interior(likelihood.layout, theta, 1e-6)
    return theta


def m_step(
    likelihood: Likelihood,
    theta: Array,
    posterior: Array,
    weights: Array | None = None,
    held: Array | None = None,
    tol: float = 1e-9,
) -> Array:
    """Maximise the expected complete-data log-likelihood exactly, for a batch."""
    layout = likelihood.layout
    weights = likelihood.weights if weights is None else weights
    start = theta
    if not layout.dependent:
        slots, _ = layout.expand(theta)
        log = np.zeros((len(theta), 2, len(likelihood.rows.patterns)))
        counts = likelihood.row_sums(slots, log, weights, posterior, complete=True).counts
        start = _proportions(likelihood, theta, counts, weights)
        if not layout.formulas:
            return start

    def objective(points: Array, members: Array) -> Evaluation:
        own = weights if weights.ndim == 1 else weights[members]
        return likelihood(points, own, posterior=posterior[members], complete=True)

    lower, upper = layout.lower, layout.upper
    if held is not None:
        lower, upper = np.where(held, theta, lower), np.where(held, theta, upper)
    return maximize(objective, start, lower, upper, tol=tol).theta


def draw_posterior(
    likelihood: Likelihood, posterior: Array, draws: float, rng: np.random.Generator
) -> Array:
    """The diseased share of ``draws`` statuses per subject, from one binomial count per row."""
    trials = np.ceil(likelihood.rows.weights * draws).clip(1, _MAX_DRAWS).astype(np.int64)
    return rng.binomial(trials, posterior) / trials


def run_em(
    likelihood: Likelihood,
    start: Array,
    *,
    tol: float,
    maxiter: int,
    draws: float | None = None,
    rng: np.random.Generator | None = None,
) -> Path:
    """Iterate until three steps running change the log-likelihood by less than ``tol``.

    With ``draws`` and ``rng`` the E-step is simulated. An exact step never lowers the
    log-likelihood, so a fall shows that noise has overtaken progress, and the number of draws is
    then quadrupled. The stopping rule can thus only be met once the noise, too, is below ``tol``.
    """
    theta, calm, subjects = start[None], 0, likelihood.rows.weights.sum()
    path: list[tuple[Array, float, float]] = []
    while True:
        loglik, posterior = likelihood.by_row(theta)
        llf = float(loglik[0] @ likelihood.rows.weights + likelihood.validation_loglik(theta)[0])
        change = llf - path[-1][1] if path else np.inf
        path.append((theta[0], llf, draws or 0))
        calm = calm + 1 if abs(change) < tol else 0
        if calm == 3 or len(path) > maxiter:
            break
        if draws is not None and rng is not None:
            draws = min(4 * draws, _MAX_DRAWS) if change < 0 else draws
            posterior = draw_posterior(likelihood, posterior, draws, rng)
        theta = m_step(likelihood, theta, posterior)
        if draws is not None:  # a rate that chance put on 0 or 1 could never leave
            theta = interior(likelihood.layout, theta, max(0.1 / (draws * subjects), 1e-15))
    thetas, llfs, sizes = map(np.array, zip(*path, strict=True))
    return Path(thetas, llfs, calm == 3, None if draws is None else sizes)
