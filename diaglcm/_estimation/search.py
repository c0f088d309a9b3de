"""The search for the highest maximum: starts, Newton's method and class labels."""

import numpy as np

from .._likelihood.mixture import Evaluation, Likelihood, batches
from .._likelihood.rows import Rows
from .._types import PREVALENCE, Array
from . import labels
from .em import interior, rough_steps
from .newton import Solution, maximize

_SUBSAMPLE = 5000
_MANY_PARAMETERS = 60


def default_start_count(likelihood: Likelihood) -> int:
    """More starts where the likelihood is known to have more modes."""
    layout = likelihood.layout
    return 40 if layout.effect else 24 if layout.groups else 12


def starting_values(likelihood: Likelihood, count: int) -> Array:
    """A central start and scattered ones, the same on every call."""
    layout, rng = likelihood.layout, np.random.default_rng(1980)
    theta = np.zeros((count, layout.size))
    scatter = (np.arange(count) > 0)[:, None]
    prevalence = np.append(0.3, (np.arange(1, count) * 0.618034 + 0.45) % 1 * 0.9 + 0.03)
    labels.set_rate(likelihood, theta, PREVALENCE, prevalence)
    rates = np.where(scatter, rng.uniform(0.45, 0.99, (count, len(layout.keys))), 0.85)
    for key, rate in zip(layout.keys, rates.T, strict=True):
        stated = layout.rates[key].stated
        if stated is not None:
            rate = np.full(count, np.clip(stated, 1e-3, 1 - 1e-3))
        labels.set_rate(likelihood, theta, key, rate)
    spread = np.linspace(0, 2, count)[:, None]
    theta += (layout.kinds == "coefficient") * spread * rng.normal(size=theta.shape)
    uniform = np.where(scatter, rng.random(theta.shape), 0.2)
    theta = np.where(layout.kinds == "covariance", uniform, theta)
    theta = np.where(layout.kinds == "loading", 0.1 + 1.7 * uniform, theta)
    return interior(likelihood.layout, theta, 1e-3)


def climb(
    likelihood: Likelihood,
    starts: Array,
    weights: Array | None = None,
    *,
    held: Array | None = None,
    known: Array | None = None,
    tol: float = 1e-8,
    maxiter: int = 500,
) -> Solution:
    """Newton's method from each start, with the diseased class labelled as such.

    ``weights`` may give each start its own data, and ``held`` coordinates keep their start. A
    member whose labels cannot be put right counts as not converged. One that comes beside its
    ``known`` maximum stops there.
    """
    layout = likelihood.layout
    lower, upper = (np.broadcast_to(b, starts.shape) for b in (layout.lower, layout.upper))
    if held is not None:
        lower, upper = np.where(held, starts, lower), np.where(held, starts, upper)

    beside = np.where(layout.kinds == "coefficient", 0.3, 0.05)

    def solve(points: Array, which: Array) -> Solution:
        def objective(theta: Array, members: Array) -> Evaluation:
            at = likelihood(theta, None if weights is None else weights[which[members]])
            if known is not None:
                at.grad[(abs(theta - known[which[members]]) < beside).all(1)] = 0
            return at

        return maximize(objective, points, lower[which], upper[which], tol=tol, maxiter=maxiter)

    found = Solution.unsolved(starts.copy())
    for part in batches(len(starts), max(likelihood.batch_size, 64)):
        which = np.arange(part.start, part.stop)
        found.put(which, solve(starts[part], which))
        which = which[labels.is_swapped(likelihood, found.theta[part])]
        if len(which):
            mirrored = interior(
                likelihood.layout, labels.mirror(likelihood, found.theta[which]), 1e-6
            )
            again = solve(mirrored, which)
            again.converged[labels.is_swapped(likelihood, again.theta)] = False
            found.put(which, again._replace(iterations=again.iterations + found.iterations[which]))
    return found._replace(theta=labels.orient_loadings(likelihood, found.theta))


def _ranked(likelihood: Likelihood, found: Solution) -> Solution:
    """Best first: rightly labelled, then highest, with convergence breaking near-ties."""
    swapped = labels.is_swapped(likelihood, found.theta) | ~np.isfinite(found.value)
    return found.take(np.lexsort((-found.value - 1e-4 * found.converged, swapped)))


def _distinct(found: Solution, gap: float) -> Solution:
    """Of ranked solutions, one for each height."""
    with np.errstate(invalid="ignore"):
        return found.take(np.append(True, abs(np.diff(found.value)) > gap))


def subsample(rows: Rows) -> Rows:
    """Evenly spaced subjects. Rows are sorted by pattern, so the patterns keep their shares."""
    running = np.cumsum(rows.weights)
    marks = (np.arange(_SUBSAMPLE) + 0.5) * running[-1] / _SUBSAMPLE
    return rows.subset(
        np.searchsorted(running, marks), np.full(_SUBSAMPLE, running[-1] / _SUBSAMPLE)
    )


def _reseated(likelihood: Likelihood, best: Array) -> Array:
    """Starts around the best solution with its dependence shifted.

    A rate on its boundary hides the slope in its covariance or loading, so a maximum that looks
    final from one side may not be from another.
    """
    layout = likelihood.layout
    starts = np.tile(interior(likelihood.layout, best, 0.02), (4, 1))
    starts[1:, layout.kinds == "covariance"] = np.array([[0.0], [0.5], [1.0]])
    loadings = layout.kinds == "loading"
    starts[1:, loadings] = starts[1:, loadings].clip(-3, 3) * np.array([[0.5], [1], [2]]) + 0.1
    return starts


def search(likelihood: Likelihood, count: int, *, tol: float, maxiter: int) -> Solution:
    """The distinct maxima that ``count`` starts reach, best first."""
    layout, scout = likelihood.layout, likelihood
    if len(likelihood.rows) > 4 * _SUBSAMPLE:
        scout = Likelihood(layout, subsample(likelihood.rows))
    starts = starting_values(scout, count)
    if layout.dependent:  # the rough steps ignore dependence, and would herd every start together
        starts[::3] = rough_steps(scout, starts[::3], None, 3)
    else:
        starts = rough_steps(scout, starts, None, min(4, maxiter))
    if layout.size > _MANY_PARAMETERS and not layout.dependent:
        starts = rough_steps(scout, starts, None, min(20, maxiter))
        starts = starts[np.argsort(-scout.by_row(starts)[0] @ scout.rows.weights)[:3]]
    rough = tol if scout is likelihood else 1e-4 * len(likelihood.rows) / _SUBSAMPLE
    found = _ranked(scout, climb(scout, starts, tol=rough, maxiter=maxiter))
    if layout.dependent:
        more = climb(scout, _reseated(scout, found.theta[0]), tol=rough, maxiter=maxiter)
        found = _ranked(scout, Solution(*map(np.concatenate, zip(found, more, strict=True))))
    if scout is not likelihood:
        scale = len(likelihood.rows) / _SUBSAMPLE  # the subsample's weights add up to everyone
        found = _distinct(found, 0.01 * scale)
        starts = found.theta[found.value >= found.value[0] - 5 * scale][:3]
        starts = interior(likelihood.layout, starts, 1e-4)
        found = _ranked(likelihood, climb(likelihood, starts, tol=tol, maxiter=maxiter))
    return _distinct(found, 1e-4)


def settle(likelihood: Likelihood, theta: Array, at: Evaluation) -> Array:
    """Put on its bound any coordinate that only rounding error keeps off it."""
    layout = likelihood.layout
    steep = np.maximum(np.sqrt(abs(np.diag(at.hess))), np.maximum(abs(at.grad), 1.0))
    # Under a random effect the curvature grows without limit towards a rate of 1, and can hold
    # the maximum a few millionths short of it, for a gain in log-likelihood as small.
    near = np.where((layout.kinds == "probability") & bool(layout.effect), 5e-3, 1e-7)
    for bound in (layout.lower, layout.upper):
        gap = abs(theta - bound)
        theta = np.where((gap * steep < near) & (gap < 1e-5), bound, theta)
    return np.where((layout.kinds == "loading") & (abs(theta) <= layout.lower), 0.0, theta)
