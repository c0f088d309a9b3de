"""Standard errors, intervals and p-values of the differences in a pair's joint table."""

import zlib
from functools import cached_property

import numpy as np

from ..._arrays import MEMORY_CELLS, TINY, batches
from ..._data.survey import read_survey
from ..._fitting.sampling import draw_weights, sampling_units
from ..._intervals import percentile
from ..._intervals.credible import table_of_draws
from ..._intervals.estimates import Estimates, Limits
from ..._intervals.normal import NORMAL_METHODS, SIDES, normal_quantile, quantile, two_sided
from ..._intervals.sandwich import corrected_counts
from ..._messages import warn
from ..._types import Array, Mask
from ...exceptions import ConvergenceWarning
from ..fit import Fit
from ..maximum_likelihood import DerivedFit, LikelihoodFit
from .joint_table import DISCORDANT, N_PAIRS, Differences, complete, slopes_in_counts
from .mean_score import MeanScore
from .table_likelihood import TableLikelihood

#: Wald's interval needs about this many units behind the variance: for a difference in sensitivity
#: with everyone verified, so many diseased subjects on whom the tests disagree.
_ENOUGH_UNITS = 10

#: With fewer, the profile too is short, and its cut-off comes from t with two degrees of freedom a
#: unit. Counting no fewer units than this gives an empty entry the "rule of three" at 95%.
_LEAST_UNITS = 3

#: Wald's test rejects too often if fewer verified subjects than this stand for a discordant cell.
_ENOUGH_FOR_TEST = 5

#: A count that exceeds another by this much holds a further subject.
_ANOTHER_SUBJECT = 0.5

#: A smaller standard error, or slope times the number of subjects, is rounding error.
_NEGLIGIBLE = 1e-6

#: A design effect this near 1 is 1 but for the solvers' tolerances.
_NO_EFFECT = 1e-4

#: The draws from a posterior. Their error in a 95% limit is about 0.01 standard deviations.
_N_DRAWS = 50_000


def _generator(numbers: Array) -> np.random.Generator:
    """Seeded by a fit's own random numbers, so that the fit gives one answer on every call."""
    return np.random.default_rng(zlib.crc32(np.ascontiguousarray(numbers).tobytes()))


def _shares_verified(mean_score: MeanScore, table: Array) -> Array:
    """By pair of results.

    A pair in which nobody was verified takes its classes from the model. It counts as verified,
    since the design effect holds the model's error. But a model that is certain has no error, and
    is then worth one subject.
    """
    verified = mean_score.verified[:, :N_PAIRS].sum(axis=0)
    totals = np.maximum(verified + mean_score.unverified[:N_PAIRS], 1)
    if_nobody = np.where(table.all(axis=0), 1, 1 / totals)
    return np.where(verified > 0, verified / totals, if_nobody)


class PairedInference:
    def __init__(self, fit: Fit, mean_score: MeanScore, differences: Differences) -> None:
        self._fit = fit
        self._mean_score = mean_score
        self._differences = differences
        study = fit.problem.study
        # The joint table has no effect for each group, so they count as clusters.
        self._survey = fit.survey
        if not fit.survey.count and not fit.survey.n_strata:
            self._survey = read_survey(study.subjects, {})
        self._df = self._survey.degrees_of_freedom(study.nobs)
        self._units = sampling_units(study, self._survey.codes, self._survey.strata)
        self._table = complete(mean_score.counts)
        self.estimates = differences.values(self._table)
        self._gradients = differences.gradients(self._table)

        self._likelihood = TableLikelihood(self._table, _shares_verified(mean_score, self._table))

    # Standard errors

    def _influences_on(self, gradients: Array) -> tuple[Array, Array]:
        slopes = slopes_in_counts(gradients, self._table, self._mean_score.counts)
        return self._mean_score.influences(slopes, self._units)

    @cached_property
    def _influences(self) -> tuple[Array, Array]:
        return self._influences_on(self._gradients)

    def _variances_from(self, influences: Array, counts: Array) -> Array:
        """The sum of squared influences, with the sandwich's small-sample factor."""
        fit = self._fit.original if isinstance(self._fit, DerivedFit) else self._fit
        use_correction = not isinstance(fit, LikelihoodFit) or fit.use_correction
        return corrected_counts(self._units, counts, self._survey, use_correction) @ influences**2

    @cached_property
    def _variances(self) -> Array:
        return self._variances_from(*self._influences)

    @cached_property
    def _mean_design_effect(self) -> float:
        """The mean over the shares of the table's entries (Rao and Scott 1981)."""
        total = self._table.sum()
        shares = self._table.ravel() / total
        gradients = ((np.eye(len(shares)) - shares[:, None]) / total).reshape(-1, 2, N_PAIRS)
        plain = self._likelihood.variances(gradients)
        actual = self._variances_from(*self._influences_on(gradients))
        varies = (shares > 0) & (shares < 1)
        return float(np.mean(actual[varies] / plain[varies])) if varies.any() else 1.0

    @cached_property
    def _design_effects(self) -> Array:
        """Each variance over that of the table alone, never below Kish's effect of the weights.

        It holds what clusters, missing results and the model of disease add. A difference that
        has no variance, as when the tests never disagree, gets the table's mean effect.
        """
        plain = self._likelihood.variances(self._gradients)
        has_none = plain < _NEGLIGIBLE**2
        effects = self._variances / np.where(has_none, 1, plain)
        if has_none.any():
            effects[has_none] = self._mean_design_effect
        return np.maximum(effects, self._fit.problem.study.kish_effect)

    @cached_property
    def _missing_information(self) -> Array:
        """The share of each variance that comes of not verifying everyone."""
        slopes = slopes_in_counts(self._gradients, self._table, self._mean_score.counts)
        if_all_verified = (slopes**2 * self._mean_score.counts).sum(axis=(1, 2))
        with np.errstate(invalid="ignore", divide="ignore"):
            return (1 - if_all_verified / self._variances).clip(0, 1)

    # Where Wald's interval is too short

    @property
    def _leans(self) -> Mask:
        """Which entries move each difference: (n_measures, 2, N_PAIRS)."""
        return abs(self._gradients) * self._table.sum() > _NEGLIGIBLE

    @property
    def _leans_on_empty_entry(self) -> Mask:
        """A variance takes an empty entry as known to be empty."""
        return (self._leans & (self._table == 0)).any(axis=(1, 2))

    @property
    def _fewest_standing_in(self) -> float:
        """The least number of verified subjects in a discordant cell who stand for others too.

        The others are unverified or lack a result. The error of so few is often underestimated.
        """
        verified = self._mean_score.verified[:, DISCORDANT].sum(axis=0)
        stand_in = self._table[:, DISCORDANT].sum(axis=0) > verified + _ANOTHER_SUBJECT
        return float(verified[stand_in].min(initial=np.inf))

    @cached_property
    def _n_units(self) -> Array:
        """(sum u^2)^2 / sum u^4, over the influences u, counts the units behind a variance."""
        influences, counts = self._influences
        n_units = (counts @ influences**2) ** 2 / (counts @ influences**4 + TINY)
        return np.minimum(n_units, self._fewest_standing_in)

    @property
    def _is_sparse(self) -> Mask:
        return self._leans_on_empty_entry | (self._n_units < _ENOUGH_UNITS)

    @property
    def _takes_unverified_as_known(self) -> Mask:
        """Whether some on whom the tests disagree count as certainly not of a class that matters.

        That is so if they are unverified, and no verified subject like them was of that class.
        """
        is_certain = (self._table == 0) & (self._mean_score.unverified[:N_PAIRS] > 0)
        return (self._leans & is_certain)[:, :, DISCORDANT].any(axis=(1, 2))

    def _profile(self, position: int, alpha: float, df: float) -> Limits:
        """The cut-off is the square of t's quantile, times the design effect."""
        effect = self._design_effects[position]
        difference = self._differences.only(position)
        deviance = effect * quantile(alpha, df) ** 2
        lower, upper = (self._likelihood.limit(difference, side, deviance) for side in (-1, 1))
        name = "scaled profile" if effect > 1 + _NO_EFFECT else "profile"
        if df < self._df:
            name = "adjusted profile"
        return Limits.named(np.array([lower]), np.array([upper]), name)

    def _likelihood_ratio_pvalue(self, position: int, df: float) -> float:
        if abs(self.estimates[position]) < _NEGLIGIBLE**2:
            return 1.0
        deviance = self._likelihood.deviance_at_zero(self._differences.only(position))
        return float(two_sided(np.sqrt(deviance / self._design_effects[position]), df))

    # After a bootstrap

    def _resample(self, fit_replicates: Array) -> Array:
        """The differences in as many new resamples: the fit's replicates hold no joint tables."""
        rng = _generator(fit_replicates)
        nrep = len(fit_replicates) + self._fit.n_failed
        replicates = np.empty((nrep, len(self.estimates)))
        likelihood = self._fit.problem.likelihood
        for part in batches(nrep, MEMORY_CELLS // self._mean_score.cells_per_resample):
            weights = draw_weights(likelihood, self._units, rng, part.stop - part.start)
            counts = self._mean_score.resampled_counts(weights)
            replicates[part] = self._differences.values(complete(counts))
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
            acceleration = percentile.accelerations(*self._influences, np.eye(size))
            z = normal_quantile(alpha)
            levels = percentile.bca_levels(replicates, self.estimates, acceleration, z)
        else:
            levels = np.tile([[alpha / 2], [1 - alpha / 2]], size)
        lower, upper = percentile.quantiles(replicates, levels)
        return Limits.named(lower, upper, "bca" if method == "bca" else "percentile")

    # The table

    def _wald(self, se: Array, alpha: float) -> Limits:
        lower, upper = (self.estimates + SIDES * quantile(alpha, self._df) * se).clip(-1, 1)
        return Limits.named(lower, upper, "wald")

    def frequentist(self, alpha: float, method: str) -> tuple[Estimates, Array]:
        """The table, and the p-values: Wald's, unless that fails or a profile is asked for."""
        se = np.sqrt(self._variances)
        fit_replicates = self._fit.replicates
        if fit_replicates is not None:
            replicates = self._resample(fit_replicates)
            se = percentile.standard_errors(replicates)
        se = np.where((se > _NEGLIGIBLE) & ~np.isnan(self.estimates), se, np.nan)
        table = Estimates.of(self.estimates, se)
        table.fmi[:] = self._missing_information

        limits = self._wald(se, alpha)
        if fit_replicates is not None and method not in NORMAL_METHODS:
            limits = self._percentiles(replicates, alpha, method)
        has_width = ~np.isnan(se) & (limits.upper > limits.lower)
        if method == "auto":
            table.offer(limits, has_width & ~self._is_sparse)
        elif method != "profile":
            table.offer(limits, has_width)
            self._warn_of_method(method, has_width)

        pvalues = two_sided(self.estimates / se, self._df)
        wald_fails = np.isnan(se) | self._takes_unverified_as_known
        wald_fails |= self._fewest_standing_in < _ENOUGH_FOR_TEST
        for j in np.flatnonzero(table.pending).tolist():
            if np.isnan(self.estimates[j]):  # 0 / 0, so the data allow anything
                table.put_limits(np.array([j]), Limits.named(-np.ones(1), np.ones(1), "profile"))
                continue
            df = self._df
            if method != "profile":
                df = min(df, 2 * max(self._n_units[j], _LEAST_UNITS))
            table.put_limits(np.array([j]), self._profile(j, alpha, df))
            if method == "profile" or wald_fails[j]:
                pvalues[j] = self._likelihood_ratio_pvalue(j, df)
        return table, pvalues

    def _warn_of_method(self, method: str, has_width: Mask) -> None:
        if not has_width.all():
            warn(
                f"The {method} interval is undefined for {(~has_width).sum()} differences that "
                "have no standard error, so they get the default: the profile."
            )
        elif method not in NORMAL_METHODS and self._leans_on_empty_entry.any():
            warn(
                "An entry of the two tests' joint table is empty, and so is empty in every "
                f"resample. A {method} interval is then too short; method='auto' uses the profile."
            )

    def posterior(self, alpha: float) -> tuple[Estimates, Array]:
        """The table's own posterior. A p-value is twice the probability of the rarer sign."""
        draws = self._likelihood.draws(_N_DRAWS, _generator(self._fit.params))
        values = self._differences.values(draws)
        mean = values.mean(axis=0)
        values = (mean + (values - mean) * np.sqrt(self._design_effects)).clip(-1, 1)
        n_rarer = np.minimum((values <= 0).sum(axis=0), (values >= 0).sum(axis=0))
        return table_of_draws(values, alpha), np.minimum(2 * (n_rarer + 1) / (_N_DRAWS + 1), 1)
