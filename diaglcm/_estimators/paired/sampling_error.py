"""The sampling error of functions of a pair's joint table: by influences, or by resampling."""

import zlib
from functools import cached_property
from typing import Protocol

import numpy as np

from ..._arrays import MEMORY_CELLS, batches
from ..._data.survey import read_survey
from ..._fitting.sampling import draw_weights, sampling_units
from ..._intervals import percentile
from ..._intervals.estimates import Limits
from ..._intervals.normal import NORMAL_METHODS, SIDES, normal_quantile, quantile
from ..._intervals.sandwich import corrected_counts
from ..._messages import warn
from ..._types import Array
from ...exceptions import ConvergenceWarning
from ..fit import Fit
from ..maximum_likelihood import DerivedFit, LikelihoodFit
from ..weighted import WeightedFit
from .counts import PairCounts

#: A smaller standard error, or slope times the number of subjects, is rounding error.
NEGLIGIBLE = 1e-6


class Functions(Protocol):
    """Differences between -1 and 1, as functions of a table."""

    def values(self, table: Array) -> Array:
        """(..., n_functions)"""

    def gradients(self, table: Array) -> Array:
        """At one table: (n_functions, 2, n_pairs)."""


def seeded_by(numbers: Array) -> np.random.Generator:
    """Seeded by a fit's own random numbers, so that the fit gives one answer on every call."""
    return np.random.default_rng(zlib.crc32(np.ascontiguousarray(numbers).tobytes()))


class SamplingError:
    def __init__(self, fit: Fit, pair_counts: PairCounts, functions: Functions) -> None:
        self._fit = fit
        self._pair_counts = pair_counts
        self._functions = functions
        study = pair_counts.study
        # The joint table has no effect for each group, so they count as clusters.
        self._survey = fit.survey
        if not fit.survey.count and not fit.survey.n_strata:
            self._survey = read_survey(study.subjects, {})
        self.df = self._survey.degrees_of_freedom(study.nobs)
        self._units = sampling_units(study, self._survey.codes, self._survey.strata)
        self.table = pair_counts.joint.complete(pair_counts.counts)
        self.estimates = functions.values(self.table)
        self.gradients = functions.gradients(self.table)

    def slopes_in_counts(self, gradients: Array) -> Array:
        pair_counts = self._pair_counts
        return pair_counts.joint.slopes_in_counts(gradients, self.table, pair_counts.counts)

    def influences_on(self, gradients: Array) -> tuple[Array, Array]:
        return self._pair_counts.influences(self.slopes_in_counts(gradients), self._units)

    @cached_property
    def influences(self) -> tuple[Array, Array]:
        return self.influences_on(self.gradients)

    def variances_from(self, influences: Array, counts: Array) -> Array:
        """The sum of squared influences, with the sandwich's small-sample factor."""
        fit = self._fit.original if isinstance(self._fit, DerivedFit) else self._fit
        use_correction = not isinstance(fit, LikelihoodFit | WeightedFit) or fit.use_correction
        return corrected_counts(self._units, counts, self._survey, use_correction) @ influences**2

    @cached_property
    def variances(self) -> Array:
        return self.variances_from(*self.influences)

    def _resample(self, fit_replicates: Array) -> Array:
        """The differences in as many new resamples: the fit's replicates hold no joint tables."""
        pair_counts = self._pair_counts
        rng = seeded_by(fit_replicates)
        nrep = len(fit_replicates) + self._fit.n_failed
        replicates = np.empty((nrep, len(self.estimates)))
        likelihood = self._fit.problem.likelihood
        for part in batches(nrep, MEMORY_CELLS // pair_counts.cells_per_resample):
            weights = draw_weights(likelihood, self._units, rng, part.stop - part.start)
            counts = pair_counts.resampled_counts(weights)
            replicates[part] = self._functions.values(pair_counts.joint.complete(counts))
        n_undefined = np.isnan(replicates[:, ~np.isnan(self.estimates)]).any(axis=1).sum()
        if n_undefined:
            warn(
                f"In {n_undefined} of {nrep} resamples a measure was undefined, for want of "
                "subjects. They were left out, so its interval may be too short.",
                ConvergenceWarning,
            )
        return replicates

    def _percentiles(self, replicates: Array, alpha: float, method: str) -> Limits:
        size = len(self.estimates)
        if method == "bca":
            acceleration = percentile.accelerations(*self.influences, np.eye(size))
            z = normal_quantile(alpha)
            levels = percentile.bca_levels(replicates, self.estimates, acceleration, z)
        else:
            levels = np.tile([[alpha / 2], [1 - alpha / 2]], size)
        lower, upper = percentile.quantiles(replicates, levels)
        return Limits.named(lower, upper, "bca" if method == "bca" else "percentile")

    def errors_and_limits(self, alpha: float, method: str) -> tuple[Array, Limits]:
        """Wald's or, after a bootstrap, the resamples'. An error of 0 is given as NaN."""
        se = np.sqrt(self.variances)
        fit_replicates = self._fit.replicates
        if fit_replicates is not None:
            replicates = self._resample(fit_replicates)
            se = percentile.standard_errors(replicates)
        se = np.where((se > NEGLIGIBLE) & ~np.isnan(self.estimates), se, np.nan)
        if fit_replicates is not None and method not in NORMAL_METHODS:
            return se, self._percentiles(replicates, alpha, method)
        lower, upper = (self.estimates + SIDES * quantile(alpha, self.df) * se).clip(-1, 1)
        return se, Limits.named(lower, upper, "wald")
