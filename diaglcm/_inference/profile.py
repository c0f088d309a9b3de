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
from .._types import Array
from ..exceptions import ConvergenceWarning, _warn
from .covariance import inverse_information
from .quantities import LOGIT, Quantities

_MAX_STEPS = 60
_STIFFNESS = 100.0
_LOGIT_END = 36.0  # beyond this a probability is 0 or 1 in floating point


class Reach(NamedTuple):
    """Where a walk ended, and the root of the deviance there."""

    value: Array
    root: Array


def separated(layout: Layout, cov: Array) -> Array:
    """The whitened coefficients whose variance shows that they are running to infinity."""
    return (layout.kinds == "coefficient") & (np.diag(cov) > 1e4)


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
        """Move each quantity in direction ``sign`` until the root deviance is ``z``, or to ``end``."""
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
        centre = np.where(np.isnan(centre), nearby, centre)
        spread = np.sqrt(np.einsum("mp,mp->m", grad @ cov, grad))
        spread = np.where(spread > 0, spread, 1e-3)
        room = np.maximum(sign * (end - centre), 0)

        # Distances are measured outward from the estimate. `inside` and `outside` bracket a limit.
        size = len(members)
        target = np.minimum(z, 2) * spread + np.maximum(sign * (nearby - centre), 0)
        target = np.minimum(target, room)
        pull = np.where(target > 0, np.minimum(z, 2) ** 2 / np.maximum(target, 1e-300), 0)
        inside, outside = np.zeros(size), np.full(size, np.inf)
        distance, root = room.copy(), np.zeros(size)
        start = np.tile(base, (size, 1))
        live = np.flatnonzero(room > 0)
        for step in range(_MAX_STEPS):
            if not len(live):
                break
            wanted, goal = target[live], z[live]
            stiffness = _STIFFNESS / wanted**2
            aim = wanted + np.minimum(pull[live] / stiffness, wanted)
            theta, value, r, sound = self._solve(
                quantities, members[live], start[live], centre[live] + sign[live] * aim, stiffness
            )
            reached = np.where(sound, sign[live] * (value - centre[live]), wanted)
            slope = np.maximum(stiffness * (aim - reached), 1e-300) / np.maximum(r, 1e-150)
            within = sound & (r < goal)
            progress = reached - inside[live]
            inside[live] = np.where(within, np.maximum(reached, inside[live]), inside[live])
            outside[live] = np.where(within, outside[live], np.minimum(reached, outside[live]))
            low, high, last = inside[live], outside[live], room[live]
            if not self.is_separated:
                start[live[sound]] = np.where(
                    within[sound, None], theta[sound], (theta + start[live])[sound] / 2
                )

            newton = reached + np.where(r > 1e-3, (goal - r) / slope, np.inf)
            close = sound & (abs(r - goal) < 2e-3)
            at_end = within & (
                (reached >= last * (1 - 1e-5)) | (reached > 1e5 * spread[live]) & np.isinf(last)
            )
            stalled = (
                within
                & (step > 0)
                & (progress <= 1e-6 * wanted)
                & (wanted > 1.001 * reached)
                & np.isinf(high)
            )
            cornered = high - low <= 1e-4 * low
            distance[live] = np.select(
                [at_end, close, stalled],
                [last, np.minimum(newton, last), low],
                np.minimum(high, last),
            )
            root[live] = np.where(within & ~close, r - np.maximum(reached - last, 0) * slope, goal)

            proposal = np.minimum(newton, np.minimum(5 * np.maximum(reached, wanted), last))
            bisect = ~sound | (proposal <= low) | (proposal >= high)
            bisect |= (step > 8) & (step % 2 == 0)  # Newton's method may be hopping between modes
            target[live] = np.where(bisect & np.isfinite(high), (low + high) / 2, proposal)
            pull[live] = np.where(bisect, 0, slope * goal * np.minimum(1, r / goal * 4))
            live = live[~(close | at_end | stalled | cornered)]
        if len(live):
            _warn(
                f"{len(live)} profile-likelihood limits did not converge, so the nearest value "
                "known to lie beyond each is reported. Compare with a bootstrap.",
                ConvergenceWarning,
            )
        finish = np.where(room > 0, end, centre)
        return Reach(np.where(distance >= room, finish, centre + sign * distance), root)
