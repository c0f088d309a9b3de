"""Standard errors, intervals and p-values of the differences in a pair's joint table."""

from functools import cached_property

import numpy as np

from ..._arrays import TINY
from ..._intervals.credible import posterior_pvalues, table_of_draws
from ..._intervals.estimates import Estimates, Limits
from ..._intervals.normal import NORMAL_METHODS, quantile, two_sided
from ..._messages import warn
from ..._types import Array, Mask
from ..fit import Fit
from .counts import PairCounts
from .joint_table import DISCORDANT, N_PAIRS, Differences
from .sampling_error import NEGLIGIBLE, SamplingError, seeded_by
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

#: A design effect this near 1 is 1 but for the solvers' tolerances.
_NO_EFFECT = 1e-4

#: The draws from a posterior. Their error in a 95% limit is about 0.01 standard deviations.
_N_DRAWS = 50_000


def _shares_verified(pair_counts: PairCounts, table: Array) -> Array:
    """By pair of results.

    A pair in which nobody was verified takes its classes from the model. It counts as verified,
    since the design effect holds the model's error. But a model that is certain has no error, and
    is then worth one subject.
    """
    verified = pair_counts.verified[:, :N_PAIRS].sum(axis=0)
    totals = np.maximum(verified + pair_counts.unverified[:N_PAIRS], 1)
    if_nobody = np.where(table.all(axis=0), 1, 1 / totals)
    return np.where(verified > 0, verified / totals, if_nobody)


class PairedInference(SamplingError):
    """That of two binary tests, whose small table also has a profile and a posterior."""

    def __init__(self, fit: Fit, pair_counts: PairCounts, differences: Differences) -> None:
        super().__init__(fit, pair_counts, differences)
        self._differences = differences
        self._likelihood = TableLikelihood(self.table, _shares_verified(pair_counts, self.table))

    # Design effects

    @cached_property
    def _mean_design_effect(self) -> float:
        """The mean over the shares of the table's entries (Rao and Scott 1981)."""
        total = self.table.sum()
        shares = self.table.ravel() / total
        gradients = ((np.eye(len(shares)) - shares[:, None]) / total).reshape(-1, 2, N_PAIRS)
        plain = self._likelihood.variances(gradients)
        actual = self.variances_from(*self.influences_on(gradients))
        varies = (shares > 0) & (shares < 1)
        return float(np.mean(actual[varies] / plain[varies])) if varies.any() else 1.0

    @cached_property
    def _design_effects(self) -> Array:
        """Each variance over that of the table alone, never below Kish's effect of the weights.

        It holds what clusters, missing results and the model of disease add. A difference that
        has no variance, as when the tests never disagree, gets the table's mean effect.
        """
        plain = self._likelihood.variances(self.gradients)
        has_none = plain < NEGLIGIBLE**2
        effects = self.variances / np.where(has_none, 1, plain)
        if has_none.any():
            effects[has_none] = self._mean_design_effect
        return np.maximum(effects, self._fit.problem.study.kish_effect)

    @cached_property
    def _missing_information(self) -> Array:
        """The share of each variance that comes of not verifying everyone."""
        slopes = self.slopes_in_counts(self.gradients)
        if_all_verified = (slopes**2 * self._pair_counts.counts).sum(axis=(1, 2))
        with np.errstate(invalid="ignore", divide="ignore"):
            return (1 - if_all_verified / self.variances).clip(0, 1)

    # Where Wald's interval is too short

    @property
    def _leans(self) -> Mask:
        """Which entries move each difference: (n_measures, 2, N_PAIRS)."""
        return abs(self.gradients) * self.table.sum() > NEGLIGIBLE

    @property
    def _leans_on_empty_entry(self) -> Mask:
        """A variance takes an empty entry as known to be empty."""
        return (self._leans & (self.table == 0)).any(axis=(1, 2))

    @property
    def _fewest_standing_in(self) -> float:
        """The least number of verified subjects in a discordant cell who stand for others too.

        The others are unverified or lack a result. The error of so few is often underestimated.
        """
        verified = self._pair_counts.verified[:, DISCORDANT].sum(axis=0)
        stand_in = self.table[:, DISCORDANT].sum(axis=0) > verified + _ANOTHER_SUBJECT
        return float(verified[stand_in].min(initial=np.inf))

    @cached_property
    def _n_units(self) -> Array:
        """(sum u^2)^2 / sum u^4, over the influences u, counts the units behind a variance."""
        influences, counts = self.influences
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
        is_certain = (self.table == 0) & (self._pair_counts.unverified[:N_PAIRS] > 0)
        return (self._leans & is_certain)[:, :, DISCORDANT].any(axis=(1, 2))

    def _profile(self, position: int, alpha: float, df: float) -> Limits:
        """The cut-off is the square of t's quantile, times the design effect."""
        effect = self._design_effects[position]
        difference = self._differences.only(position)
        deviance = effect * quantile(alpha, df) ** 2
        lower, upper = (self._likelihood.limit(difference, side, deviance) for side in (-1, 1))
        name = "scaled profile" if effect > 1 + _NO_EFFECT else "profile"
        if df < self.df:
            name = "adjusted profile"
        return Limits.named(np.array([lower]), np.array([upper]), name)

    def _likelihood_ratio_pvalue(self, position: int, df: float) -> float:
        if abs(self.estimates[position]) < NEGLIGIBLE**2:
            return 1.0
        deviance = self._likelihood.deviance_at_zero(self._differences.only(position))
        return float(two_sided(np.sqrt(deviance / self._design_effects[position]), df))

    # The table

    def frequentist(self, alpha: float, method: str) -> tuple[Estimates, Array]:
        """The table, and the p-values: Wald's, unless that fails or a profile is asked for."""
        se, limits = self.errors_and_limits(alpha, method)
        table = Estimates.of(self.estimates, se)
        table.fmi[:] = self._missing_information

        has_width = ~np.isnan(se) & (limits.upper > limits.lower)
        if method == "auto":
            table.offer(limits, has_width & ~self._is_sparse)
        elif method != "profile":
            table.offer(limits, has_width)
            self._warn_of_method(method, has_width)

        pvalues = two_sided(self.estimates / se, self.df)
        wald_fails = np.isnan(se) | self._takes_unverified_as_known
        wald_fails |= self._fewest_standing_in < _ENOUGH_FOR_TEST
        for j in np.flatnonzero(table.pending).tolist():
            if np.isnan(self.estimates[j]):  # 0 / 0, so the data allow anything
                table.put_limits(np.array([j]), Limits.named(-np.ones(1), np.ones(1), "profile"))
                continue
            df = self.df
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
        draws = self._likelihood.draws(_N_DRAWS, seeded_by(self._fit.params))
        values = self._differences.values(draws)
        mean = values.mean(axis=0)
        values = (mean + (values - mean) * np.sqrt(self._design_effects)).clip(-1, 1)
        return table_of_draws(values, alpha), posterior_pvalues(values)
