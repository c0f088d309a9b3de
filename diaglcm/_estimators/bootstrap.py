"""A fit whose standard errors and intervals come from bootstrap replicates."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._combinations import check_combinations
from .._data.arguments import check_positive_integer
from .._data.survey import Clusters, read_survey
from .._estimands.estimands import Estimands
from .._fitting.sampling import centred_scores, sampling_units
from .._intervals import percentile
from .._intervals.estimates import Estimates
from .._intervals.leaning import can_be_profiled, is_at_infinity, leans_on, leans_on_infinity
from .._intervals.normal import NORMAL_METHODS, normal_limits, quantile
from .._messages import joined, warn
from .._types import Array, Mask, Saved, Seed
from ..exceptions import ConvergenceWarning, DataError
from .fit import Fit
from .maximum_likelihood import FEW_CLUSTERS, DerivedFit, LikelihoodFit
from .resampling import resample
from .two_phase import TwoPhase
from .weighted import WeightedFit
from .weighted_bootstrap import WeightedBootstrap, resample_weighted

#: If more resamples than this run to infinity, a 95% percentile limit may be one of them. If more
#: than _MOSTLY do, the rest say nothing of the standard errors either.
_OFTEN = 0.025
_MOSTLY = 0.5


class BootstrapFit(DerivedFit):
    """The original's estimates. The arrays have a line for each resample that could be fitted.

    ran_to_infinity : whether a contrast that is finite in the original is infinite there
    average_shifts : as in `Resamples`, or None if the covariates count as fixed
    """

    saved_as = "bootstrap"

    def __init__(
        self,
        original: LikelihoodFit,
        replicates: Array,
        ran_to_infinity: Mask,
        average_shifts: Array | None,
        n_failed: int,
        resampled_clusters: Saved,
    ) -> None:
        super().__init__(original)
        self.method = original.method
        self.params = original.params
        self.llf = original.llf
        self.cov_type = "bootstrap"
        self.n_failed = n_failed
        self._replicates = replicates
        self._ran_to_infinity = ran_to_infinity
        self._average_shifts = average_shifts
        self._clusters = Clusters.restore(resampled_clusters)

    @property
    def replicates(self) -> Array:
        return np.where(self.uninformed, np.nan, self._replicates)

    @property
    def survey(self) -> Clusters:
        return self.original.survey

    @property
    def is_clustered(self) -> bool:
        return self.original.is_clustered

    @cached_property
    def _thetas(self) -> Array:
        return self.problem.mixture.to_theta(self._replicates)

    @property
    def _is_mostly_infinite(self) -> bool:
        n_finite = int((~self._ran_to_infinity).sum())
        return n_finite < max(2, (1 - _MOSTLY) * len(self._replicates))

    @cached_property
    def finite_cov(self) -> Array:
        """One replicate at infinity would swamp it, so those are left out."""
        if self._is_mostly_infinite:
            return self.original.finite_cov
        return np.atleast_2d(np.cov(self._replicates[~self._ran_to_infinity].T))

    @property
    def has_no_error(self) -> Mask:
        if self._is_mostly_infinite:
            return self.original.has_no_error
        is_constant = np.ptp(self._replicates, axis=0) == 0
        return is_constant | self.uninformed | (self.infinities != 0)

    @cached_property
    def _piled_shares(self) -> Array:
        """By parameter, the share of its replicates that are on its boundary."""
        return self.problem.mixture.on_boundary(self._thetas).mean(axis=0) * ~self.uninformed

    @cached_property
    def _piled_parameters(self) -> Mask:
        is_piled = self.maximum.on_boundary | (self._piled_shares > percentile.PILE)
        if self.problem.study.is_pooled:  # Firth's estimate has a ceiling where all are positive
            is_piled |= (self._thetas == self._thetas.max(axis=0)).mean(axis=0) > percentile.PILE
        if self._ran_to_infinity.mean() > _OFTEN:
            is_piled |= self.problem.mixture.is_coefficient
        return is_piled

    @property
    def method_label(self) -> str:
        return self.original.method_label

    @property
    def errors_label(self) -> str:
        return "bootstrap"

    def error_notes(self) -> Iterator[str]:
        yield from self.original.error_notes()
        mixture = self.problem.mixture
        total = len(self._replicates) + self.n_failed
        study = self.problem.study
        units = f"{study.n_groups} groups" if study.has_groups else study.units
        if self._clusters.count:
            units = f"{self._clusters.count} clusters"
        if self._clusters.n_strata > 1:
            units += " within strata"
        yield (
            f"Bootstrap: {total} resamples of {units}, of which {self.n_failed} failed and were "
            "left out."
        )
        if self.design_df < FEW_CLUSTERS - 1 or 0 < study.n_groups < FEW_CLUSTERS:
            yield (
                "With so few of them, percentile intervals are too short: unlike the original "
                "fit's, they make no allowance for that."
            )
        at_end = mixture.at_end_of_range(self._thetas).mean(axis=0) * ~self.uninformed
        shares = zip(mixture.names, at_end, strict=True)
        piled = [f"{name} ({share:.0%})" for name, share in shares if share > percentile.PILE]
        if ((self._piled_shares > percentile.PILE) & (at_end <= percentile.PILE)).any():
            piled.append("grades that are often empty in a class")
        if piled:
            yield (
                f"Replicates pile up on a boundary for {joined(piled)}, so the original fit's "
                "interval is shown there, and for whatever leans on that."
            )
        n_infinite = self._ran_to_infinity.sum()
        if n_infinite:
            errors = "the original fit's" if self._is_mostly_infinite else "from the others"
            yield (
                f"In {n_infinite} resamples a finite coefficient ran to infinity, so the "
                f"coefficients' standard errors are {errors}."
            )

    @property
    def cells_per_estimand(self) -> int:
        return max(len(self._replicates), super().cells_per_estimand)

    def methods(self, estimands: Estimands) -> tuple[str, ...]:
        return (*percentile.METHODS, *self.original.methods(estimands))

    @cached_property
    def _influence(self) -> tuple[Array, Array]:
        """Each kind of unit's effect on theta (the infinitesimal jackknife), and their counts."""
        units = sampling_units(self.problem.study, self._clusters.codes, self._clusters.strata)
        scores, counts = centred_scores(self.problem.likelihood, units, self.maximum.theta)
        return scores @ self.maximum.cov, counts

    def _working_replicates(self, estimands: Estimands) -> Array:
        """(n_fitted, n_estimands). An average over the sample is over each resample's own."""
        working = estimands.values(self._thetas)
        if self._average_shifts is None or not estimands.population.is_sample:
            return working
        slopes = estimands.slopes_in_averages(self.theta, list(self.problem.mixture.regressions))
        return (working + self._average_shifts @ slopes.T).clip(estimands.lower, estimands.upper)

    def _standard_errors(self, estimands: Estimands, working: Array, grad: Array) -> Array:
        se = percentile.standard_errors(estimands.shown(working))
        is_coefficient = estimands.is_linear & ~estimands.is_logit
        if self._ran_to_infinity.any() and is_coefficient.any():
            finite_se = percentile.standard_errors(working[~self._ran_to_infinity])
            if self._is_mostly_infinite:
                finite_se = self.by_likelihood.delta(estimands).se
            se = np.where(is_coefficient, finite_se, se)
        has_no_error = is_at_infinity(self.maximum, estimands, grad)
        if has_no_error.any():  # unless it varies with the covariates that are drawn
            has_no_error &= np.isnan(self.by_likelihood.delta(estimands).se)
        return np.where(has_no_error, np.nan, se)

    def _is_piled(self, estimands: Estimands, estimate: Array, working: Array, grad: Array) -> Mask:
        """Whether the replicates of each estimand, or of what it leans on, sit on a boundary."""
        is_piled = percentile.piled_up(estimands, estimate, working)
        leans = leans_on(self.maximum, grad, self._piled_parameters)
        leans |= leans_on_infinity(self.maximum, estimands, grad)
        return is_piled | can_be_profiled(self.maximum, leans & ~is_piled)

    def _of_part_of_sample(self, estimands: Estimands, alpha: float, method: str) -> Estimates:
        """The resamples' covariates were not kept, so the sandwich has to allow for those."""
        if method in percentile.METHODS:
            raise DataError(
                f"method={method!r} does not apply to a level whose covariates vary, under "
                "clusters or weights. Use 'auto', which is the sandwich's interval there."
            )
        return self.original.intervals(estimands, alpha, method)

    def intervals(self, estimands: Estimands, alpha: float, method: str) -> Estimates:
        if self._average_shifts is not None and estimands.population.members is not None:
            return self._of_part_of_sample(estimands, alpha, method)
        working = self._working_replicates(estimands)
        estimate, grad = estimands.linearise(self.theta)
        se = self._standard_errors(estimands, working, grad)
        table = Estimates.of(estimands.shown(estimate), se)
        table.df[:] = self.design_df
        if method in NORMAL_METHODS:
            with np.errstate(all="ignore"):
                half_width = quantile(alpha, self.design_df) * se / estimands.slope(estimate)
            table.offer(normal_limits(estimands, estimate, half_width, method))
            return table
        if method in ("auto", *percentile.METHODS):
            limits = percentile.limits(
                estimands, self.theta, working, alpha, method, lambda: self._influence
            )
            is_piled = self._is_piled(estimands, estimate, working, grad)
            percentile.fill(table, limits, estimands.all_if_any(is_piled), method)
        self._fall_back(table, estimands, alpha, method)
        return table

    def save(self, with_subjects: bool) -> Saved:
        return {
            "replicates": self._replicates,
            "ran_to_infinity": self._ran_to_infinity,
            "average_shifts": self._average_shifts,
            "n_failed": self.n_failed,
            "resampled_clusters": self._clusters.save(with_subjects),
        }


def _survey(fit: Fit, groups: Any, strata: Any) -> Clusters:
    """What is not given stays as it is in the fit."""
    subjects = fit.problem.study.subjects
    keywords = {"groups": groups, "strata": strata}
    for key, codes in (("groups", fit.survey.codes), ("strata", fit.survey.strata)):
        if keywords[key] is None and codes is not None:
            keywords[key] = pd.Series(codes, subjects.row_labels)
    if strata is None and not fit.survey.n_strata:
        del keywords["strata"]
    return read_survey(subjects, keywords)


def _count_failures(nrep: int, n_fitted: int) -> int:
    """It warns of any, and refuses if nearly all failed."""
    n_failed = nrep - n_fitted
    failure = (
        f"{n_failed} of {nrep} resamples failed: they did not converge, or lacked the subjects "
        "to estimate a parameter."
    )
    if n_fitted < 2:
        raise DataError(f"{failure} Merge rare levels, or use the profile intervals of the fit.")
    if n_failed:
        warn(
            f"{failure} They were left out, so the intervals may be too short.", ConvergenceWarning
        )
    return n_failed


def bootstrap(
    fit: Fit,
    nrep: int,
    groups: Any,
    strata: Any,
    *,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> Fit:
    """The arguments are those of the results' method.

    With a new design the original gets it too, since its intervals are fallen back on.
    """
    nrep = check_positive_integer(nrep, "nrep", 2)
    check_combinations(fit.features | {"bootstrap"})
    has_new_design = groups is not None or strata is not None
    options: dict[str, Any] = {"rng": rng, "n_jobs": n_jobs, "progress": progress}
    if isinstance(fit, WeightedFit):
        if has_new_design:
            fit, _ = TwoPhase(fit.problem, fit.method, _survey(fit, groups, strata), True).fit()
        params = resample_weighted(fit, nrep, **options)
        return WeightedBootstrap.from_fit(fit, params, _count_failures(nrep, len(params)))

    original = fit.original if isinstance(fit, DerivedFit) else fit
    assert isinstance(original, LikelihoodFit)
    if has_new_design:
        original = original.with_sandwich(_survey(original, groups, strata))
    thetas, ran_to_infinity, average_shifts = resample(original, nrep, **options)
    n_failed = _count_failures(nrep, len(thetas))
    return BootstrapFit(
        original,
        replicates=fit.problem.mixture.to_params(thetas),
        ran_to_infinity=ran_to_infinity,
        average_shifts=average_shifts if original.by_likelihood.is_robust else None,
        n_failed=n_failed,
        resampled_clusters=original.survey.save(with_subjects=True),
    )
