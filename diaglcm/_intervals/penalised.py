"""One step along the profiles of some estimands g.

The maximum of  loglik - stiffness / 2 * (g - aim)^2  lies exactly on g's profile, whatever the aim
and the stiffness are, and the pull of the penalty there is the profile's slope. So each step is an
ordinary call of the batched solver.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._arrays import outer
from .._components.terms import Evaluation
from .._estimands.estimands import Estimands
from .._fitting.labels import is_swapped
from .._fitting.maximum import Maximum
from .._fitting.newton import maximize
from .._fitting.separation import safe_share
from .._jet import SECOND, VALUE
from .._types import Array, Mask
from .widening import ValidationCopy

#: Each penalised maximum needs only to place the root deviance within the bracket's tolerance.
_TOL = 1e-4
_MAXITER = 300


class Penalty(NamedTuple):
    """Each field has an entry for each estimand."""

    aim: Array
    stiffness: Array
    likely_pull: Array  #: stiffness * (g - aim), as it is expected to be at the maximum
    copies: Array  #: of the validation studies that count as well; see `widening`


class Solved(NamedTuple):
    """A batch of penalised maxima."""

    theta: Array
    value: Array  #: of the estimand
    root: Array  #: the root deviance
    is_sound: Mask  #: whether it is finite, and has the classes the right way round
    is_unfinished: Mask  #: whether the solver ran out of steps, so that the root is too large
    llf: Array  #: as the solver expects it; -inf if it is unsound, or counts copies


class PenalisedSolver:
    """It measures deviances from ``maximum``."""

    def __init__(self, maximum: Maximum) -> None:
        self._maximum = maximum
        self._likelihood = maximum.problem.likelihood
        self._mixture = self._likelihood.mixture

    @cached_property
    def validation_copy(self) -> ValidationCopy:
        return ValidationCopy(self._maximum)

    def solve(self, estimands: Estimands, start: Array, penalty: Penalty, held: Mask) -> Solved:
        """The maxima, over all parameters but those ``held`` at their start.

        Far from its aim the pull is many times what it will be. With that much of g's curvature
        in the Hessian, Newton's steps are wild. So the Hessian gets no more than the likely pull.

        start : (n_estimands, n_params)
        held : (n_params,)
        """
        aim, stiffness, likely_pull, copies = penalty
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
        may_leap = self._maximum.separated.any() or estimands.is_linear.any()
        limit = partial(safe_share, mixture) if may_leap else None
        box = np.where(held, start, mixture.lower), np.where(held, start, mixture.upper)
        found = maximize(penalised, start, *box, tol=_TOL, maxiter=_MAXITER, limit=limit)
        value = estimands.evaluate(found.theta, VALUE).value
        deviance = 2 * (self._maximum.llf - found.value) - stiffness * (value - aim) ** 2
        is_sound = np.isfinite(deviance) & ~is_swapped(mixture, found.theta)
        root = np.sqrt(np.where(is_sound, deviance, 0).clip(0))
        is_unfinished = found.iterations >= _MAXITER
        llf = np.where(is_sound & (copies == 0), self._maximum.llf - deviance / 2, -np.inf)
        return Solved(found.theta, value, root, is_sound, is_unfinished, llf)
