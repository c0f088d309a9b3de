"""Multiple imputation of a gold standard, pooled by Rubin's rules."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._checks.identification import name_parameters
from .._estimands.estimands import Estimands
from .._fitting.imputation import Imputations, impute, is_saturated
from .._fitting.roots import covariance_of_theta, root_of_params, square
from .._fitting.verification import verification_table
from .._intervals.estimates import Estimates
from .._intervals.leaning import leans_on, leans_on_infinity
from .._intervals.normal import NORMAL_METHODS
from .._intervals.rubin import joint_df, pool, pooled_covariance, pooled_estimates, rubin_table
from .._likelihood.problem import Problem
from .._types import Array, Saved, Seed
from ..exceptions import IdentificationError
from .maximum_likelihood import DerivedFit, LikelihoodFit

#: How many imputations by default. One table's cost next to nothing, a regression's more.
_COUNT_IF_SATURATED = 1000
_COUNT = 100

#: A proportion of even one subject has a variance of at most a quarter.
_NO_ONE_VARIANCE = 1.0


def _has_empty_cell(problem: Problem) -> bool:
    """Whether some unverified subjects could belong to a cell that no verified one fell in."""
    for k in range(len(problem.study.studied)):
        diseased, healthy, unverified = verification_table(problem.study.rows, k).T
        if ((np.minimum(diseased, healthy) == 0) & (unverified > 0)).any():
            return True
    return False


def _check_every_table_informs(problem: Problem, cov: Array) -> None:
    """Rubin's rules need an estimate from each table. cov : (n_imputations, n_params, n_params)"""
    mixture = problem.mixture
    is_open = mixture.is_probability & (cov.diagonal(axis1=1, axis2=2) > _NO_ONE_VARIANCE)
    if is_open.any():
        raise IdentificationError(
            f"{is_open.any(axis=1).sum()} of {len(cov)} completed tables say nothing of "
            f"{name_parameters(mixture, is_open.any(axis=0))}: nobody in that class had the test. "
            "Use method='ml', or leave that test out."
        )


class ImputedFit(DerivedFit):
    """The estimates of each completed table, and their covariance there.

    table_params : (n_imputations, n_params)
    table_cov_roots : (n_imputations, n_params, n_params)
    """

    saved_as = "imputed"
    method = "mi"
    has_fmi = True
    holds_boundaries = False

    def __init__(
        self,
        original: LikelihoodFit,
        prior: tuple[float, float],
        table_params: Array,
        table_cov_roots: Array,
        llf: float,
        has_empty_cell: bool,
    ) -> None:
        super().__init__(original)
        self.prior = prior
        self.table_params = table_params
        self.table_cov_roots = table_cov_roots
        self.llf = llf
        self.has_empty_cell = has_empty_cell
        mixture = self.problem.mixture
        mean = self._imputations.theta.mean(axis=0)
        self.params = mixture.to_params(mean)
        self.cov_root = root_of_params(mixture, mean, pooled_covariance(self._imputations))

    @classmethod
    def from_fit(
        cls, original: LikelihoodFit, prior: tuple[float, float], count: int | None, rng: Seed
    ) -> ImputedFit:
        problem = original.problem
        likelihood = problem.likelihood
        count = count or (_COUNT_IF_SATURATED if is_saturated(likelihood.rows) else _COUNT)
        theta, cov = impute(likelihood, original.theta, prior, count, np.random.default_rng(rng))
        _check_every_table_informs(problem, cov)
        return cls(
            original,
            prior,
            problem.mixture.to_params(theta),
            root_of_params(problem.mixture, theta, cov),
            likelihood.value(theta.mean(axis=0)),
            _has_empty_cell(problem),
        )

    @cached_property
    def _imputations(self) -> Imputations:
        mixture = self.problem.mixture
        theta = mixture.to_theta(self.table_params)
        return Imputations(theta, covariance_of_theta(mixture, theta, self.table_cov_roots))

    @property
    def method_label(self) -> str:
        return "multiple imputation"

    @property
    def errors_label(self) -> str:
        return "Rubin's rules"

    def fit_notes(self) -> list[str]:
        a, b = self.prior
        notes = [
            f"{len(self.table_params)} imputations, with a Beta({a:g}, {b:g}) or equivalent prior. "
            "FMI is the fraction of missing information."
        ]
        if self.has_empty_cell:
            notes.append(
                "A cell of the verified table is empty, so the prior matters: it alone decides how "
                "many of the unverified are imputed into that cell. Compare with method='ml'."
            )
        return [*super().fit_notes(), *notes]

    @property
    def cells_per_estimand(self) -> int:
        return self.table_params.size

    def methods(self, estimands: Estimands) -> tuple[str, ...]:
        return NORMAL_METHODS

    def point(self, estimands: Estimands) -> Array:
        return pooled_estimates(estimands, self._imputations)

    def _contrast_roots(self, contrasts: Array) -> tuple[Array, Array]:
        """By table, the contrasts' values and a root of their covariance."""
        return self.table_params @ contrasts.T, contrasts @ self.table_cov_roots

    def degrees_of_freedom(self, contrasts: Array) -> Array:
        values, roots = self._contrast_roots(contrasts)
        return pool(values, (roots**2).sum(axis=2)).df

    def joint_degrees_of_freedom(self, contrasts: Array) -> float:
        values, roots = self._contrast_roots(contrasts)
        return joint_df(values, square(roots).mean(axis=0))

    def intervals(self, estimands: Estimands, alpha: float, method: str) -> Estimates:
        """The default is the original's where Rubin's rules would take a boundary as known."""
        table = rubin_table(estimands, self._imputations, alpha, method)
        if method == "auto":
            is_stuck = self.problem.mixture.on_boundary(self._imputations.theta).all(axis=0)
            _, grad = estimands.linearise(self.maximum.theta)
            table.method[leans_on(self.maximum, grad, is_stuck)] = ""
            table.method[leans_on_infinity(self.maximum, estimands, grad)] = ""
            table.method[estimands.all_if_any(table.pending)] = ""
            self._fall_back(table, estimands, alpha, method)
        return table

    def save(self, with_subjects: bool) -> Saved:
        return {
            "prior": self.prior,
            "table_params": self.table_params,
            "table_cov_roots": self.table_cov_roots,
            "llf": self.llf,
            "has_empty_cell": self.has_empty_cell,
        }
