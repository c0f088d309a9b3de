"""Profile-likelihood limits of any smooth function g of the parameters.

The maximum of  loglik - stiffness / 2 * (g - aim)^2  lies exactly on g's profile, whatever the aim
and the stiffness are, and the pull of the penalty there is the profile's slope. So each step is an
ordinary call of the batched solver, and `bracket` picks the next aim. Each limit is walked outward
from the estimate: a free restart could land on the mirror solution.
"""

from __future__ import annotations

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._arrays import batches, outer
from .._components.terms import Evaluation
from .._estimands.estimands import Estimands
from .._fitting.labels import is_swapped, orientation
from .._fitting.maximum import Maximum
from .._fitting.newton import maximize
from .._fitting.separation import (
    endless_directions,
    has_endless,
    largest_logit,
    limiting_values,
    safe_share,
)
from .._jet import SECOND, VALUE
from .._messages import warn
from .._types import Array, Mask
from ..exceptions import ConvergenceWarning
from .base_point import Base, base_beside
from .bracket import CLOSE, FIRST_STEP, Bracket, Landing
from .covering import shared_limits
from .normal import variances
from .widening import ValidationCopy

_MAX_STEPS = 60
_MOST_AT_ONCE = 2000

#: The points of a curve share their profiles, which moves a limit by up to 0.4% of the band's
#: width, once points * distinct rows * parameters^2 exceeds this, or there is a quadrature.
_WORTH_SHARING = 1e7

#: Each penalised maximum needs only to place the root deviance within the bracket's tolerance.
_TOL = 1e-4
_MAXITER = 300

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


class _Penalty(NamedTuple):
    """Each field has an entry for each estimand."""

    aim: Array
    stiffness: Array
    likely_pull: Array  #: stiffness * (g - aim), as it is expected to be at the maximum


class _Solved(NamedTuple):
    """A batch of penalised maxima."""

    theta: Array
    value: Array  #: of the estimand
    root: Array  #: the root deviance
    is_sound: Mask  #: whether it is finite, and has the classes the right way round
    is_unfinished: Mask  #: whether the solver ran out of steps, so that the root is too large
    llf: Array  #: -inf if it is unsound, or counts copies of the validation studies


class _Opening(NamedTuple):
    """How a batch of walks begins. Distances run from the origin, outwards."""

    origin: Array  #: the estimand at the maximum
    needs_walk: Mask
    bracket: Bracket
    starts: Array  #: of the first solves: (n_estimands, n_params)


def _warn_of_doubts(n_unconverged: int, is_beaten: bool) -> None:
    if n_unconverged:
        warn(
            f"{n_unconverged} profile-likelihood limits did not converge, and may be inexact. "
            "See plot_profile(), or simplify the model.",
            ConvergenceWarning,
        )
    if is_beaten:
        warn(
            "A profile met parameters that are more likely than the estimate, so the fit is not "
            "at the highest maximum. Fit again with n_starts=200, or simplify the model.",
            ConvergenceWarning,
        )


class Profiler:
    """The profiles through one maximum. They warn if they meet a point that beats ``estimate``."""

    def __init__(self, maximum: Maximum, estimate: Maximum) -> None:
        self.maximum = maximum
        self._estimate = estimate
        self._likelihood = maximum.problem.likelihood
        self._mixture = self._likelihood.mixture
        self._is_separated = maximum.separated.any()

    @cached_property
    def _base(self) -> Base:
        return base_beside(self.maximum)

    @cached_property
    def validation_copy(self) -> ValidationCopy:
        return ValidationCopy(self.maximum)

    def limits(self, estimands: Estimands, goals: Goals) -> tuple[Array, Array]:
        """Lower and upper limits, on the working scale."""
        each_twice = np.tile(np.arange(len(estimands)), 2)
        twice = estimands[each_twice]
        sign = np.repeat([-1.0, 1.0], len(estimands))

        def profile(which: Array, near: Array | None = None) -> tuple[Array, Array]:
            return self._own_limits(twice[which], sign[which], goals.take(each_twice[which]), near)

        work = len(estimands) * self._likelihood.work * self._mixture.size**2
        is_slow = work > _WORTH_SHARING or self._mixture.n_nodes > 1
        have_one_goal = not np.ptp(goals, axis=1).any()
        if estimands.is_curve and is_slow and have_one_goal and not self._is_separated:
            limits = shared_limits(twice, sign, profile, self._base)
        else:
            limits, _ = profile(np.arange(len(twice)))
        lower, upper = limits.reshape(2, -1)
        return lower, upper

    def _own_limits(
        self, estimands: Estimands, sign: Array, goals: Goals, near: Array | None
    ) -> tuple[Array, Array]:
        """Each limit towards ``sign``, and the point at which it was found."""
        end = np.where(sign < 0, estimands.lower, estimands.upper)
        limits = end.copy()
        costs = ~self._is_free(estimands, sign, self.maximum.theta, self.maximum.endless)
        points = np.tile(self.maximum.theta, (len(estimands), 1))
        if costs.any():
            end = np.where(estimands.is_logit, sign * _LOGIT_END, end)
            near = None if near is None else near[costs]
            reach = self.walk(estimands[costs], sign[costs], goals.take(costs), end[costs], near)
            limits[costs] = reach.value
            points[costs] = reach.theta
        return limits, points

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

    def walk(
        self, estimands: Estimands, sign: Array, goals: Goals, end: Array, near: Array | None = None
    ) -> Reach:
        """Move each estimand towards ``sign`` until it meets its goal, or to ``end``.

        near : (n_estimands, n_params), points within the goals from which to go on
        """
        step = min(self._likelihood.batch_size, _MOST_AT_ONCE)
        parts = []
        for part in batches(len(estimands), step):
            own = None if near is None else near[part]
            parts.append(self._walk(estimands[part], sign[part], goals.take(part), end[part], own))
        return Reach(*map(np.concatenate, zip(*parts, strict=True)))

    def _solve(
        self, estimands: Estimands, start: Array, penalty: _Penalty, copies: Array
    ) -> _Solved:
        """The maxima of  loglik - stiffness / 2 * (g - aim)^2.

        Far from its aim the pull is many times what it will be. With that much of g's curvature
        in the Hessian, Newton's steps are wild. So the Hessian gets no more than the likely pull.
        """
        aim, stiffness, likely_pull = penalty
        least, most = np.minimum(likely_pull, 0), np.maximum(likely_pull, 0)

        def penalised(theta: Array, live: Array) -> Evaluation:
            loglik = self._likelihood.evaluate(theta)
            if copies.any():
                loglik = self.validation_copy.added_to(loglik, theta, copies[live])
            value, score, hessian = loglik
            g = estimands.evaluate(theta, SECOND, live)
            miss = g.value - aim[live]
            pull = stiffness[live] * miss
            hessian -= outer(stiffness[live, None] * g.grad, g.grad)
            hessian -= pull.clip(least[live], most[live])[:, None, None] * g.hess
            return Evaluation(value - pull * miss / 2, score - pull[:, None] * g.grad, hessian)

        mixture = self._mixture
        may_leap = self._is_separated or estimands.is_linear.any()
        limit = partial(safe_share, mixture) if may_leap else None
        box = (mixture.lower, mixture.upper)
        found = maximize(penalised, start, *box, tol=_TOL, maxiter=_MAXITER, limit=limit)
        value = estimands.evaluate(found.theta, VALUE).value
        deviance = 2 * (self.maximum.llf - found.value) - stiffness * (value - aim) ** 2
        is_sound = np.isfinite(deviance) & ~is_swapped(mixture, found.theta)
        root = np.sqrt(np.where(is_sound, deviance, 0).clip(0))
        is_unfinished = found.iterations >= _MAXITER
        llf = np.where(is_sound & (copies == 0), self.maximum.llf - deviance / 2, -np.inf)
        return _Solved(found.theta, value, root, is_sound, is_unfinished, llf)

    def _beats_estimate(self, solved: _Solved) -> bool:
        """Whether any point shows that the fit is not at the highest maximum."""
        likelier = solved.theta[solved.llf > self._estimate.llf + _BEATS]
        return len(likelier) > 0 and bool((orientation(self._mixture, likelier) > 0).any())

    def _open(
        self, estimands: Estimands, sign: Array, z: Array, end: Array, near: Array | None
    ) -> _Opening:
        """Begin at the base, or at the point ``near`` where that is further towards ``sign``.

        From the base, the first target is min(z, 2) standard errors on, and no more than a stride.
        From a point near the limit it is that point's own distance, at which the rest is refitted.
        """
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

    def _walk(
        self, estimands: Estimands, sign: Array, goals: Goals, end: Array, near: Array | None
    ) -> Reach:
        z = goals.z
        origin, needs_walk, bracket, starts = self._open(estimands, sign, z, end, near)
        room = bracket.room
        distance = room.copy()
        root = np.zeros(len(z))
        within = np.tile(self.maximum.theta, (len(z), 1))
        live = np.flatnonzero(needs_walk)
        bracket = bracket.take(live)
        n_unfinished = 0
        is_beaten = False
        for step in range(_MAX_STEPS):
            if not len(live):
                break
            aim, stiffness = bracket.penalty()
            outwards = sign[live]
            penalty = _Penalty(
                origin[live] + outwards * aim, stiffness, -outwards * bracket.likely_pull
            )
            solved = self._solve(estimands[live], starts[live], penalty, goals.copies[live])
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
            n_unfinished += int((solved.is_unfinished & is_a_limit).sum())
            is_beaten |= self._beats_estimate(solved)
            live = live[~verdict.is_final]
            bracket = bracket.take(~verdict.is_final)
        _warn_of_doubts(len(live) + n_unfinished, is_beaten)
        last = np.where(room > 0, end, origin)
        return Reach(np.where(distance >= room, last, origin + sign * distance), root, within)
