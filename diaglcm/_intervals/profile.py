"""Profile-likelihood limits of any smooth function g of the parameters.

Each limit is walked outward from the estimate: a free restart could land on the mirror solution.
`penalised` takes each step, and `bracket` picks its aim.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import batches
from .._estimands.estimands import Estimands
from .._fitting.labels import orientation
from .._fitting.maximum import Maximum
from .._fitting.separation import (
    endless_directions,
    has_endless,
    largest_logit,
    limiting_values,
)
from .._jet import VALUE
from .._types import Array, Mask
from .base_point import Base, base_beside
from .bracket import CLOSE, FIRST_STEP, Bracket, Landing
from .covering import shared_limits
from .doubts import Doubts
from .normal import variances
from .penalised import PenalisedSolver, Penalty, Solved
from .widening import ValidationCopy

_MAX_STEPS = 60
_MOST_AT_ONCE = 2000

#: The points of a curve share their profiles, which moves a limit by up to 0.4% of the band's
#: width, once points * distinct rows * parameters^2 exceeds this, or there is a quadrature.
_WORTH_SHARING = 1e7

#: An estimand this close to the end of its range is already there. One that has come this share
#: of the way has reached it.
_HAIR = 1e-12
_ALL_THE_WAY = 1 - 1e-5
#: An infinite coefficient is held as a large number, so what it takes to an end stops this short.
_HAIR_IF_SEPARATED = 1e-6
#: An estimand with no end to its range is infinite beyond so many standard errors.
_ENDLESS = 1e5
#: Beyond this logit a probability is 0 or 1 in floating point.
_LOGIT_END = 36.0
#: The first step of an estimand that has no slope at all.
_BLIND_STEP = 1e-3

#: A longer step of a logit could carry the solver far out on a plateau, where it loses its way.
_LOGIT_STRIDE = 4.0
#: A steep slope that separates the subjects may come back towards 0 by this share at a time.
_RETURN_SHARE = 0.1

#: The next solve starts from the last if that overshot the goal's root deviance by less.
_WARM_START = 0.3

#: A point beats the estimate if its log-likelihood is higher by more than this.
_BEATS = 0.1

#: A walk that ends with a smaller sum of Youden indices was stopped by the labels of the classes.
_CHANCE = 1e-3


class Reach(NamedTuple):
    """Where each walk ended, on the working scale, and the root deviance there."""

    value: Array
    root: Array
    theta: Array  #: the last point of each that lay within its goal


class Goals(NamedTuple):
    """Where each estimand's profile ends."""

    z: Array  #: the root deviance
    copies: Array  #: of the validation studies that count towards it; see `widening`

    def take(self, which: Array | slice) -> Goals:
        return Goals(self.z[which], self.copies[which])


class _Walks(NamedTuple):
    """Each estimand moves towards its ``sign`` until it meets its goal, or to its ``end``."""

    estimands: Estimands
    sign: Array
    goals: Goals
    end: Array

    def take(self, which: Array | slice) -> _Walks:
        estimands, sign, goals, end = self
        return _Walks(estimands[which], sign[which], goals.take(which), end[which])


class _Opening(NamedTuple):
    """How a batch of walks begins. Distances run from the origin, outwards."""

    origin: Array  #: the estimand at the maximum
    needs_walk: Mask
    bracket: Bracket
    starts: Array  #: of the first solves: (n_estimands, n_params)


class Profiler:
    """The profiles through one maximum. They note any point that beats ``estimate``."""

    def __init__(self, maximum: Maximum, estimate: Maximum) -> None:
        self.maximum = maximum
        self._estimate = estimate
        self._likelihood = maximum.problem.likelihood
        self._mixture = self._likelihood.mixture
        self._is_separated = maximum.separated.any()
        self._solver = PenalisedSolver(maximum)

    @cached_property
    def _base(self) -> Base:
        return base_beside(self.maximum)

    @property
    def validation_copy(self) -> ValidationCopy:
        return self._solver.validation_copy

    def limits(self, estimands: Estimands, goals: Goals, doubts: Doubts) -> tuple[Array, Array]:
        """Lower and upper limits, on the working scale. It adds to ``doubts``."""
        each_twice = np.tile(np.arange(len(estimands)), 2)
        twice = estimands[each_twice]
        sign = np.repeat([-1.0, 1.0], len(estimands))
        end = twice.end_towards(sign)
        walks_end = np.where(twice.is_logit, sign * _LOGIT_END, end)

        def profile(which: Array, near: Array | None = None) -> tuple[Array, Array]:
            """Some of the limits, and the points at which they were found."""
            theta = self.maximum.theta
            limits = end[which]
            points = np.tile(theta, (len(which), 1))
            costs = ~self._is_free(twice[which], sign[which], theta, self.maximum.endless)
            if costs.any():
                own = which[costs]
                walks = _Walks(twice[own], sign[own], goals.take(each_twice[own]), walks_end[own])
                reach = self._reach(walks, None if near is None else near[costs], doubts)
                limits[costs] = reach.value
                points[costs] = reach.theta
            return limits, points

        work = len(estimands) * self._likelihood.work * self._mixture.size**2
        is_slow = work > _WORTH_SHARING or self._mixture.n_nodes > 1
        have_one_goal = not np.ptp(goals, axis=1).any()
        if estimands.is_curve and is_slow and have_one_goal and not self._is_separated:
            limits = shared_limits(twice, sign, profile, self._base)
        else:
            limits, _ = profile(np.arange(len(twice)))
        lower, upper = limits.reshape(2, -1)
        return lower, upper

    def _is_free(self, estimands: Estimands, sign: Array, theta: Array, endless: Array) -> Mask:
        """Which estimands can run from theta to infinity, towards ``sign``, along a plateau."""
        if not len(endless):
            return np.zeros(len(estimands), dtype=bool)
        _, grad = estimands.linearise(theta)
        contrasts = np.where(estimands.is_linear[:, None], grad, 0)
        limits = limiting_values(self._mixture, theta, endless, contrasts)
        return np.isnan(limits) | (limits == sign * np.inf)

    def _is_level(self, estimands: Estimands, sign: Array, thetas: Array) -> Mask:
        """The same, with a theta for each estimand."""
        is_level = np.zeros(len(estimands), dtype=bool)
        linear = np.flatnonzero(estimands.is_linear)
        if len(linear):
            weights = self._likelihood.rows.weights
            for i in linear[has_endless(self._mixture, thetas[linear], weights)]:
                endless = endless_directions(self._mixture, thetas[i])
                (is_level[i],) = self._is_free(estimands[i : i + 1], sign[[i]], thetas[i], endless)
        return is_level

    def _strides(self, estimands: Estimands, grad: Array) -> Array:
        """How far a coefficient may move in one step, so that no logit moves by much more."""
        strides = np.full(len(estimands), np.inf)
        for i in np.flatnonzero(estimands.is_linear & grad.any(axis=1)):
            unit_step = grad[i] / (grad[i] @ grad[i])
            strides[i] = _LOGIT_STRIDE / largest_logit(self._mixture, unit_step)
        return strides

    def walk(self, estimands: Estimands, sign: Array, goals: Goals, end: Array) -> Reach:
        """Move each estimand towards ``sign`` until it meets its goal, or to ``end``."""
        doubts = Doubts()
        reach = self._reach(_Walks(estimands, sign, goals, end), None, doubts)
        doubts.warn()
        return reach

    def _reach(self, walks: _Walks, near: Array | None, doubts: Doubts) -> Reach:
        """near : (n_estimands, n_params), points within the goals from which to go on"""
        step = min(self._likelihood.batch_size, _MOST_AT_ONCE)
        none_held = np.zeros(self._mixture.size, dtype=bool)
        parts = []
        for part in batches(len(walks.sign), step):
            own = walks.take(part)
            reach = self._walk(own, None if near is None else near[part], none_held, doubts)
            parts.append(self._on_at_chance(own, reach, doubts))
        return Reach(*map(np.concatenate, zip(*parts, strict=True)))

    def _on_at_chance(self, walks: _Walks, reach: Reach, doubts: Doubts) -> Reach:
        """Where the tests have become no better than chance, go on with their accuracy held.

        Any worse would swap the classes, which stops a walk short of its goal. But the prevalence
        can still move, and with one test it costs nothing.
        """
        is_at_chance = orientation(self._mixture, reach.theta) < _CHANCE
        stopped = np.flatnonzero(is_at_chance & (reach.value != walks.end))
        if len(stopped):
            held = np.ones(self._mixture.size, dtype=bool)
            held[self._mixture.positions[0]] = False
            on = self._walk(walks.take(stopped), reach.theta[stopped], held, doubts)
            is_further = walks.sign[stopped] * (on.value - reach.value[stopped]) > 0
            further = stopped[is_further]
            reach.value[further] = on.value[is_further]
            reach.root[further] = on.root[is_further]
            reach.theta[further] = on.theta[is_further]
        return reach

    def _beats_estimate(self, solved: Solved) -> bool:
        """Whether any point shows that the fit is not at the highest maximum.

        Each candidate is evaluated afresh: under a very stiff penalty the solver expects too much.
        """
        bar = self._estimate.llf + _BEATS
        candidates = solved.theta[solved.llf > bar]
        if not len(candidates):
            return False
        is_likelier = self._likelihood.evaluate(candidates, order=VALUE).value > bar
        return bool((is_likelier & (orientation(self._mixture, candidates) > 0)).any())

    def _open(self, walks: _Walks, near: Array | None) -> _Opening:
        """Begin at the base, or at the point ``near`` where that is further towards ``sign``.

        From the base, the first target is min(z, 2) standard errors on, and no more than a stride.
        From a point near the limit it is that point's own distance, at which the rest is refitted.
        """
        estimands, sign, (z, _), end = walks
        base, cov = self._base
        at_base, grad = estimands.linearise(base)
        origin = estimands.values(self.maximum.theta[None])[0]
        is_undefined = np.isnan(origin)  # 0 / 0 at the maximum, so it has every value beside it
        origin = np.where(is_undefined, at_base, origin)
        room = np.maximum(sign * (end - origin), 0)

        se = np.sqrt(variances(grad, cov))
        se = np.where(se > 0, se, _BLIND_STEP)
        head_start = np.maximum(sign * (at_base - origin), 0)
        way_back = np.maximum(-sign * at_base, 0)
        stride = np.maximum(self._strides(estimands, grad), _RETURN_SHARE * way_back)
        first = head_start + np.minimum(np.minimum(z, FIRST_STEP) * se, stride)
        starts = np.tile(base, (len(z), 1))
        covered = np.zeros(len(z))
        if near is not None:
            covered = sign * (estimands.evaluate(near, VALUE).value - origin)
            is_ahead = covered > head_start
            first = np.where(is_ahead, covered, first)
            starts[is_ahead] = near[is_ahead]

        shortfalls = [parameter.shortfall for parameter in self._mixture.parameters]
        stops_short = (sign < 0) & ~estimands.is_proportion
        reachable = room * _ALL_THE_WAY - stops_short * (abs(grad) @ shortfalls)
        enough = np.where(np.isinf(room), _ENDLESS * se, reachable)
        bracket = Bracket.open(z, room, enough, stride, np.minimum(first, room))
        hair = _HAIR_IF_SEPARATED if self._is_separated else _HAIR
        is_at_end = room <= np.where(estimands.is_linear, _HAIR, hair)
        is_at_end |= (covered > 0) & (covered >= enough)
        return _Opening(origin, ~is_at_end & ~is_undefined, bracket, starts)

    def _walk(self, walks: _Walks, near: Array | None, held: Mask, doubts: Doubts) -> Reach:
        """held : (n_params,), the parameters that stay as they are at ``near``"""
        estimands, sign, (z, copies), end = walks
        origin, needs_walk, bracket, starts = self._open(walks, near)
        if near is not None:
            starts[:, held] = near[:, held]
        room = bracket.room
        distance = room.copy()
        root = np.zeros(len(z))
        within = np.tile(self.maximum.theta, (len(z), 1))
        live = np.flatnonzero(needs_walk)
        bracket = bracket.take(live)
        for step in range(_MAX_STEPS):
            if not len(live):
                break
            aim, stiffness = bracket.penalty()
            outwards = sign[live]
            likely_pull = -outwards * bracket.likely_pull
            penalty = Penalty(origin[live] + outwards * aim, stiffness, likely_pull, copies[live])
            solved = self._solver.solve(estimands[live], starts[live], penalty, held)
            reached = outwards * (solved.value - origin[live])
            pull = stiffness * (aim - reached)
            is_level = self._is_level(estimands[live], outwards, solved.theta)
            landing = Landing(reached, solved.root, pull, solved.is_sound, is_level)
            overshoot = np.where(solved.is_sound, solved.root - z[live], np.inf)
            if not self._is_separated:  # or a coefficient that went back to infinity would stay
                is_near = (overshoot < _WARM_START) & (reached < room[live])
                is_near &= ~bracket.may_be_astray(landing)
                starts[live[is_near]] = solved.theta[is_near]
            is_within = overshoot < CLOSE
            within[live[is_within]] = solved.theta[is_within]
            verdict = bracket.update(landing, step)
            distance[live] = verdict.distance
            root[live] = verdict.root
            is_a_limit = verdict.is_final & (verdict.distance < room[live])
            doubts.n_unconverged += int((solved.is_unfinished & is_a_limit).sum())
            doubts.is_beaten |= self._beats_estimate(solved)
            live = live[~verdict.is_final]
            bracket = bracket.take(~verdict.is_final)
        doubts.n_unconverged += len(live)
        last = np.where(room > 0, end, origin)
        value = np.where(distance >= room, last, origin + sign * distance)
        return Reach(value, root, within)
