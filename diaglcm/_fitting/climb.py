"""Newton's method on the likelihood, with the diseased class labelled as such."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._arrays import MEMORY_CELLS, batches
from .._components.terms import Evaluation
from .._likelihood.likelihood import Likelihood, weights_of
from .._types import Array, Mask
from .constraints import Planes
from .labels import is_swapped, mirror, orientation
from .newton import DEFAULT_MAXITER, DEFAULT_TOL, GiveUp, Solution, maximize
from .separation import back_from_plateau, has_endless
from .starts import starting_values, with_prevalences

#: A climb has come beside a known maximum when no coordinate is further from it than this.
_BESIDE_COEFFICIENT = 0.3
_BESIDE_OTHER = 0.05

#: The solver takes at least so many starts at once, if their Hessians fit in memory.
_LEAST_BATCH = 64
_HESSIAN_CELLS = 2 * MEMORY_CELLS

#: A second climb starts this far inside the box.
_MARGIN = 1e-6

#: Youden indices whose sum is this near 0 do not tell the classes apart.
_TIED = 1e-4

#: A climb comes back from a plateau at most so often, and goes on while each return gains this.
_MOST_RETURNS = 4
_GAIN = 1e-5


@dataclass(frozen=True)
class _Climbs:
    """A batch of problems. Each array has a line for each."""

    likelihood: Likelihood
    weights: Array
    lower: Array
    upper: Array
    known: Array | None
    planes: Planes | None
    tol: float
    maxiter: int
    give_up: GiveUp | None

    def solve(self, starts: Array, problems: Array) -> Solution:
        is_coefficient = self.likelihood.mixture.is_coefficient
        beside = np.where(is_coefficient, _BESIDE_COEFFICIENT, _BESIDE_OTHER)

        def objective(theta: Array, live: Array) -> Evaluation:
            which = problems[live]
            evaluate = partial(self.likelihood.evaluate, weights=weights_of(self.weights, which))
            if self.planes is not None:
                return self.planes.take(which).evaluate(evaluate, theta)
            at = evaluate(theta)
            if self.known is not None:
                has_arrived = (abs(theta - self.known[which]) < beside).all(axis=1)
                at.score[has_arrived] = 0  # which the solver takes for convergence
            return at

        lower = self.lower[problems]
        upper = self.upper[problems]
        options: dict[str, Any] = {"tol": self.tol, "maxiter": self.maxiter}
        return maximize(objective, starts, lower, upper, give_up=self.give_up, **options)

    def solve_with_labels(self, starts: Array, problems: Array) -> Solution:
        """Where the classes end up swapped, climb again from the mirror image."""
        mixture = self.likelihood.mixture
        found = self.solve(starts, problems)
        is_wrong = is_swapped(mixture, found.theta)
        if self.give_up is not None:  # the starts share one problem, so one mirror image will do
            heights = found.value[found.converged & ~is_wrong]
            is_twin = np.isclose(found.value[:, None], heights, rtol=0, atol=_GAIN).any(axis=1)
            found.value[is_wrong & is_twin] = -np.inf
            is_wrong &= np.isfinite(found.value)
        swapped = np.flatnonzero(is_wrong)
        if len(swapped):
            mirrored = mixture.interior(mirror(mixture, found.theta[swapped]), _MARGIN)
            again = self.solve(mirrored, problems[swapped])
            again.converged[is_swapped(mixture, again.theta)] = False
            again.iterations[:] += found.iterations[swapped]
            found.put(swapped, self.off_the_tie(again, problems[swapped]))
        return found

    def off_the_tie(self, found: Solution, problems: Array) -> Solution:
        """Where the tests end up telling nothing, climb again from a high Se and Sp.

        The mirror image of a test with one known rate has Se + Sp = 1. Millions of subjects can
        hold a climb there, since beside that tie the prevalence has no slope.
        """
        mixture = self.likelihood.mixture
        tied = np.flatnonzero(abs(orientation(mixture, found.theta)) < _TIED)
        if len(tied):
            prevalences = found.theta[tied][:, mixture.positions[0]]
            starts = with_prevalences(mixture, starting_values(mixture, 1)[0], prevalences)
            again = self.solve(mixture.interior(starts, _MARGIN), problems[tied])
            is_higher = again.converged & (again.value > found.value[tied] + _GAIN)
            is_higher &= ~is_swapped(mixture, again.theta)
            found.put(tied[is_higher], again.take(is_higher))
        return found

    def solve_past_plateaus(self, starts: Array, problems: Array) -> Solution:
        """Where a coefficient ends at infinity, bring it back and climb again.

        Far out, a logit has no slope in either direction. So Newton's method stays there even when
        the other parameters have since moved, and the group's probability should leave 0 or 1.
        """
        mixture = self.likelihood.mixture
        found = self.solve_with_labels(starts, problems)
        live = np.flatnonzero(found.converged)
        for _ in range(_MOST_RETURNS):
            weights = self.likelihood.row_weights(weights_of(self.weights, problems[live]))
            live = live[has_endless(mixture, found.theta[live], weights)]
            if not len(live):
                break
            returned = back_from_plateau(mixture, found.theta[live])
            again = self.solve_with_labels(mixture.interior(returned, _MARGIN), problems[live])
            again.iterations[:] += found.iterations[live]
            is_higher = again.converged & (again.value > found.value[live] + _GAIN)
            live = live[is_higher]
            found.put(live, again.take(is_higher))
        return found


def climb(
    likelihood: Likelihood,
    starts: Array,
    weights: Array | None = None,
    *,
    held: Mask | None = None,
    known: Array | None = None,
    planes: Planes | None = None,
    tol: float = DEFAULT_TOL,
    maxiter: int = DEFAULT_MAXITER,
    give_up: GiveUp | None = None,
) -> Solution:
    """The maximum from each start. One whose labels cannot be put right has not converged.

    starts : (batch, n_params)
    weights : (batch, n_weights), if each start has data of its own
    held : (n_params,), the coordinates that keep their start
    known : (batch, n_params), a maximum already found, beside which a climb may stop.
        It is not used with ``planes``.
    planes : to which the starts are confined, one each
    give_up : for starts that race on one problem. Those that add nothing get the value -inf.
    """
    mixture = likelihood.mixture
    held = np.zeros(mixture.size, dtype=bool) if held is None else held
    climbs = _Climbs(
        likelihood,
        likelihood.weights if weights is None else weights,
        np.where(held, starts, mixture.lower),
        np.where(held, starts, mixture.upper),
        known,
        planes,
        tol,
        maxiter,
        give_up,
    )
    found = Solution.unsolved(starts.copy())
    least = min(_LEAST_BATCH, _HESSIAN_CELLS // mixture.size**2)
    for part in batches(len(starts), max(likelihood.batch_size, least)):
        problems = np.arange(part.start, part.stop)
        found.put(problems, climbs.solve_past_plateaus(starts[part], problems))
    theta = mixture.canonical(found.theta)
    own = mixture.positions[0]
    theta[:, own] = mixture.prevalence.past_plateau(theta[:, own])
    return found._replace(theta=theta)
