"""The point from which profiles set out: almost as likely as the maximum, with every slope alive.

On a boundary, or out at infinity, an estimand may have no gradient to follow.
"""

from typing import NamedTuple

import numpy as np

from .._components.terms import Evaluation
from .._fitting.inverse import covariance_from, open_information
from .._fitting.maximum import Maximum
from .._fitting.newton import maximize
from .._types import Array

#: Stepping off the boundary costs about this much log-likelihood, and covers at most
#: _COST / _LEAST_STEEPNESS of a range. A curvature counts for no more than _MOST_STEEPNESS.
_COST = 0.02
_LEAST_STEEPNESS = 2.0
_MOST_STEEPNESS = 1e3
#: The information of the vaguest distribution over a range of 1, whose variance is a quarter.
_VAGUEST = 4.0
#: The ridge penalty on separated coefficients, unless it would cost more than 1.
_RIDGE = 2.0
#: Any point near the penalised maximum will do.
_TOL = 1e-4


class Base(NamedTuple):
    theta: Array
    cov: Array  #: a rough one, which only sets the length of first steps and the measure of angles


def _pulled_back(maximum: Maximum) -> tuple[Array, Evaluation]:
    """The maximum under a slight ridge penalty, which keeps the coefficients finite."""
    likelihood = maximum.problem.likelihood
    mixture = likelihood.mixture
    theta = maximum.theta
    ridge = _RIDGE * mixture.is_coefficient
    ridge /= max(ridge @ (theta - mixture.origin) ** 2 / 2, 1)

    def penalised(points: Array, _live: Array | None = None) -> Evaluation:
        value, score, hessian = likelihood.evaluate(points)
        away = points - mixture.origin
        penalty = away**2 @ ridge / 2
        return Evaluation(value - penalty, score - away * ridge, hessian - np.diag(ridge))

    halfway = np.where(mixture.is_coefficient, (theta + mixture.origin) / 2, theta)
    start = mixture.interior(halfway, 1e-6)
    found = maximize(penalised, start[None], mixture.lower, mixture.upper, tol=_TOL).theta
    return found[0], penalised(found).take(0)


def base_beside(maximum: Maximum) -> Base:
    """Move each parameter that a bound holds inside by  cost / steepness.

    Its steepness is  |score| + sqrt(|curvature|).
    """
    mixture = maximum.problem.likelihood.mixture
    theta, at = _pulled_back(maximum) if maximum.separated.any() else (maximum.theta, maximum.at)
    slope = abs(at.score)
    curvature = np.sqrt(abs(np.diag(at.hessian)))
    steepness = slope + np.minimum(curvature, _MOST_STEEPNESS * (1 + slope))
    held = mixture.on_boundary(theta)
    cost_of_each = _COST / np.sqrt(np.maximum(held.sum(), 1))
    margin = cost_of_each / np.maximum(steepness, _LEAST_STEEPNESS)
    at_least = np.diag(_VAGUEST * np.isfinite(mixture.lower))
    cov = covariance_from(open_information(at.score, at.hessian) + at_least)
    return Base(mixture.interior(theta, margin * held), cov)
