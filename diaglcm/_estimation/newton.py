"""Safeguarded Newton ascent inside a box, for a batch of problems at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._likelihood.jet import outer
from .._likelihood.mixture import Evaluation
from .._types import Array

#: Takes the unfinished members' parameters, and their positions in the batch.
Objective = Callable[[Array, Array], Evaluation]

_NO_CURVATURE = 1e-10
_SINGULAR = 1e-12


class Solution(NamedTuple):
    theta: Array
    value: Array
    converged: Array
    iterations: Array
    inert: Array  #: the coordinates with neither slope nor curvature at the end

    @classmethod
    def unsolved(cls, start: Array) -> "Solution":
        size = len(start)
        no = np.zeros(size, dtype=bool)
        return cls(start, np.full(size, -np.inf), no, no.astype(int), np.zeros(start.shape, bool))

    def take(self, members: Array | slice | int) -> "Solution":
        return Solution(*(field[members] for field in self))

    def put(self, members: Array, other: "Solution") -> None:
        for field, values in zip(self, other, strict=True):
            field[members] = values


def _sweep(matrices: Array) -> tuple[Array, Array]:
    """Invert small symmetric matrices, and tell which were positive definite.

    LAPACK would give up on the whole stack at the first that is not.
    """
    work = matrices.transpose(1, 2, 0).copy()
    definite = np.ones(len(matrices), dtype=bool)
    for k in range(len(work)):
        definite &= work[k, k] > _SINGULAR
        scale = definite / np.maximum(work[k, k], _SINGULAR)
        line = work[k] * scale
        work -= work[k, :, None] * line
        work[k], work[:, k] = line, line
        work[k, k] = -scale
    return -work.transpose(2, 0, 1), definite


def positive_inverse(information: Array, held: Array) -> Array:
    """Invert each matrix over its free coordinates, turning negative curvature positive."""
    size, diagonal = information.shape[-1], np.arange(information.shape[-1])
    curvature = abs(information[:, diagonal, diagonal])
    scaling = ~held / np.sqrt(np.maximum(curvature, _NO_CURVATURE))
    scaling = outer(scaling, scaling)
    matrices = information * scaling
    inert = held | (curvature < _NO_CURVATURE)
    matrices[:, diagonal, diagonal] = np.where(inert, 1.0, matrices[:, diagonal, diagonal])
    if size <= 24 and len(matrices) * size > 100:
        inverse, definite = _sweep(matrices)
    else:
        inverse, definite = np.empty_like(matrices), np.zeros(len(matrices), dtype=bool)
    if not definite.all():
        values, vectors = np.linalg.eigh(matrices[~definite])
        values = np.maximum(abs(values), np.maximum(-0.1 * values[:, :1], _SINGULAR))
        inverse[~definite] = (vectors / values[:, None]) @ vectors.swapaxes(1, 2)
    return inverse * scaling


def _newton_target(theta: Array, grad: Array, hess: Array, lower: Array, upper: Array) -> Array:
    """Climb the quadratic model, fixing each coordinate at the bound where it meets one."""
    held = ((theta <= lower) & (grad <= 0)) | ((theta >= upper) & (grad >= 0))
    inverse = positive_inverse(-hess, held)
    target = theta + (inverse @ grad[..., None])[..., 0]
    members, point, goal = np.arange(len(theta)), theta, target
    while True:
        outside = (goal < lower) | (goal > upper)
        crossing = outside.any(1)
        if not crossing.any():
            return target
        members, point, goal, inverse, outside, lower, upper = (
            a[crossing] for a in (members, point, goal, inverse, outside, lower, upper)
        )
        edge = goal.clip(lower, upper)
        reach = np.where(outside, (edge - point) / np.where(outside, goal - point, 1), np.inf)
        each, first = np.arange(len(members)), reach.argmin(1)
        point = (point + reach[each, first, None] * (goal - point)).clip(lower, upper)
        column = inverse[each, first]
        pull = column / np.maximum(column[each, first, None], 1e-300)
        goal = goal - pull * (goal - edge)[each, first, None]
        goal[each, first] = edge[each, first]
        inverse = inverse - outer(pull, column)
        inverse[each, first], inverse[each, :, first] = 0, 0
        target[members] = goal


def maximize(
    objective: Objective,
    start: Array,
    lower: Array,
    upper: Array,
    *,
    tol: float = 1e-8,
    maxiter: int = 500,
) -> Solution:
    """Find a local maximum from each line of ``start``. Finished members leave the batch.

    A member has converged when a full step promises less than ``tol`` (twice the gain in the
    objective); it still takes that step. ``maxiter`` counts steps, shortened ones too. The bounds
    may differ by member, and equal bounds hold a coordinate fixed.
    """
    size = len(start)
    lower, upper = np.broadcast_to(lower, start.shape), np.broadcast_to(upper, start.shape)
    theta, value, converged, iterations, inert = solution = Solution.unsolved(
        start.clip(lower, upper)
    )
    trial, promise, full_promise = theta.copy(), np.zeros(size), np.full(size, np.inf)
    live = np.arange(size)
    for iteration in range(maxiter + 1):
        if not len(live):
            break
        with np.errstate(all="ignore"):  # a step into nonsense is turned down just below
            new, grad, hess = objective(trial[live], live)
            usable = np.isfinite(new + hess.sum((1, 2)) + grad.sum(1))
            gain = np.where(usable, new - value[live], -np.inf)
            better = usable & (gain >= 1e-4 * promise[live] - 2e-15 * (1 + abs(new)))
        iterations[live] = iteration
        going = np.ones(len(live), dtype=bool)
        moved = live
        if not better.all():
            back = live[~better]
            shrink = (0.5 * promise[back] / (promise[back] - gain[~better])).clip(0.2, 0.5)
            trial[back] = theta[back] + shrink[:, None] * (trial[back] - theta[back])
            promise[back] *= shrink
            stuck = promise[back] <= 1e-5 * min(tol, 1e-8)
            converged[back] = stuck & (full_promise[back] < 1e-4)  # lost in rounding error
            going[~better] = ~stuck
            moved, new, grad, hess = live[better], new[better], grad[better], hess[better]
        if len(moved):
            here, low, high = trial[moved], lower[moved], upper[moved]
            target = _newton_target(here, grad, hess, low, high)
            step = target - here
            slope = (grad * step).sum(1)
            done = slope < tol
            if done.any():  # beside a bound, steps can start tiny and grow
                leaving = (step > 0.1 * (here - low)) | (-step > 0.1 * (high - here))
                done &= ~leaving.any(1) | (slope < 1e-14)
                inert[moved] = abs(grad) + abs(hess.diagonal(0, 1, 2)) < 1e-6
            length, reach = abs(step).max(1), 1.5 + 0.5 * abs(here).max(1)
            share = reach / np.maximum(length, reach)
            trial[moved] = np.where(share[:, None] < 1, here + share[:, None] * step, target)
            finish = done & (length < 0.01)  # a long step with no promise is on a plateau
            theta[moved] = np.where(finish[:, None], target, here)
            value[moved] = new + 0.5 * slope * finish
            promise[moved], full_promise[moved], converged[moved] = slope * share, slope, done
            going[better] = ~done
        live = live[going]
    return solution
