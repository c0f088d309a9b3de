"""A fit by maximum likelihood, whatever the route to the maximum, with its own or robust errors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._data.survey import NO_CLUSTERS, Clusters
from .._estimands.estimands import Estimands, differences
from .._fitting.maximum import Maximum
from .._fitting.newton import Solution
from .._fitting.roots import covariance_of_theta, root_of_params
from .._intervals.estimates import Estimates
from .._intervals.likelihood_based import LikelihoodIntervals, SamplingDesign
from .._intervals.sandwich import joint_covariance, sandwich
from .._likelihood.problem import Problem
from .._types import Array, Mask, Saved
from .fit import Fit

_METHOD_LABELS = {
    "ml": "maximum likelihood",
    "em": "maximum likelihood (EM)",
    "mcem": "Monte Carlo EM",
}

#: The values of ``cov_type``, and their names in the summary.
COV_TYPES = {
    "nonrobust": "observed information",
    "louis": "Louis's formula",
    "sem": "supplemented EM (SEM)",
    "HC0": "sandwich (HC0)",
    "cluster": "sandwich (cluster)",
}

#: With fewer clusters the sandwich tends to be too small.
FEW_CLUSTERS = 20


def survey_notes(survey: Clusters, df: float) -> Iterator[str]:
    if survey.count or survey.n_strata:
        units = f"{survey.count} clusters" if survey.count else "the sampling of subjects"
        strata = f" in {survey.n_strata} strata" if survey.n_strata > 1 else ""
        is_few = 0 < survey.count < FEW_CLUSTERS
        doubt = " With so few, they tend to be too small." if is_few else ""
        yield f"Sandwich standard errors allow for {units}{strata}.{doubt}"
    if np.isfinite(df):
        yield f"Tests, and intervals from these errors, use t on {df:.0f} degrees of freedom."


@dataclass(eq=False)
class LikelihoodFit(Fit):
    saved_as = "maximum_likelihood"

    maximum: Maximum
    method: str
    params: Array
    llf: float
    cov_root: Array
    cov_type: str
    retvals: dict[str, Any]
    concerns: list[str]
    design_effects: Array | None = None  #: by parameter, with sandwich errors
    sandwich_clusters: Clusters = NO_CLUSTERS
    use_correction: bool = True  #: whether the sandwich has its small-sample factor

    @classmethod
    def at_maximum(cls, problem: Problem, found: Solution, method: str) -> LikelihoodFit:
        """``found`` holds the distinct maxima, best first."""
        maximum = Maximum.from_solution(problem, found)
        retvals = {"converged": bool(found.converged[0]), "iterations": int(found.iterations[0])}
        estimates = (maximum.params, maximum.llf, maximum.cov_root)
        return cls(maximum, method, *estimates, "nonrobust", retvals, [])

    def with_sandwich(self, survey: Clusters, use_correction: bool = True) -> LikelihoodFit:
        """The same estimates with robust errors, by cluster if there are any."""
        cov, effects = sandwich(self.problem, self.theta, self._bread, survey, use_correction)
        return replace(
            self,
            cov_root=root_of_params(self.problem.mixture, self.theta, cov),
            cov_type="cluster" if survey.count else "HC0",
            design_effects=effects,
            sandwich_clusters=survey,
            use_correction=use_correction,
        )

    @cached_property
    def _bread(self) -> Array:
        """The inverse information at the estimates."""
        if np.array_equal(self.params, self.maximum.params):
            return self.maximum.cov
        return self.maximum.covariance(-self.problem.likelihood.at(self.theta).hessian, self.theta)

    def _joint_cov_of(self, members: Mask | None) -> Array:
        arguments = (self.theta, self._bread, self.survey, self.use_correction)
        return joint_covariance(self.problem, *arguments, members)

    @cached_property
    def _joint_cov_of_all(self) -> Array:
        return self._joint_cov_of(None)

    def _joint_cov(self, members: Mask | None) -> Array:
        return self._joint_cov_of_all if members is None else self._joint_cov_of(members)

    @property
    def survey(self) -> Clusters:
        return self.sandwich_clusters

    @property
    def method_label(self) -> str:
        return _METHOD_LABELS.get(self.method, f"maximum likelihood ({self.method})")

    @property
    def errors_label(self) -> str:
        return COV_TYPES[self.cov_type]

    def fit_notes(self) -> list[str]:
        return self.concerns

    def error_notes(self) -> Iterator[str]:
        if self.problem.study.is_weighted:
            yield (
                "Survey weights are scaled to a mean of 1; the log-likelihood is a "
                "pseudo-likelihood."
            )
        yield from survey_notes(self.survey, self.design_df)

    @cached_property
    def by_likelihood(self) -> LikelihoodIntervals:
        cov = covariance_of_theta(self.problem.mixture, self.theta, self.cov_root)
        design = None
        if self.design_effects is not None:
            design = SamplingDesign(self.design_effects, self._joint_cov, self.design_df)
        return LikelihoodIntervals(self.maximum, self.theta, cov, design)

    def methods(self, estimands: Estimands) -> tuple[str, ...]:
        return self.by_likelihood.methods(estimands)

    def intervals(self, estimands: Estimands, alpha: float, method: str) -> Estimates:
        return self.by_likelihood.table(estimands, alpha, method)

    def _table_of_differences(
        self, first: Estimands, second: Estimands, alpha: float, method: str
    ) -> Estimates:
        """By default Wald's, the familiar one, unless it would take a boundary rate as known."""
        gaps = differences(first, second)
        if method != "auto":
            return self.table(gaps, alpha, method)
        depends_on_boundary = self.by_likelihood.depends_on_boundary
        needs_profile = depends_on_boundary(first) | depends_on_boundary(second)
        table = Estimates.blank(len(gaps))
        table.put(needs_profile, self.table(gaps[needs_profile], alpha, "profile"))
        table.put(~needs_profile, self.table(gaps[~needs_profile], alpha, "wald"))
        return table

    def save(self, with_subjects: bool) -> Saved:
        return {
            "maximum": self.maximum.save(),
            "method": self.method,
            "params": self.params,
            "llf": self.llf,
            "cov_root": self.cov_root,
            "cov_type": self.cov_type,
            "retvals": self.retvals,
            "concerns": self.concerns,
            "design_effects": self.design_effects,
            "use_correction": self.use_correction,
            "sandwich_clusters": self.sandwich_clusters.save(with_subjects),
        }

    @classmethod
    def restore(cls, problem: Problem, saved: Saved) -> LikelihoodFit:
        parts: Saved = {
            "maximum": Maximum.restore(problem, saved["maximum"]),
            "sandwich_clusters": Clusters.restore(saved["sandwich_clusters"]),
        }
        return cls(**saved | parts)


class DerivedFit(Fit):
    """A way of estimating that starts from a maximum-likelihood fit, its ``original``."""

    def __init__(self, original: LikelihoodFit) -> None:
        self.original = original
        self.maximum = original.maximum
        self.retvals = original.retvals
        self.cov_type = original.cov_type

    @property
    def by_likelihood(self) -> LikelihoodIntervals:
        return self.original.by_likelihood

    def fit_notes(self) -> list[str]:
        return self.original.fit_notes()

    def _fall_back(self, table: Estimates, estimands: Estimands, alpha: float, method: str) -> None:
        """Give the pending rows the original's limits."""
        pending = np.flatnonzero(table.pending)
        if len(pending):
            original = self.original.intervals(estimands[pending], alpha, method)
            table.put_limits(pending, original.limits)
