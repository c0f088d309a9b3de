"""The maximum of a likelihood, with what profiles and refits need of it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._components.terms import Evaluation
from .._likelihood.likelihood import Likelihood
from .._likelihood.problem import Problem
from .._types import Array, Mask, Saved
from .inverse import covariance_from, open_information
from .newton import Solution
from .roots import covariance_of_theta, root_of_params

#: A lower maximum is kept if it is within this of the highest, and so could lie inside a 99%
#: likelihood region. No more than _MOST_RIVALS are.
_RIVAL_GAP = 3.5
_MOST_RIVALS = 3

#: A whitened coefficient with a larger variance is running to infinity.
_SEPARATED_VARIANCE = 1e4


def _settled(likelihood: Likelihood, theta: Array) -> tuple[Array, Evaluation]:
    """The params of a maximum, put on any bound that it all but touches, and its derivatives."""
    mixture = likelihood.mixture
    params = mixture.to_params(theta)
    theta = mixture.to_theta(params)
    at = likelihood.at(theta)
    curvature = np.sqrt(abs(np.diag(at.hessian)))
    steepness = np.maximum(np.maximum(curvature, abs(at.score)), 1.0)
    parts = [component.settle(*own) for component, *own in mixture.each(theta, steepness)]
    settled = mixture.join(parts)
    if np.array_equal(settled, theta):
        return params, at
    params = mixture.to_params(settled)
    return params, likelihood.at(mixture.to_theta(params))


@dataclass(frozen=True, eq=False)
class Maximum:
    """The fields are on the user's scale, and the properties in the solver's coordinates."""

    problem: Problem
    params: Array
    llf: float
    rivals: Array  #: the params of other maxima nearly as high: (n_rivals, n_params)
    cov_root: Array  #: of the inverse information, with any parameter on its boundary fixed
    open_cov_root: Array  #: the same of `open_information`

    @classmethod
    def from_solution(cls, problem: Problem, found: Solution) -> Maximum:
        """``found`` holds the distinct maxima, best first."""
        mixture = problem.mixture
        params, at = _settled(problem.likelihood, found.theta[0])
        theta = mixture.to_theta(params)
        others = found.take(slice(1, None))
        is_rival = others.converged & (others.value > found.value[0] - _RIVAL_GAP)
        cov = covariance_from(-at.hessian, mixture.on_boundary(theta))
        open_cov = covariance_from(open_information(at.score, at.hessian))
        maximum = cls(
            problem,
            params,
            float(at.value),
            mixture.to_params(others.theta[is_rival][:_MOST_RIVALS]),
            *root_of_params(mixture, theta, np.array([cov, open_cov])),
        )
        vars(maximum)["at"] = at  # which saves a pass over the rows
        return maximum

    @cached_property
    def theta(self) -> Array:
        return self.problem.mixture.to_theta(self.params)

    @cached_property
    def at(self) -> Evaluation:
        return self.problem.likelihood.at(self.theta)

    @cached_property
    def on_boundary(self) -> Mask:
        return self.problem.mixture.on_boundary(self.theta)

    @cached_property
    def cov(self) -> Array:
        return covariance_of_theta(self.problem.mixture, self.theta, self.cov_root)

    @cached_property
    def open_cov(self) -> Array:
        return covariance_of_theta(self.problem.mixture, self.theta, self.open_cov_root)

    @cached_property
    def modes(self) -> Array:
        """This maximum and its rivals: (n_modes, n_params)."""
        return np.vstack([self.theta, self.problem.mixture.to_theta(self.rivals)])

    @cached_property
    def separated(self) -> Mask:
        """The whitened coefficients whose variance shows that they are running to infinity."""
        return self.problem.mixture.is_coefficient & (np.diag(self.cov) > _SEPARATED_VARIANCE)

    def rival_maxima(self) -> list[Maximum]:
        rivals = [Solution.unsolved(theta[None]) for theta in self.modes[1:]]
        return [Maximum.from_solution(self.problem, rival) for rival in rivals]

    def save(self) -> Saved:
        return {
            "params": self.params,
            "llf": self.llf,
            "rivals": self.rivals,
            "cov_root": self.cov_root,
            "open_cov_root": self.open_cov_root,
        }

    @classmethod
    def restore(cls, problem: Problem, saved: Saved) -> Maximum:
        return cls(problem, **saved)
