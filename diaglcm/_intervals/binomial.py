"""Intervals for a prevalence from one count: ``positive`` out of ``tested``; or from pools.

With known accuracy, an interval for the apparent prevalence is carried over by Rogan and Gladen's
formula. With validated accuracy, Lang and Reiczigel's interval adds the studies' own error.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special
from statsmodels.stats.proportion import proportion_confint

from .._arrays import TINY
from .._components.mixture import Mixture
from .._components.response import Rate
from .._fitting.closed_forms import rogan_gladen, stated_accuracy
from .._fitting.pool_counts import PoolCounts, score_limits
from .._likelihood.problem import Problem
from .._messages import warn
from .._types import Array
from ..exceptions import DataConflictWarning
from .normal import normal_quantile

#: A limit no further than this outside 0 to 1 is on the end but for rounding error.
_ROUNDING = 1e-12

_OF_ONE_COUNT = ("wilson", "exact", "blaker", "sterne")


def methods(problem: Problem) -> tuple[str, ...]:
    """Those that take the accuracy as known would hide a validation study's error."""
    study = problem.study
    if study.is_single_count:
        return ("lang-reiczigel",) if problem.mixture.validated else ("wald", *_OF_ONE_COUNT)
    if not study.is_pooled or study.designs or problem.mixture.size > 1:
        return ()
    return _OF_ONE_COUNT if len(_pool_counts(problem).size) == 1 else ("wilson",)


def default_method(problem: Problem) -> str | None:
    """With few positive pools and a perfect test, the profile covers far less than the score."""
    is_perfect = all(rate.stated.known == 1 for rate in problem.mixture.rates.values())
    return "wilson" if problem.study.is_pooled and is_perfect and methods(problem) else None


def _pool_counts(problem: Problem) -> PoolCounts:
    rows = problem.study.rows
    return PoolCounts.of(rows, rows.weights, *stated_accuracy(problem.mixture))


def _pooled_limits(problem: Problem, mle: float, alpha: float, method: str) -> Array:
    """With one size, any interval for the share of diseased pools is carried over to members."""
    counts = _pool_counts(problem)
    if method == "wilson":
        return np.array(score_limits(counts, mle, normal_quantile(alpha)))
    apparent = apparent_limits(problem.study.n_positive, problem.study.nobs, alpha, method)
    diseased = rogan_gladen(apparent, counts.se, counts.sp).clip(0, 1)
    with np.errstate(divide="ignore"):
        return -np.expm1(np.log1p(-diseased) / counts.size)


def prevalence_limits(
    problem: Problem, mle: float, alpha: float, method: str
) -> tuple[Array, Array]:
    """The lower and the upper limit by one of `methods`."""
    positive = problem.study.n_positive
    tested = problem.study.nobs
    se, sp = stated_accuracy(problem.mixture)
    if problem.study.is_pooled:
        limits = _pooled_limits(problem, mle, alpha, method)
    elif method == "lang-reiczigel":
        limits = _lang_reiczigel(positive, tested, alpha, problem.mixture)
    elif method == "wald":
        limits = _wald(positive, tested, alpha, se, sp)
    else:
        limits = rogan_gladen(apparent_limits(positive, tested, alpha, method), se, sp)
    lower, upper = limits.clip(0, 1)
    return lower, upper


# Normal approximations. Each returns the two limits, which may lie outside 0 to 1.


def _wald(positive: float, tested: int, alpha: float, se: float, sp: float) -> Array:
    """Rahme and Joseph's interval, from x / n +- z sqrt(a (1 - a) / n). NaN if it is empty.

    Here a is the apparent prevalence x / n, moved into the range that the accuracy allows.
    """
    apparent = positive / tested
    attainable = np.clip(apparent, 1 - sp, se)
    half_width = normal_quantile(alpha) * np.sqrt(attainable * (1 - attainable) / tested)
    lower = rogan_gladen(apparent - half_width, se, sp)
    upper = rogan_gladen(apparent + half_width, se, sp)
    if upper < -_ROUNDING or lower > 1 + _ROUNDING:
        warn(
            f"The Wald interval is empty: {positive:.0f} positive of {tested} fits no prevalence "
            f"if the sensitivity is {se:g} and the specificity {sp:g}. Check those values, or use "
            "the default interval, which is never empty.",
            DataConflictWarning,
        )
        return np.full(2, np.nan)
    return np.array([lower, upper])


def _smoothed_rate(rate: Rate) -> tuple[float, float]:
    """A rate and its variance, once a validation study gains one right and one wrong result."""
    if rate.stated.known is not None:
        return rate.stated.known, 0.0
    assert rate.stated.validation_counts is not None
    correct, total = rate.stated.validation_counts
    smoothed = (correct + 1) / (total + 2)
    return smoothed, smoothed * (1 - smoothed) / (total + 2)


def _lang_reiczigel(positive: float, tested: int, alpha: float, mixture: Mixture) -> Array:
    """Lang and Reiczigel's (2014) interval: p + shift +- z sqrt(variance) / (Se + Sp - 1).

    With n' = n + z^2, the apparent prevalence is a = (x + z^2 / 2) / n', and p is Rogan and
    Gladen's estimate from it and the smoothed rates. Then

        shift = 2 z^2 (p var(Se) - (1 - p) var(Sp))
        variance = a (1 - a) / n' + p^2 var(Se) + (1 - p)^2 var(Sp)
    """
    sensitivity, specificity = mixture.rates.values()
    se, se_variance = _smoothed_rate(sensitivity)
    sp, sp_variance = _smoothed_rate(specificity)
    youden = se + sp - 1
    if youden <= 0:  # smoothing has left the test no better than chance
        return np.array([0.0, 1.0])

    z = normal_quantile(alpha)
    size = tested + z**2
    apparent = (positive + z**2 / 2) / size
    p = (apparent + sp - 1) / youden
    centre = p + 2 * z**2 * (p * se_variance - (1 - p) * sp_variance)
    from_survey = apparent * (1 - apparent) / size
    from_validation = p**2 * se_variance + (1 - p) ** 2 * sp_variance
    half_width = z * np.sqrt(from_survey + from_validation) / youden
    return np.array([centre - half_width, centre + half_width])


# Intervals for a binomial proportion


def apparent_limits(positive: float, tested: float, alpha: float, method: str) -> Array:
    """The two limits by "wilson", "exact" (Clopper and Pearson), "blaker" or "sterne"."""
    negative = tested - positive
    if method in ("blaker", "sterne"):
        lower = _ExactTest(positive, tested, method).lower_limit(alpha)
        upper = 1 - _ExactTest(negative, tested, method).lower_limit(alpha)
        return np.array([lower, upper])
    statsmodels_name = "beta" if method == "exact" else method
    lower, upper = proportion_confint(positive, tested, alpha, statsmodels_name)
    return np.array([lower if positive > 0 else 0.0, upper if negative > 0 else 1.0])


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    """To full relative precision, however near 0 the root is."""
    return float(optimize.brentq(function, low, high, xtol=TINY, rtol=1e-14, maxiter=500))


@dataclass(frozen=True)
class _ExactTest:
    """Blaker's or Sterne's two-sided test of a proportion p, after x positives out of n.

    For p below x / n the p-value is P(X >= x) + P(X <= k), where k is the largest count in the
    lower tail that is as extreme as x, or -1 if none is. As p rises, k steps up.
    """

    x: float
    n: float
    method: str

    def upper_tail(self, p: float) -> float:
        """P(X >= x)."""
        return float(special.betainc(self.x, self.n - self.x + 1, p))

    def lower_tail(self, k: float, p: float) -> float:
        """P(X <= k)."""
        if k < 0:
            return 0.0
        return float(special.betaincc(k + 1, self.n - k, p))

    def pvalue(self, k: float, p: float) -> float:
        return self.upper_tail(p) + self.lower_tail(k, p)

    def step(self, k: float) -> float:
        """The p at which the count k becomes as extreme as x.

        For Blaker that is where P(X <= k) = P(X >= x). For Sterne it is where P(X = k) = P(X = x),
        so that logit(p) = log(C(n, k) / C(n, x)) / (x - k).
        """
        if k < 0:
            return 0.0
        if self.method == "blaker":
            return _root(lambda p: self.upper_tail(p) - self.lower_tail(k, p), 0, 1)
        x = self.x
        n = self.n
        log_ratio = special.betaln(x + 1, n - x + 1) - special.betaln(k + 1, n - k + 1)
        return float(special.expit(log_ratio / (x - k)))

    def first_accepted_step(self, alpha: float) -> float:
        """The smallest k whose step takes the p-value above alpha, by bisection."""
        rejected = -1.0
        accepted = self.x - 1  # here the two tails hold every count
        while accepted - rejected > 1:
            k = (rejected + accepted) // 2
            if self.pvalue(k, self.step(k)) > alpha:
                accepted = k
            else:
                rejected = k
        return accepted

    def lower_limit(self, alpha: float) -> float:
        """The smallest p that the test accepts.

        The p-value jumps up at each step, to peaks that rise with k, and is U-shaped between. So
        the limit is at the first peak above alpha, or at a crossing on the rising arm before it.
        """
        if self.x == 0:
            return 0.0
        k = self.first_accepted_step(alpha)
        peak = self.step(k)
        if self.pvalue(k - 1, peak) <= alpha:
            return peak
        return _root(lambda p: self.pvalue(k - 1, p) - alpha, self.step(k - 1), peak)
