"""Prevalence from one count: the adjusted MLE, and intervals mapped from the apparent rate."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special
from statsmodels.stats.proportion import proportion_confint

from .._likelihood.layout import Layout
from .._problem import Problem
from .._types import DISEASED, HEALTHY, Array
from ..exceptions import DataConflictWarning, _warn
from .estimates import normal_quantile

_MAPPED = ("wilson", "exact", "blaker", "sterne")


def methods(layout: Layout) -> tuple[str, ...]:
    """The mapped intervals take the accuracy as known, so they would hide a validation study."""
    return ("lang-reiczigel",) if layout.validated else ("wald", *_MAPPED)


def stated_accuracy(layout: Layout) -> tuple[float, float]:
    se, sp = (layout.rates[cls, 0].stated for cls in (DISEASED, HEALTHY))
    assert se is not None and sp is not None
    return se, sp


def apparent_prevalence(prevalence: Array | float, se: Array | float, sp: Array | float) -> Array:
    return np.asarray(prevalence * se + (1 - prevalence) * (1 - sp))


def adjusted_mle(theta: Array, positive: Array | float, tested: float, layout: Layout) -> Array:
    """Replace a prevalence of 0 or 1 in ``theta`` by Rahme and Joseph's adjusted estimate.

    Where too few are positive, the sample's own false-positive rate must have been below its
    usual value; it is replaced by its mean under a normal truncated at the apparent prevalence.
    """
    slots = layout.expand(theta)[0]
    se, sp = (slots[..., layout.slot[cls, 0]] for cls in (DISEASED, HEALTHY))

    def from_zero(apparent: Array, se: Array, sp: Array) -> Array:
        sd = np.sqrt(sp * (1 - sp) / tested)
        z = (apparent - (1 - sp)) / np.where(sd > 0, sd, 1)
        mills = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
        gap = np.maximum(sd * (z + mills), 0)  # the apparent rate less the truncated mean
        return gap / np.maximum(se - apparent + gap, 1e-300)

    apparent, adjusted = np.asarray(positive) / tested, theta.copy()
    prevalence = theta[..., 0]
    with np.errstate(over="ignore"):  # in the branch that is not chosen
        ends = from_zero(apparent, se, sp), 1 - from_zero(1 - apparent, sp, se)
    adjusted[..., 0] = np.select([prevalence <= 1e-12, prevalence >= 1 - 1e-12], ends, prevalence)
    return adjusted


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    return float(optimize.brentq(function, low, high, xtol=1e-300, rtol=1e-14, maxiter=500))


def _two_sided_lower(x: float, n: float, alpha: float, method: str) -> float:
    """The smallest rate that Blaker's or Sterne's test accepts.

    Below x / n the p-value is P(X >= x) + P(X <= k), where k steps up at known rates. It jumps
    up at each step, to peaks that rise with k, and is U-shaped between. So the limit is at the
    first peak above alpha, or at a crossing on the rising arm just before it.
    """
    if x == 0:
        return 0.0

    def above(rate: float) -> float:
        return float(special.betainc(x, n - x + 1, rate))

    def below(k: float, rate: float) -> float:
        return float(special.betaincc(k + 1, n - k, rate)) if k >= 0 else 0.0

    def step(k: float) -> float:
        if k < 0:
            return 0.0
        if method == "blaker":
            return _root(lambda rate: above(rate) - below(k, rate), 0, 1)
        odds = special.betaln(x + 1, n - x + 1) - special.betaln(k + 1, n - k + 1)
        return float(special.expit(odds / (x - k)))

    low, high = -1.0, x - 1
    while high - low > 1:
        k = (low + high) // 2
        low, high = (low, k) if above(rate := step(k)) + below(k, rate) > alpha else (k, high)
    peak = step(high)
    if above(peak) + below(low, peak) <= alpha:
        return peak
    return _root(lambda rate: above(rate) + below(low, rate) - alpha, step(low), peak)


def apparent_limits(x: float, n: float, alpha: float, method: str) -> tuple[float, float]:
    """An interval for a binomial proportion."""
    if method in ("blaker", "sterne"):
        return _two_sided_lower(x, n, alpha, method), 1 - _two_sided_lower(n - x, n, alpha, method)
    lower, upper = proportion_confint(x, n, alpha, "beta" if method == "exact" else method)
    return float(lower) if x else 0.0, float(upper) if x < n else 1.0


def _lang_reiczigel(x: float, n: float, z: float, layout: Layout) -> tuple[float, float]:
    rates, variances = list(stated_accuracy(layout)), [0.0, 0.0]
    for cls in (DISEASED, HEALTHY):
        if counts := layout.rates[cls, 0].counts:
            rates[cls] = (counts[0] + 1) / (counts[1] + 2)
            variances[cls] = rates[cls] * (1 - rates[cls]) / (counts[1] + 2)
    youden, size = sum(rates) - 1, n + z**2
    if youden <= 0:
        return 0.0, 1.0
    apparent = (x + z**2 / 2) / size
    p = (apparent + rates[HEALTHY] - 1) / youden
    centre = p + 2 * z**2 * (p * variances[DISEASED] - (1 - p) * variances[HEALTHY])
    variance = apparent * (1 - apparent) / size + np.dot([p**2, (1 - p) ** 2], variances)
    return centre - z * np.sqrt(variance) / youden, centre + z * np.sqrt(variance) / youden


def prevalence_limits(problem: Problem, alpha: float, method: str) -> tuple[Array, Array]:
    """One of `methods`, for a model whose data are a single count."""
    x, n, z = problem.tally.positive, problem.tally.nobs, normal_quantile(alpha)
    se, sp = stated_accuracy(problem.layout)
    if method == "lang-reiczigel":
        lower, upper = _lang_reiczigel(x, n, z, problem.layout)
    else:
        if method == "wald":
            possible = np.clip(x / n, 1 - sp, se)
            half = z * np.sqrt(possible * (1 - possible) / n)
            apparent = x / n - half, x / n + half
        else:
            apparent = apparent_limits(x, n, alpha, method)
        lower, upper = ((a - (1 - sp)) / (se + sp - 1) for a in apparent)
    if method == "wald" and (upper < -1e-12 or lower > 1 + 1e-12):
        _warn(
            f"The Wald interval is empty: {x:.0f} positive of {n} fits no prevalence if the "
            f"sensitivity is {se:g} and the specificity {sp:g}. Check those values, or use the "
            "default interval, which is never empty.",
            DataConflictWarning,
        )
        lower = upper = np.nan
    return np.clip(lower, 0, 1), np.clip(upper, 0, 1)
