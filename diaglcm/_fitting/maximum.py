"""The maximum of a likelihood, with what profiles and refits need of it."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from .._components.terms import Evaluation
from .._jet import VALUE
from .._likelihood.likelihood import Likelihood
from .._likelihood.problem import NO_INFORMATION, Problem
from .._types import Array, Mask, Saved
from .inverse import covariance_from, open_information
from .newton import Solution
from .roots import covariance_of_theta, root_of_params
from .separation import endless_directions, limiting_values

#: A lower maximum is kept if it is within this of the highest, and so could lie inside a 99%
#: likelihood region. No more than _MOST_RIVALS are.
_RIVAL_GAP = 3.5
_MOST_RIVALS = 3

#: A whitened coefficient with a larger variance is undetermined, though perhaps not infinite.
_UNDETERMINED_VARIANCE = 1e4

#: A rate with no slope and no curvature is tried at these values too.
_ANY_RATE = (0.05, 0.5, 0.95)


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


def _uninformed(likelihood: Likelihood, theta: Array, at: Evaluation) -> Mask:
    """The sensitivities and specificities of which the data say nothing.

    That happens when nobody who had the test appears to belong to the rate's class.
    """
    mixture = likelihood.mixture
    is_flat = mixture.is_probability & (abs(at.score) + abs(np.diag(at.hessian)) < NO_INFORMATION)
    is_flat &= ~mixture.is_idle(theta)
    for j in np.flatnonzero(is_flat):
        points = np.tile(theta, (len(_ANY_RATE), 1))
        points[:, j] = np.clip(_ANY_RATE, mixture.lower[j], mixture.upper[j])
        changes = likelihood.evaluate(points, order=VALUE).value - at.value
        is_flat[j] = mixture.names[j] in mixture.rates and (abs(changes) < NO_INFORMATION).all()
    return is_flat


@dataclass(frozen=True, eq=False)
class Maximum:
    """The fields are on the user's scale, and the properties in the solver's coordinates."""

    problem: Problem
    params: Array
    llf: float
    rivals: Array  #: the params of other maxima nearly as high: (n_rivals, n_params)
    cov_root: Array  #: of the inverse information, as `covariance` gives it
    open_cov_root: Array  #: of the inverse of `open_information`
    endless_params: Array  #: directions in which the params run to infinity: (n, n_params)
    infinities: Array  #: by parameter, 0 if finite; else -inf, inf, or NaN if undetermined
    uninformed: Mask  #: the rates of which the data say nothing. Their params are arbitrary.

    @classmethod
    def from_solution(cls, problem: Problem, found: Solution) -> Maximum:
        """``found`` holds the distinct maxima, best first."""
        mixture = problem.mixture
        params, at = _settled(problem.likelihood, found.theta[0])
        theta = mixture.to_theta(params)
        others = found.take(slice(1, None))
        is_rival = others.converged & (others.value > found.value[0] - _RIVAL_GAP)
        endless = endless_directions(problem.likelihood.mixture, theta)
        uninformed = _uninformed(problem.likelihood, theta, at)
        cov = covariance_from(-at.hessian, mixture.on_boundary(theta) | uninformed, endless)
        has_no_effect = uninformed | mixture.is_idle(theta)
        open_cov = covariance_from(open_information(at.score, at.hessian), has_no_effect, endless)
        cov_root, open_cov_root = root_of_params(mixture, theta, np.array([cov, open_cov]))
        endless_params = endless
        infinities = np.zeros(mixture.size)
        if len(endless):
            jacobian = mixture.jacobian(theta)
            endless_params = endless @ jacobian.T
            infinities = limiting_values(problem.likelihood.mixture, theta, endless, jacobian)
        maximum = cls(
            problem,
            params,
            float(at.value),
            mixture.to_params(others.theta[is_rival][:_MOST_RIVALS]),
            cov_root,
            open_cov_root,
            endless_params,
            infinities,
            uninformed,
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
        """The parameters on an edge of the solver's box."""
        return self.problem.mixture.on_boundary(self.theta)

    @property
    def is_infinite(self) -> Mask:
        return self.infinities != 0

    @cached_property
    def endless(self) -> Array:
        """An orthonormal basis of the directions in which theta runs to infinity."""
        mixture = self.problem.mixture
        directions = np.zeros_like(self.endless_params)
        for name, regression in mixture.formulas.items():
            own = mixture.where[name]
            directions[:, own] = regression.to_theta(self.endless_params[:, own])
        return directions

    def covariance(self, information: Array, theta: Array) -> Array:
        """The inverse of an information at or near the maximum, over what has a standard error."""
        held = self.problem.mixture.on_boundary(theta) | self.uninformed
        return covariance_from(information, held, self.endless)

    def onto_boundary(self, theta: Array) -> Array:
        """A point near the maximum, moved onto the same boundaries and out to the same infinity."""
        theta = np.where(self.on_boundary, self.theta, theta)
        return theta + (self.theta - theta) @ self.endless.T @ self.endless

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
        """The whitened coefficients that the data leave without a limit."""
        if not self.problem.mixture.is_coefficient.any():
            return self.problem.mixture.is_coefficient
        is_vague = np.diag(self.cov) > _UNDETERMINED_VARIANCE
        return self.problem.mixture.is_coefficient & (is_vague | self.endless.any(axis=0))

    def rival_maxima(self) -> list[Maximum]:
        rivals = [Solution.unsolved(theta[None]) for theta in self.modes[1:]]
        return [Maximum.from_solution(self.problem, rival) for rival in rivals]

    def save(self) -> Saved:
        names = [field.name for field in fields(self) if field.name != "problem"]
        return {name: getattr(self, name) for name in names}

    @classmethod
    def restore(cls, problem: Problem, saved: Saved) -> Maximum:
        return cls(problem, **saved)
