"""Safeguarded Newton ascent inside a box, for a batch of problems at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import TINY, outer
from .._components.terms import Evaluation
from .._types import Array, Mask
from .inverse import positive_inverse

#: From the points of the unfinished problems, and which those are, to their derivatives.
Objective = Callable[[Array, Array], Evaluation]

#: From points and steps, to the share of each step that may be taken.
StepLimit = Callable[[Array, Array], Array]

#: From where all the problems stand, and which are unfinished, to those of them that may stop.
GiveUp = Callable[["Solution", Array], Mask]

DEFAULT_TOL = 1e-8
DEFAULT_MAXITER = 500

#: Armijo's rule: a step must gain this share of what its slope promised.
_SUFFICIENT_GAIN = 1e-4
#: The relative rounding error of a log-likelihood.
_ROUNDING = 2e-15
#: A step that failed shrinks to between these shares of itself.
_SHRINK = (0.2, 0.5)
#: A line search gives up when its promise is below this share of the tolerance. It has then
#: converged if the full step promised less than _LOST_IN_ROUNDING.
_GIVE_UP = 1e-5
_LOST_IN_ROUNDING = 1e-4
#: No coordinate moves further than this, plus a share of the largest coordinate.
_TRUST_RADIUS = 1.5
_TRUST_GROWTH = 0.5
#: Beside a bound, steps can start tiny and grow. One that adds this share to the distance from the
#: bound is still leaving it, unless its promise is below _NO_PROMISE.
_LEAVING = 0.1
_NO_PROMISE = 1e-14
#: A last step longer than this, with nothing promised, is on a plateau and is not taken.
_PLATEAU = 0.01
#: A coordinate is inert if its slope and its curvature add up to less.
_INERT = 1e-6


class Solution(NamedTuple):
    """Where each problem of a batch ended."""

    theta: Array
    value: Array
    converged: Mask
    iterations: Array
    inert: Mask  #: the coordinates with neither slope nor curvature at the end

    @classmethod
    def unsolved(cls, start: Array) -> Solution:
        size = len(start)
        return cls(
            theta=start,
            value=np.full(size, -np.inf),
            converged=np.zeros(size, dtype=bool),
            iterations=np.zeros(size, dtype=int),
            inert=np.zeros(start.shape, dtype=bool),
        )

    def take(self, which: Array | slice | int) -> Solution:
        return Solution(*(field[which] for field in self))

    def put(self, which: Array, other: Solution) -> None:
        for field, values in zip(self, other, strict=True):
            field[which] = values

    def followed_by(self, other: Solution) -> Solution:
        return Solution(*map(np.concatenate, zip(self, other, strict=True)))


def _first_bound_met(point: Array, goal: Array, edge: Array) -> tuple[Array, Array]:
    """On the way from ``point`` to ``goal``, which coordinate first leaves the box, and where.

    ``edge`` is the goal clipped to the box.
    """
    way = goal - point
    is_outside = goal != edge
    share = np.divide(edge - point, way, out=np.full(way.shape, np.inf), where=is_outside)
    return share.argmin(axis=1), point + share.min(axis=1, keepdims=True) * way


def _fix_coordinate(goal: Array, inverse: Array, which: Array, at: Array) -> tuple[Array, Array]:
    """The top of the quadratic model, and its inverse information, with one coordinate fixed.

    These are the mean and the covariance of a normal distribution given that coordinate.
    """
    each = np.arange(len(goal))
    column = inverse[each, which]
    regression = column / np.maximum(column[each, which, None], TINY)
    overshoot = goal[each, which] - at
    goal = goal - regression * overshoot[:, None]
    goal[each, which] = at
    inverse = inverse - outer(regression, column)
    inverse[each, which] = 0
    inverse[each, :, which] = 0
    return goal, inverse


def newton_target(theta: Array, at: Evaluation, lower: Array, upper: Array) -> Array:
    """Climb the quadratic model, fixing each coordinate at the bound where it meets one.

    All arrays are (batch, n_params).
    """
    pressed_down = (theta <= lower) & (at.score <= 0)
    pressed_up = (theta >= upper) & (at.score >= 0)
    inverse = positive_inverse(-at.hessian, pressed_down | pressed_up)
    target = theta + (inverse @ at.score[..., None])[..., 0]

    problems = np.arange(len(theta))
    point = theta
    goal = target
    while (crosses := ((goal < lower) | (goal > upper)).any(axis=1)).any():
        problems, point, goal, inverse, lower, upper = (
            array[crosses] for array in (problems, point, goal, inverse, lower, upper)
        )
        edge = goal.clip(lower, upper)
        first, point = _first_bound_met(point, goal, edge)
        point = point.clip(lower, upper)
        goal, inverse = _fix_coordinate(goal, inverse, first, edge[np.arange(len(edge)), first])
        target[problems] = goal
    return target


class _Ascent:
    """The state of a batch of problems. Methods take ``which``, the positions of some of them.

    A step's *promise* is its slope, score' step: twice the gain of a full Newton step.
    """

    def __init__(
        self, start: Array, lower: Array, upper: Array, tol: float, limit: StepLimit | None
    ) -> None:
        self.lower = np.broadcast_to(lower, start.shape)
        self.upper = np.broadcast_to(upper, start.shape)
        self.tol = tol
        self.limit = limit
        self.best = Solution.unsolved(start.clip(lower, upper))
        self.trial = self.best.theta.copy()
        self.promise = np.zeros(len(start))  #: of the step to the trial
        self.full_promise = np.full(len(start), np.inf)  #: of the whole Newton step

    def judge(self, which: Array, at: Evaluation) -> tuple[Mask, Array]:
        """Whether each trial is accepted, and its gain. A step into nonsense is turned down."""
        is_finite = np.isfinite(at.value + at.score.sum(axis=1) + at.hessian.sum(axis=(1, 2)))
        gain = np.where(is_finite, at.value - self.best.value[which], -np.inf)
        needed = _SUFFICIENT_GAIN * self.promise[which] - _ROUNDING * (1 + abs(at.value))
        return is_finite & (gain >= needed), gain

    def backtrack(self, which: Array, gain: Array) -> Mask:
        """Shorten the steps that failed. Returns whether each problem is finished."""
        promise = self.promise[which]
        # The top of the parabola that has the step's slope, and passes through its gain.
        share = (0.5 * promise / (promise - gain)).clip(*_SHRINK)
        origin = self.best.theta[which]
        self.trial[which] = origin + share[:, None] * (self.trial[which] - origin)
        self.promise[which] = promise * share
        is_stuck = self.promise[which] <= _GIVE_UP * min(self.tol, DEFAULT_TOL)
        self.best.converged[which] = is_stuck & (self.full_promise[which] < _LOST_IN_ROUNDING)
        return is_stuck

    def _has_converged(self, which: Array, step: Array, promise: Array) -> Mask:
        is_small = promise < self.tol
        if not is_small.any():
            return is_small
        here = self.trial[which]
        leaves_lower = step > _LEAVING * (here - self.lower[which])
        leaves_upper = -step > _LEAVING * (self.upper[which] - here)
        is_leaving = (leaves_lower | leaves_upper).any(axis=1) & (promise >= _NO_PROMISE)
        return is_small & ~is_leaving

    def advance(self, which: Array, at: Evaluation) -> Mask:
        """Move to the accepted trials, and choose the next. Returns whether each is finished."""
        here = self.trial[which]
        target = newton_target(here, at, self.lower[which], self.upper[which])
        step = target - here
        promise = (at.score * step).sum(axis=1)
        length = abs(step).max(axis=1)
        converged = self._has_converged(which, step, promise)
        if converged.any():
            curvature = at.hessian.diagonal(axis1=1, axis2=2)
            self.best.inert[which] = abs(at.score) + abs(curvature) < _INERT

        takes_last_step = converged & (length < _PLATEAU)
        self.best.theta[which] = np.where(takes_last_step[:, None], target, here)
        self.best.value[which] = at.value + 0.5 * promise * takes_last_step
        self.best.converged[which] = converged

        radius = _TRUST_RADIUS + _TRUST_GROWTH * abs(here).max(axis=1)
        share = radius / np.maximum(length, radius)
        if self.limit is not None:
            share = np.minimum(share, self.limit(here, step))
        shortened = here + share[:, None] * step
        self.trial[which] = np.where(share[:, None] < 1, shortened, target)
        self.promise[which] = promise * share
        self.full_promise[which] = promise
        return converged


def maximize(
    objective: Objective,
    start: Array,
    lower: Array,
    upper: Array,
    *,
    tol: float = DEFAULT_TOL,
    maxiter: int = DEFAULT_MAXITER,
    limit: StepLimit | None = None,
    give_up: GiveUp | None = None,
) -> Solution:
    """Find a local maximum from each line of ``start``. Finished problems leave the batch.

    A problem has converged when a full step promises less than ``tol``; it still takes that step.
    ``maxiter`` counts steps, shortened ones too. The bounds may differ by problem, and equal bounds
    hold a coordinate fixed. One that is given up gets the value -inf.

    start : (batch, n_params)
    lower, upper : (n_params,) or (batch, n_params)
    """
    ascent = _Ascent(start, lower, upper, tol, limit)
    live = np.arange(len(start))
    for iteration in range(maxiter + 1):
        if not len(live):
            break
        ascent.best.iterations[live] = iteration
        with np.errstate(all="ignore"):
            at = objective(ascent.trial[live], live)
            accepted, gain = ascent.judge(live, at)
        finished = np.zeros(len(live), dtype=bool)
        if not accepted.all():
            finished[~accepted] = ascent.backtrack(live[~accepted], gain[~accepted])
            at = at.take(accepted)
        if accepted.any():
            finished[accepted] = ascent.advance(live[accepted], at)
        live = live[~finished]
        if give_up is not None and len(live):
            is_given_up = give_up(ascent.best, live)
            ascent.best.value[live[is_given_up]] = -np.inf
            live = live[~is_given_up]
    return ascent.best
