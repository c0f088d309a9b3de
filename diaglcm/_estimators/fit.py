"""What every way of estimating promises to the report and to the saved format."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._arrays import MEMORY_CELLS, batches
from .._data.arguments import check_alpha
from .._data.survey import NO_CLUSTERS, Clusters
from .._estimands import overall
from .._estimands.estimands import Estimands, differences
from .._fitting.maximum import Maximum
from .._fitting.plausible import Plausible, plausible_points
from .._fitting.roots import square
from .._intervals import drawn
from .._intervals.estimates import Estimates, Limits
from .._intervals.likelihood_based import LikelihoodIntervals
from .._intervals.normal import two_sided
from .._likelihood.likelihood import Likelihood
from .._likelihood.problem import Problem
from .._messages import listing, warn
from .._progress import waiting
from .._types import Array, Mask, Saved
from ..exceptions import DataError

#: A smaller slope is rounding error.
_NO_SLOPE = 1e-13

#: A smaller change of an estimand would not show in a table.
_UNCHANGED = 1e-4

#: The least width of a default interval: relative, and at 0.
_LEAST_RELATIVE_WIDTH = 1e-15
_LEAST_WIDTH = 1e-16


def _uneven_shares(size: int) -> Array:
    """Numbers between 0.1 and 0.2, no two alike, so that nothing cancels by chance."""
    return 0.1 + 0.1 * np.cos(np.arange(size)) ** 2


class Fit(ABC):
    """Estimates, and the way to their intervals.

    Its fields are on the user's scale, just as they are saved. Whatever is in the solver's
    coordinates is derived from them, so a fit and its saved copy give the very same numbers.
    """

    #: Its name in a saved file.
    saved_as: ClassVar[str]
    #: Whether its tables have the fraction of missing information.
    has_fmi: ClassVar[bool] = False
    #: Whether its standard errors take a parameter on its boundary as known.
    holds_boundaries: ClassVar[bool] = True

    method: str  #: the argument of ``fit``
    params: Array
    llf: float
    maximum: Maximum  #: where profiles and checks of fit start
    cov_root: Array
    cov_type: str
    #: ``converged`` and ``iterations``; after EM also ``history``, a dict of arrays.
    retvals: dict[str, Any]
    n_failed: int = 0  #: resamples that could not be fitted

    @property
    def problem(self) -> Problem:
        return self.maximum.problem

    @property
    def has_maximum(self) -> bool:
        """A weighted fit has none, and nor has a posterior that only its priors identify."""
        return True

    def maximum_for(self, call: str) -> Maximum:
        """The maximum. If there is none, the ``call`` that needs it is refused by name."""
        return self.maximum

    @property
    def converged(self) -> bool:
        return self.retvals["converged"]

    @cached_property
    def theta(self) -> Array:
        return self.problem.mixture.to_theta(self.params)

    @property
    def infinities(self) -> Array:
        """By parameter, 0 if it is finite; else -inf, inf, or NaN if it is undetermined."""
        return self.maximum.infinities

    @property
    def uninformed(self) -> Mask:
        """The rates of which the data say nothing. Their params are arbitrary."""
        return self.maximum.uninformed

    @property
    def shown_params(self) -> Array:
        return np.where(self.uninformed, np.nan, self.params)

    @cached_property
    def on_boundary(self) -> Mask:
        """The parameters on an edge of their range, which for a coefficient is infinite."""
        on_edge = self.problem.mixture.at_end_of_range(self.theta) & ~self.uninformed
        return on_edge | (self.infinities != 0)

    @property
    def other_edges(self) -> list[str]:
        """The names of the probabilities that are 0, but are no parameters."""
        return self.problem.mixture.other_edges(self.theta)

    @cached_property
    def finite_cov(self) -> Array:
        """A covariance that is right for every contrast of the params that has a standard error."""
        return square(self.cov_root)

    @property
    def has_no_error(self) -> Mask:
        return self.on_boundary | self.uninformed

    @cached_property
    def cov(self) -> Array:
        """The covariance of the params, NaN for those that have none."""
        return np.where(self.has_no_error | self.has_no_error[:, None], np.nan, self.finite_cov)

    @property
    def replicates(self) -> Array | None:
        """After a bootstrap, the params in each resample that could be fitted."""
        return None

    @property
    def survey(self) -> Clusters:
        """The clusters and strata that its errors allow for."""
        return NO_CLUSTERS

    @property
    def clusters(self) -> Array | None:
        """With cluster errors and with data, the cluster of each of the user's rows."""
        return self.survey.codes

    @property
    def design_df(self) -> float:
        return self.survey.degrees_of_freedom(self.problem.study.nobs)

    @property
    def is_clustered(self) -> bool:
        """Whether it was fitted with cluster errors."""
        return self.cov_type == "cluster"

    @property
    def features(self) -> set[str]:
        """Its entries in the table of what cannot be combined."""
        return self.problem.features | {f"method={self.method!r}", f"cov_type={self.cov_type!r}"}

    def information_criterion(self, penalty: float) -> float:
        return float(penalty * self.problem.mixture.size - 2 * self.llf)

    # What each way of estimating supplies

    @property
    @abstractmethod
    def method_label(self) -> str:
        """The method, as the summary names it."""

    @property
    @abstractmethod
    def errors_label(self) -> str:
        """Where the standard errors come from, as the summary names it."""

    @abstractmethod
    def fit_notes(self) -> list[str]:
        """What ``fit`` warned of, and then what the method has to say of itself."""

    def error_notes(self) -> Iterator[str]:
        """What the summary says of the standard errors."""
        return iter(())

    def warn_of_pvalues(self) -> None:  # noqa: B027
        """Called when the user asks for a p-value of Wald's."""

    @property
    @abstractmethod
    def by_likelihood(self) -> LikelihoodIntervals:
        """The intervals and tests of the maximum-likelihood fit that it is, or starts from."""

    @abstractmethod
    def methods(self, estimands: Estimands) -> tuple[str, ...]:
        """The kinds of interval that apply, besides "auto"."""

    @abstractmethod
    def intervals(self, estimands: Estimands, alpha: float, method: str) -> Estimates:
        """For one batch. Rows for which ``method`` is undefined are left pending."""

    def point(self, estimands: Estimands) -> Array:
        """The estimates of one batch."""
        return estimands.at(self.theta)

    @property
    def cells_per_estimand(self) -> int:
        """About how many numbers the interval of one estimand needs in memory."""
        return max(self.problem.mixture.size, len(self.problem.mixture.rates))

    def degrees_of_freedom(self, contrasts: Array) -> Array:
        """Those of the t test of each contrast of the params. Infinity means the normal test."""
        return np.full(len(contrasts), self.design_df)

    def joint_degrees_of_freedom(self, contrasts: Array) -> float:
        """Those of the denominator of their joint F test. Infinity means the chi-squared test."""
        return self.design_df

    @cached_property
    def plausible(self) -> Plausible:
        """Points that stand for the uncertainty of theta, where groups' own effects are drawn."""
        return plausible_points(self.problem.likelihood, self.maximum.modes)

    def _drawn_table(self, estimands: Estimands, alpha: float, method: str) -> Estimates:
        """For what depends on the effects of particular groups."""
        if method != "auto":
            raise DataError(
                f"method={method!r} does not apply to what depends on a group's own effect, which "
                "has one kind of interval. Use 'auto'."
            )
        table = Estimates.blank(len(estimands))
        name = "credible" if self.method == "bayes" else "empirical Bayes"
        for part in batches(len(estimands), drawn.MOST_AT_ONCE):
            estimate = self.estimate(estimands[part])
            table.put(part, drawn.table(estimands[part], estimate, self.plausible, alpha, name))
        return table

    @staticmethod
    def from_maxima(likelihood: Likelihood, theta: Array, weights: Array) -> Array:
        """Its estimates in resamples with these ``weights``, given their maxima."""
        return theta

    @abstractmethod
    def save(self, with_subjects: bool) -> Saved:
        """Named values on the user's scale."""

    # Tables

    def _batches(self, estimands: Estimands) -> list[Array]:
        step = MEMORY_CELLS // self.cells_per_estimand
        return [np.arange(part.start, part.stop) for part in batches(len(estimands), step)]

    def estimate(self, estimands: Estimands) -> Array:
        estimates = np.empty(len(estimands))
        with waiting("Estimates"):
            for batch in self._batches(estimands):
                some = estimands[batch]
                estimates[batch] = np.where(self._is_uninformed(some), np.nan, self.point(some))
        return estimates

    def _is_uninformed(self, estimands: Estimands) -> Mask:
        """Which estimands change with the rates of which the data say nothing."""
        if not self.uninformed.any():
            return np.zeros(len(estimands), dtype=bool)
        uneven = _uneven_shares(len(self.theta))
        low, high = estimands.values(np.where(self.uninformed, [uneven, 1 - uneven], self.theta))
        return ~np.isclose(low, high, rtol=0, atol=_UNCHANGED, equal_nan=True)

    def _uninformed_table(self, estimands: Estimands, alpha: float) -> Estimates:
        """No estimates, but the profile still shows what the data allow."""
        table = Estimates.blank(len(estimands))
        table.put_limits(slice(None), self.by_likelihood.table(estimands, alpha, "profile").limits)
        return table

    def _moves_with(self, estimands: Estimands) -> Mask:
        """Which coordinates each has a slope in, at an arbitrary point: (n_estimands, n_params)."""
        mixture = self.problem.mixture
        theta = np.where(mixture.is_coefficient, 0, self.theta)
        point = mixture.interior(theta, _uneven_shares(mixture.size))
        _, grad = estimands.linearise(point)
        return abs(grad) > _NO_SLOPE

    def _is_known(self, estimands: Estimands) -> Mask:
        """Which estimands the stated values fix."""
        if all(rate.stated.known is None for rate in self.problem.mixture.rates.values()):
            return np.zeros(len(estimands), dtype=bool)
        return ~self._moves_with(estimands).any(axis=1)

    def _known_table(self, estimands: Estimands) -> Estimates:
        value = estimands.at(self.theta)
        table = Estimates.of(value, np.zeros(len(value)))
        table.fmi[:] = 0
        table.put_limits(slice(None), Limits.named(value, value, "known"))
        return table

    def _fill_by_default(
        self, table: Estimates, estimands: Estimands, alpha: float, method: str
    ) -> None:
        pending = table.pending
        table.put(pending, self.intervals(estimands[pending], alpha, "auto"))
        warn(
            f"The {method} interval is undefined for {pending.sum()} estimates on or beyond "
            "the edge of its range, so they get the default: "
            f"{listing(sorted(set(table.method[pending])))}."
        )

    def table(self, estimands: Estimands, alpha: float, method: str) -> Estimates:
        """Estimates with standard errors and intervals."""
        check_alpha(alpha)
        with waiting("Intervals"):
            if estimands.draw is not None:
                return self._drawn_table(estimands, alpha, method)
            return self._table(estimands, alpha, method)

    def _table(self, estimands: Estimands, alpha: float, method: str) -> Estimates:
        choices = ("auto", *self.methods(estimands))
        if method not in choices:
            raise DataError(
                f"method={method!r} does not apply to this fit and these quantities. Use one of "
                f"{listing(choices, len(choices))}."
            )
        table = Estimates.blank(len(estimands))
        for batch in self._batches(estimands):
            is_known = self._is_known(estimands[batch])
            is_uninformed = self._is_uninformed(estimands[batch])
            known = batch[is_known]
            uninformed = batch[is_uninformed]
            unknown = batch[~is_known & ~is_uninformed]
            if len(uninformed):
                table.put(uninformed, self._uninformed_table(estimands[uninformed], alpha))
            if len(known):
                table.put(known, self._known_table(estimands[known]))
            if len(unknown):
                table.put(unknown, self.intervals(estimands[unknown], alpha, method))
        if table.pending.any():
            self._fill_by_default(table, estimands, alpha, method)
        if method == "auto":  # limits within rounding error of 0 or 1 must still be an interval
            is_tied = (table.lower >= table.upper) & (table.method != "known")
            table.lower[is_tied & (table.upper > 0)] *= 1 - _LEAST_RELATIVE_WIDTH
            table.upper[is_tied & (table.upper == 0)] = _LEAST_WIDTH
        return table

    def parameter_table(self, which: Array, alpha: float, method: str) -> Estimates:
        """The `table` of the parameters at the positions ``which``."""
        mixture = self.problem.mixture
        table = self.table(overall.parameters(mixture)[which], alpha, method)
        table.se[self.has_no_error[which]] = np.nan
        infinity = np.array([parameter.infinity for parameter in mixture.parameters])[which]
        table.upper[table.upper >= infinity] = np.inf
        table.lower[table.lower <= -infinity] = -np.inf
        return table

    def _table_of_differences(
        self, first: Estimands, second: Estimands, alpha: float, method: str
    ) -> Estimates:
        return self.table(differences(first, second), alpha, method)

    def compare(
        self, first: Estimands, second: Estimands, alpha: float, method: str
    ) -> tuple[Estimates, Array]:
        """The table of ``first`` less ``second``, and the p-values of no difference.

        Where the interval is a profile, the test is the likelihood ratio; otherwise it is Wald's.
        """
        table = self._table_of_differences(first, second, alpha, method)
        with np.errstate(all="ignore"):
            z = abs(table.estimate / table.se)
        pvalues = two_sided(z, table.df)
        is_profiled = np.char.endswith(table.method.astype(str), "profile")
        if is_profiled.any():
            profiled = differences(first, second)[is_profiled]
            z = self.by_likelihood.likelihood_ratio_z(profiled)
            pvalues[is_profiled] = two_sided(z, self.design_df)
        has_no_test = (table.method == "known") | np.isnan(table.estimate)
        return table, np.where(has_no_test, np.nan, pvalues)
