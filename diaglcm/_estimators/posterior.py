"""The posterior of one prevalence, by quadrature. Estimates are posterior means."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._arrays import TINY
from .._estimands.estimands import Estimands
from .._fitting.quadrature import posterior_nodes
from .._fitting.roots import root_of_params
from .._intervals.credible import credible_table
from .._intervals.estimates import Estimates
from .._likelihood.problem import Problem
from .._types import Array, Saved
from .maximum_likelihood import DerivedFit, LikelihoodFit

#: A node of less weight changes no digit. And this is the gap below 1 in floating point.
_NEGLIGIBLE = 1e-16

#: About how many nodes carry weight when the accuracy is validated.
_MANY_NODES = 125_000


def _nodes(problem: Problem, prior: tuple[float, float]) -> tuple[Array, Array]:
    return posterior_nodes(problem.mixture, problem.study.n_positive, problem.study.nobs, prior)


class PosteriorFit(DerivedFit):
    """``prior`` holds the two parameters of the prevalence's beta distribution."""

    saved_as = "posterior"
    method = "bayes"

    def __init__(
        self,
        original: LikelihoodFit,
        prior: tuple[float, float],
        params: Array,
        llf: float,
        cov_root: Array,
    ) -> None:
        super().__init__(original)
        self.prior = prior
        self.params = params
        self.llf = llf
        self.cov_root = cov_root

    @classmethod
    def from_fit(cls, original: LikelihoodFit, prior: tuple[float, float]) -> PosteriorFit:
        problem = original.problem
        thetas, weights = _nodes(problem, prior)
        mean = weights @ thetas
        deviations = thetas - mean
        cov = (deviations.T * weights) @ deviations
        return cls(
            original,
            prior,
            problem.mixture.to_params(mean),
            problem.likelihood.value(mean),
            root_of_params(problem.mixture, mean, cov),
        )

    @property
    def method_label(self) -> str:
        return "posterior mean"

    @property
    def errors_label(self) -> str:
        return "posterior"

    def fit_notes(self) -> list[str]:
        a, b = self.prior
        others = "; validated rates have uniform priors" if self.problem.mixture.validated else ""
        return [*super().fit_notes(), f"The prior of the prevalence is Beta({a:g}, {b:g}){others}."]

    @cached_property
    def _nodes(self) -> tuple[Array, Array]:
        thetas, weights = _nodes(self.problem, self.prior)
        matters = weights > _NEGLIGIBLE
        return thetas[matters].clip(TINY, 1 - _NEGLIGIBLE), weights[matters]

    @property
    def cells_per_estimand(self) -> int:
        return _MANY_NODES

    def methods(self, estimands: Estimands) -> tuple[str, ...]:
        return ()

    def point(self, estimands: Estimands) -> Array:
        thetas, weights = self._nodes
        return np.asarray(weights @ estimands.shown(estimands.values(thetas)))

    def intervals(self, estimands: Estimands, alpha: float, method: str) -> Estimates:
        thetas, weights = self._nodes
        return credible_table(estimands.shown(estimands.values(thetas)), weights, alpha)

    def save(self, with_subjects: bool) -> Saved:
        return {
            "prior": self.prior,
            "params": self.params,
            "llf": self.llf,
            "cov_root": self.cov_root,
        }
