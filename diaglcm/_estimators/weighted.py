"""A fit by weighting or imputing the verified. `_fitting.weighting` has the four estimators."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from .._combinations import WEIGHTING, refuse
from .._data.survey import Clusters
from .._estimands.estimands import Estimands, differences
from .._fitting.maximum import Maximum
from .._fitting.roots import covariance_of_theta
from .._fitting.weighting import WEIGHTING_METHODS
from .._intervals.equivalent_table import EquivalentTable
from .._intervals.estimates import Estimates, Limits
from .._intervals.likelihood_based import LikelihoodIntervals
from .._intervals.normal import (
    NORMAL_METHODS,
    Delta,
    delta_method,
    normal_limits,
    quantile,
    two_sided,
)
from .._likelihood.problem import Problem
from .._types import Array, Mask, Saved
from .fit import Fit
from .maximum_likelihood import survey_notes

#: A measure that can be negative has a logit interval if it is so many standard errors above 0.
_CLEAR_OF_ZERO = 3.0


@dataclass(eq=False)
class WeightedFit(Fit):
    saved_as = "weighted"
    holds_boundaries = False
    llf = np.nan

    _problem: Problem
    method: str
    params: Array
    cov_root: Array
    cov_type: str
    retvals: dict[str, Any]
    concerns: list[str]
    sandwich_clusters: Clusters
    use_correction: bool
    #: By fitted model, its ``text``, and its coefficients' ``names``, ``params`` and ``bse``.
    models: dict[str, Saved]
    largest_weight: float  #: of 1 / pi among the verified; NaN if there is no pi
    n_verified: list[Array]  #: by test, the effective number of verified with each result
    cluster_effect: float  #: the mean variance over that without the clusters, and at least 1

    @property
    def problem(self) -> Problem:
        return self._problem

    # It has no likelihood

    @property
    def has_maximum(self) -> bool:
        return False

    def maximum_for(self, call: str) -> Maximum:
        refuse("a call that needs the likelihood", WEIGHTING, call=call)

    @property
    def by_likelihood(self) -> LikelihoodIntervals:
        refuse("a call that needs the likelihood", WEIGHTING, call="A profile")

    @property
    def infinities(self) -> Array:
        return np.zeros(len(self.params))

    @property
    def uninformed(self) -> Mask:
        return np.zeros(len(self.params), dtype=bool)

    @property
    def features(self) -> set[str]:
        return super().features | {WEIGHTING}

    @property
    def survey(self) -> Clusters:
        return self.sandwich_clusters

    # Words

    @property
    def method_label(self) -> str:
        return WEIGHTING_METHODS[self.method]

    @property
    def errors_label(self) -> str:
        return f"sandwich ({self.cov_type})"

    def fit_notes(self) -> list[str]:
        return self.concerns

    def error_notes(self) -> Iterator[str]:
        yield from survey_notes(self.survey, self.design_df)

    # Intervals

    @cached_property
    def _cov(self) -> Array:
        return covariance_of_theta(self.problem.mixture, self.theta, self.cov_root)

    @cached_property
    def _tables(self) -> list[EquivalentTable]:
        return [
            EquivalentTable(self.problem, self.theta, column, n_verified)
            for column, n_verified in enumerate(self.n_verified)
        ]

    def _tests_of(self, estimands: Estimands) -> Mask:
        """The tests that each depends on: (n_estimands, n_tests).

        The prevalence goes with the first whose table is sparse, or else with the first.
        """
        mixture = self.problem.mixture
        column = [mixture.rates[name].column for name in mixture.names[1:]]
        is_of_test = np.equal.outer(column, np.arange(len(self._tables)))
        depends = self._moves_with(estimands)[:, 1:] @ is_of_test
        depends[~depends.any(axis=1), np.argmax([table.is_sparse for table in self._tables])] = True
        return depends

    def is_sparse(self, estimands: Estimands) -> Mask:
        """Whether each rests on one test's table, in which some cell has few verified subjects."""
        depends = self._tests_of(estimands)
        return (depends.sum(axis=1) == 1) & (depends @ [table.is_sparse for table in self._tables])

    def methods(self, estimands: Estimands) -> tuple[str, ...]:
        return NORMAL_METHODS

    def delta(self, estimands: Estimands) -> Delta:
        return delta_method(estimands, self.theta, self._cov)

    def intervals(self, estimands: Estimands, alpha: float, method: str) -> Estimates:
        delta = self.delta(estimands)
        table = Estimates.of(estimands.shown(delta.value), delta.se * estimands.slope(delta.value))
        table.df[:] = self.design_df
        half_width = quantile(alpha, self.design_df) * delta.se
        if method != "auto":
            table.offer(normal_limits(estimands, delta.value, half_width, method))
            return table
        may_cross_zero = estimands.is_proportion & (estimands.lower < 0)
        is_near_zero = may_cross_zero & (delta.value < _CLEAR_OF_ZERO * delta.se)
        is_regular = ~self.is_sparse(estimands) & ~is_near_zero
        table.offer(normal_limits(estimands, delta.value, half_width, "logit"), is_regular)
        self._fill_by_profile(table, estimands, alpha)
        return table

    def _fill_by_profile(self, table: Estimates, estimands: Estimands, alpha: float) -> None:
        depends = self._tests_of(estimands)
        is_of_one = depends.sum(axis=1) == 1
        for own, equivalent in zip(depends.T, self._tables, strict=True):
            chosen = table.pending & own & is_of_one
            if chosen.any():
                intervals = equivalent.intervals(self._cov, self.cluster_effect, self.design_df)
                table.put_limits(
                    chosen, intervals.table(estimands[chosen], alpha, "profile").limits
                )
        # What is left is a difference between two tests that has no error, and no table.
        table.offer(Limits.named(estimands.lower, estimands.upper, "range"))

    def compare(
        self, first: Estimands, second: Estimands, alpha: float, method: str
    ) -> tuple[Estimates, Array]:
        table = self.table(differences(first, second), alpha, method)
        return table, two_sided(table.estimate / table.se, self.design_df)

    def save(self, with_subjects: bool) -> Saved:
        saved = {each.name: getattr(self, each.name) for each in fields(self)}
        del saved["_problem"]
        return saved | {"sandwich_clusters": self.sandwich_clusters.save(with_subjects)}

    @classmethod
    def restore(cls, problem: Problem, saved: Saved) -> WeightedFit:
        clusters: Saved = {"sandwich_clusters": Clusters.restore(saved["sandwich_clusters"])}
        return cls(problem, **saved | clusters)
