"""What probabilities allow of a covariance e between two tests with rates a and b.

No cell of their table may be negative, so 0 <= e <= min(a (1 - b), b (1 - a)).
"""

from typing import TypeVar

import numpy as np
from scipy import special

from .._arrays import outer
from .._jet import Jet
from .._types import Array
from .terms import FLOOR

Number = TypeVar("Number", float, Array, Jet)

#: The bound when both rates are a half, which is the largest.
MAX_COVARIANCE = 0.25

#: The bound has a kink where the two rates are equal, on which Newton's method would stall. It
#: is rounded off by a power mean of this order: 7 parts in a million too low on the kink, and
#: exact once the two discordant cells differ by 0.04%.
_SHARPNESS = 1e5

#: With both discordant cells below this, both rates are 0 or 1, and the bound is flat.
_CORNER = 1e-14


def upper_bound(a: Array | float, b: Array | float) -> Array:
    """The largest covariance that the rates allow."""
    return np.minimum(a, b) - a * b


def partner_range(covariance: float, rate: Number) -> tuple[Number, Number]:
    """The rates that can have a positive ``covariance`` with a test of the given rate."""
    return covariance / (1 - rate), 1 - covariance / rate


def feasible_range(covariance: float) -> tuple[float, float]:
    """The rates that can have a positive ``covariance`` with some other test."""
    half_width = float(np.sqrt(MAX_COVARIANCE - covariance))
    return 0.5 - half_width, 0.5 + half_width


def smooth_upper_bound(a: Jet, b: Jet) -> Jet:
    """`upper_bound` with derivatives: m = (u^-k + v^-k)^(-1/k) of the discordant cells u and v.

    With s = u^-k / (u^-k + v^-k), the slope in u is s^(1 + 1/k), and in v it is the same of 1 - s.
    The Hessian in log(u / v) is -(k + 1) m s (1 - s).
    """
    u = a * (1 - b)
    v = b * (1 - a)
    floored_u = np.maximum(u.value, FLOOR)
    floored_v = np.maximum(v.value, FLOOR)
    gap = _SHARPNESS * np.log(floored_v / floored_u)
    share_u = special.expit(gap)
    share_v = special.expit(-gap)
    rounding = np.maximum(share_u, share_v) ** (1 / _SHARPNESS)
    value = np.minimum(u.value, v.value) * rounding

    has_slope = np.maximum(floored_u, floored_v) >= _CORNER
    slope_u = has_slope * share_u ** (1 + 1 / _SHARPNESS)
    slope_v = has_slope * share_v ** (1 + 1 / _SHARPNESS)
    tangent = u * slope_u + v * slope_v
    if tangent.hess is None:
        return Jet(value, tangent.grad, None)

    log_ratio_grad = u.grad / floored_u[..., None] - v.grad / floored_v[..., None]
    bend = has_slope * (_SHARPNESS + 1) * value * share_u * share_v
    kink = outer(bend[..., None] * log_ratio_grad, log_ratio_grad)
    return Jet(value, tangent.grad, tangent.hess - kink)
