"""Profile-likelihood limits of any smooth function g of the parameters.

The maximum of loglik - rho / 2 * (g - t)^2 lies exactly on g's profile, whatever rho and t are,
and the pull of the penalty there is the profile's slope. So each step is an ordinary call of the
batched solver, and Newton's method on the root of the deviance picks the next t. Each limit is
walked outward from the estimate: a free restart could land on the mirror solution.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._estimation.em import interior
from .._estimation.labels import is_swapped
from .._estimation.newton import maximize
from .._likelihood.jet import outer
from .._likelihood.layout import Layout
from .._likelihood.mixture import Evaluation, Likelihood, batches
from .._likelihood.random_effect import MIN_LOADING
from .._types import Array
from ..exceptions import ConvergenceWarning, _warn
from .covariance import inverse_information
from .quantities import LOGIT, Quantities

_MAX_STEPS = 60
_STIFFNESS, _MOST_BOOST = 100.0, 1e6
_HAIR = 1e-12  # a quantity this close to the end of its range is taken to reach it
_LOGIT_END = 36.0  # beyond this a probability is 0 or 1 in floating point


class Reach(NamedTuple):
    """Where a walk ended, and the root of the deviance there."""

    value: Array
    root: Array


def separated(layout: Layout, cov: Array) -> Array:
    """The whitened coefficients whose variance shows that they are running to infinity."""
    return (layout.kinds == "coefficient") & (np.diag(cov) > 1e4)


class _Bracket:
    """The search for the distances from the estimate at which the root deviance is ``goal``.

    No distance exceeds ``room``, and one beyond ``enough`` counts as all of it.
    """

    def __init__(self, goal: Array, room: Array, target: Array, enough: Array) -> None:
        self.goal, self.room, self.target, self.enough = goal, room, target, enough
        self.pull = np.minimum(goal, 2) ** 2 / np.maximum(target, 1e-300)  # the expected slope
        self.low, self.low_root, self.root = np.zeros((3, len(goal)))
        self.high, self.high_root = np.full((2, len(goal)), np.inf)
        self.distance, self.boost = room.copy(), np.ones(len(goal))

    def penalty(self, live: Array) -> tuple[Array, Array]:
        """The aim and stiffness that should land on the target.

        A narrow bracket or a miss stiffens the penalty, which then also holds where the profile is
        steep or convex.
        """
        target, high = self.target[live], self.high[live]
        stiffness = _STIFFNESS / np.minimum(target, 10 * (high - self.low[live])) ** 2
        stiffness *= self.boost[live]
        offset = np.minimum(self.pull[live] / stiffness, np.minimum(target, 10 * (high - target)))
        return target + offset, stiffness

    def update(
        self, live: Array, step: int, reached: Array, root: Array, pull: Array, sound: Array
    ) -> Array:
        """Record where each member landed and choose its next target. Returns the unfinished."""
        goal, room, target = self.goal[live], self.room[live], self.target[live]
        missed = abs(reached - target) > 0.2 * (target - self.low[live])
        sound = sound & ~(missed & (self.boost[live] >= _MOST_BOOST) & np.isfinite(self.high[live]))
        self.boost[live] = np.minimum(self.boost[live] * np.where(missed, 10, 1), _MOST_BOOST)
        reached, within = np.where(sound, reached, target), sound & (root < goal)
        progress = reached - self.low[live]
        further, nearer = within & (progress > 0), ~within & (reached < self.high[live])
        self.low[live[further]], self.low_root[live[further]] = reached[further], root[further]
        self.high[live[nearer]] = reached[nearer]
        self.high_root[live[nearer]] = np.where(sound, root, np.inf)[nearer]
        low, high, low_root = self.low[live], self.high[live], self.low_root[live]
        bounded, pinned = np.isfinite(high), reached >= self.enough[live]

        slope = np.maximum(pull, 1e-100) / np.maximum(root, 1e-100)
        newton = reached + np.where(root > 1e-3, (goal - root) / slope, np.inf)
        close = sound & (abs(root - goal) < 2e-3)
        stalled = within & (step > 0) & ~bounded & (progress <= 1e-6 * target)
        stalled &= target > 1.001 * reached  # the quantity can go no further
        self.distance[live] = np.select(
            [within & pinned, close, stalled], [room, newton, low], np.minimum(high, room)
        )
        past = np.maximum(reached - room, 0)
        self.root[live] = np.where(within & ~close, root - past * slope, goal)

        # At the end of its range a quantity is held by the bound, and the pull is no slope.
        proposal = np.minimum(newton, np.minimum(5 * np.maximum(reached, target), room))
        doubtful = ~sound | pinned | (proposal <= low) | (proposal >= high) | ~(further | nearer)
        doubtful = bounded & (doubtful | (step > 5) & (step % 2 == 0))
        width = np.where(bounded, high - low, 0)
        share = ((goal - low_root) / (self.high_root[live] - low_root)).clip(0.3, 0.7)
        self.target[live] = np.where(doubtful, low + share * width, proposal)
        self.pull[live] = np.where(doubtful, 0, slope * np.minimum(goal, 4 * root))
        return live[~(close | within & pinned | stalled | (high - low <= 1e-4 * low))]


class Profiler:
    def __init__(self, likelihood: Likelihood, theta: Array, at: Evaluation) -> None:
        self.likelihood, self.theta, self.at = likelihood, theta, at
        self.layout = likelihood.layout
        held = self.layout.on_boundary(theta)
        self.is_separated = separated(self.layout, inverse_information(at.hess, held)).any()

    @cached_property
    def base(self) -> tuple[Array, Array]:
        """A point almost as likely as the maximum where every slope is alive, and a covariance.

        On a boundary, or out at infinity, a quantity may have no gradient to follow.
        """
        theta, at, layout = self.theta, self.at, self.layout
        if self.is_separated:
            ridge = 2.0 * (layout.kinds == "coefficient")
            ridge /= max(ridge @ theta**2 / 2, 1)

            def shrunk(points: Array, _: Array) -> Evaluation:
                value, grad, hess = self.likelihood(points)
                return Evaluation(
                    value - points**2 @ ridge / 2, grad - points * ridge, hess - np.diag(ridge)
                )

            start = interior(self.layout, np.where(ridge > 0, theta / 2, theta), 1e-6)
            theta = maximize(shrunk, start[None], layout.lower, layout.upper, tol=1e-4).theta[0]
            at = Evaluation(*(part[0] for part in shrunk(theta[None], theta)))
        steep = np.minimum(np.sqrt(abs(np.diag(at.hess))), 1e3 + 1e3 * abs(at.grad)) + abs(at.grad)
        margin = 0.02 / np.maximum(steep, 2.0) / np.sqrt(max(layout.on_boundary(theta).sum(), 1))
        margin = np.where(layout.on_boundary(theta), margin, 0)
        bounded = np.isfinite(layout.lower) * 4.0  # nothing in a unit range is vaguer than this
        cov = inverse_information(
            at.hess - np.diag(at.grad**2 + bounded), np.zeros(len(theta), bool)
        )
        return interior(self.layout, theta, margin), cov

    def limits(self, quantities: Quantities, members: Array, z: Array) -> tuple[Array, Array]:
        """Lower and upper limits, on the working scale, where the deviance reaches ``z**2``."""
        both, sign = np.tile(members, 2), np.repeat([-1.0, 1.0], len(members))
        end = np.where(sign < 0, quantities.lower[both], quantities.upper[both])
        end = np.where(quantities.scale[both] == LOGIT, sign * _LOGIT_END, end)
        lower, upper = np.split(self.walk(quantities, both, sign, np.tile(z, 2), end).value, 2)
        return lower, upper

    def walk(
        self, quantities: Quantities, members: Array, sign: Array, z: Array, end: Array
    ) -> Reach:
        """Move each quantity towards ``sign`` until the root deviance is ``z``, or to ``end``."""
        parts = [
            self._walk(quantities, members[part], sign[part], z[part], end[part])
            for part in batches(len(members), min(self.likelihood.batch_size, 2000))
        ]
        return Reach(*map(np.concatenate, zip(*parts, strict=True)))

    def _solve(
        self, quantities: Quantities, members: Array, start: Array, aim: Array, stiffness: Array
    ) -> tuple[Array, Array, Array, Array]:
        """The penalised maxima: theta, the quantity, the root deviance and whether to trust it."""

        def objective(theta: Array, live: Array) -> Evaluation:
            value, grad, hess = self.likelihood(theta)
            jet = quantities(theta, members[live], 2)
            rho, miss = stiffness[live], jet.value - aim[live]
            pull = rho * miss
            hess -= outer(rho[:, None] * jet.grad, jet.grad) + pull[:, None, None] * jet.hess
            return Evaluation(value - pull * miss / 2, grad - pull[:, None] * jet.grad, hess)

        found = maximize(
            objective, start, self.layout.lower, self.layout.upper, tol=1e-4, maxiter=300
        )
        value = quantities(found.theta, members, 0).value
        deviance = 2 * (self.at.value - found.value) - stiffness * (value - aim) ** 2
        sound = np.isfinite(deviance) & ~is_swapped(self.likelihood, found.theta)
        return found.theta, value, np.sqrt(np.where(sound, deviance, 0).clip(0)), sound

    def _walk(
        self, quantities: Quantities, members: Array, sign: Array, z: Array, end: Array
    ) -> Reach:
        base, cov = self.base
        nearby, grad = quantities.linearise(base, members)
        centre = quantities.values(self.theta[None], members)[0]
        undefined = np.isnan(centre)  # 0 / 0 at the maximum, so it has every value beside it
        centre = np.where(undefined, nearby, centre)
        spread = np.sqrt(np.einsum("mp,mp->m", grad @ cov, grad))
        spread = np.where(spread > 0, spread, 1e-3)
        first = np.minimum(z, 2) * spread + np.maximum(sign * (nearby - centre), 0)
        room = np.maximum(sign * (end - centre), 0)
        short_of_zero = (sign < 0) * MIN_LOADING * (abs(grad) @ (self.layout.lower == MIN_LOADING))
        enough = np.where(
            np.isinf(room),
            1e5 * spread,
            room * (1 - 1e-5) - short_of_zero * ~quantities.unit[members],
        )
        bracket = _Bracket(z, room, np.minimum(first, room), enough)
        start, live = np.tile(base, (len(members), 1)), np.flatnonzero((room > _HAIR) & ~undefined)
        for step in range(_MAX_STEPS):
            if not len(live):
                break
            aim, stiffness = bracket.penalty(live)
            theta, value, root, sound = self._solve(
                quantities, members[live], start[live], centre[live] + sign[live] * aim, stiffness
            )
            reached = sign[live] * (value - centre[live])
            if not self.is_separated:  # or a coefficient that went back to infinity would stay
                near = sound & (root < z[live] + 0.3) & (reached < room[live])
                start[live[near]] = theta[near]
            live = bracket.update(live, step, reached, root, stiffness * (aim - reached), sound)
        if len(live):
            _warn(
                f"{len(live)} profile-likelihood limits did not converge, so the nearest value "
                "known to lie beyond each is reported. Compare with a bootstrap.",
                ConvergenceWarning,
            )
        last = np.where(room > 0, end, centre)
        distance = bracket.distance
        return Reach(np.where(distance >= room, last, centre + sign * distance), bracket.root)
