"""The delta method, and intervals that are symmetric on some scale."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._estimands.estimands import Estimands
from .._types import Array
from .estimates import Limits

NORMAL_METHODS = ("wald", "logit", "arcsine")

#: Multiplies a half-width, to give the lower and the upper limits as two rows.
SIDES = np.array([[-1.0], [1.0]])


def normal_quantile(alpha: float) -> float:
    return float(-special.ndtri(alpha / 2))


def quantile(alpha: float, df: float) -> float:
    """That of t, which with infinite degrees of freedom is the normal's."""
    return normal_quantile(alpha) if np.isinf(df) else float(-special.stdtrit(df, alpha / 2))


def two_sided(statistic: Array, df: Array | float = np.inf) -> Array:
    """The p-values of t statistics, or with infinite degrees of freedom of z statistics."""
    size = abs(statistic)
    return 2 * np.where(np.isinf(df), special.ndtr(-size), special.stdtr(df, -size))


def variances(grad: Array, cov: Array) -> Array:
    """g' cov g for each line g of ``grad``."""
    return np.einsum("mp,mp->m", grad @ cov, grad).clip(0)


class Delta(NamedTuple):
    """Estimands on their working scale, made linear at the estimate."""

    value: Array
    se: Array  #: NaN on the boundary
    grad: Array  #: (n_estimands, n_params)

    def take(self, chosen: Array) -> "Delta":
        return Delta(*(part[chosen] for part in self))


def delta_method(estimands: Estimands, theta: Array, cov: Array) -> Delta:
    value, grad = estimands.linearise(theta)
    se = np.sqrt(variances(grad, cov))
    is_inside = (value > estimands.lower) & (value < estimands.upper)
    return Delta(value, np.where(is_inside & (se > 0), se, np.nan), grad)


def transformed(method: str, proportion: Array) -> tuple[Array, Array]:
    """A proportion on the scale of ``method``, and the slope. At 0 and 1, and beyond, NaN."""
    p = np.where((proportion > 0) & (proportion < 1), proportion, np.nan)
    if method == "logit":
        return special.logit(p), 1 / (p * (1 - p))
    return np.arcsin(np.sqrt(p)), 0.5 / np.sqrt(p * (1 - p))


def untransformed(method: str, value: Array) -> Array:
    if method == "logit":
        return special.expit(value)
    return np.sin(value.clip(0, np.pi / 2)) ** 2


def _symmetric(method: str, proportion: Array, half_width: Array) -> Array:
    """Both limits on the scale of ``method``: (2, n_estimands)."""
    centre, slope = transformed(method, proportion)
    return centre + SIDES * half_width * slope


def _wald(estimands: Estimands, working: Array, half_width: Array) -> Limits:
    lowest = estimands.shown(estimands.lower)
    highest = estimands.shown(estimands.upper)
    with np.errstate(invalid="ignore"):
        limits = estimands.shown(working) + SIDES * half_width * estimands.slope(working)
    lower, upper = limits.clip(lowest, highest)
    return Limits.named(lower, upper, "wald")


def _of_proportions(method: str, working: Array, half_width: Array) -> Limits:
    lower, upper = untransformed(method, _symmetric(method, working, half_width))
    return Limits.named(lower, upper, method)


def _of_logits(method: str, logit: Array, half_width: Array) -> Limits:
    if method == "logit":
        lower, upper = special.expit(logit + SIDES * half_width)
        return Limits.named(lower, upper, method)
    p = special.expit(logit)
    return _of_proportions(method, p, half_width * p * special.expit(-logit))


def _of_ratios(working: Array, half_width: Array) -> Limits:
    """The logit of r / (1 + r) is log r."""
    with np.errstate(over="ignore"):
        lower, upper = np.exp(_symmetric("logit", working, half_width))
    return Limits.named(lower, upper, "log")


def normal_limits(estimands: Estimands, working: Array, half_width: Array, method: str) -> Limits:
    """Limits by one of NORMAL_METHODS, from values and half-widths on the working scale.

    A coefficient, covariance or difference has no logit or arcsine, and gets Wald's interval. A
    ratio gets the log scale.
    """
    limits = _wald(estimands, working, half_width)
    if method == "wald":
        return limits
    limits = _of_proportions(method, working, half_width).where(estimands.is_proportion, limits)
    if estimands.is_logit.any():
        limits = _of_logits(method, working, half_width).where(estimands.is_logit, limits)
    if estimands.is_ratio.any():
        limits = _of_ratios(working, half_width).where(estimands.is_ratio, limits)
    return limits
