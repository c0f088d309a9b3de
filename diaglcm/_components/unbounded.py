"""The coordinates x of the sampler and the priors: theta, stretched so that it has no bounds.

    between two bounds     theta = lower + (upper - lower) expit(x)
    with a lower bound     theta = lower + exp(x)
    without bounds         theta = x

So a probability has its logit, and a standard deviation its logarithm.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import TINY
from .._types import Array

#: The exponential of a larger number is beyond any use, and its square would overflow.
_LARGEST_LOG = 300.0


class Point(NamedTuple):
    """Theta at some x. Each array is (..., n_params), like x."""

    theta: Array
    slope: Array  #: d theta / dx


class UnboundedScale:
    """``lower`` and ``upper`` are the bounds of theta: (n_params,)."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self._is_logit = np.isfinite(lower) & np.isfinite(upper)
        self._is_log = np.isfinite(lower) & ~np.isfinite(upper)
        self._lower = np.where(np.isfinite(lower), lower, 0.0)
        self._width = np.where(self._is_logit, upper - self._lower, 1.0)

    def at(self, x: Array) -> Point:
        share = special.expit(x)
        distance = self._width * share
        theta = self._lower + distance
        slope = distance * (1 - share)
        if not self._is_logit.all():
            theta = np.where(self._is_logit, theta, x)
            slope = np.where(self._is_logit, slope, 1.0)
        if self._is_log.any():
            distance = np.exp(np.minimum(x, _LARGEST_LOG))
            theta = np.where(self._is_log, self._lower + distance, theta)
            slope = np.where(self._is_log, distance, slope)
        return Point(theta, slope)

    def log_slope(self, x: Array) -> tuple[Array, Array]:
        """log(d theta / dx), which a density of theta gains on this scale, and its derivative."""
        if_logit = np.log(self._width + TINY) + special.log_expit(x) + special.log_expit(-x)
        kinds = [self._is_logit, self._is_log]
        value = np.select(kinds, [if_logit, x], 0.0)
        derivative = np.select(kinds, [1 - 2 * special.expit(x), 1.0], 0.0)
        return value, derivative

    def from_theta(self, theta: Array, margin: float) -> Array:
        """The inverse of `at`. A theta within ``margin`` of a bound is moved that far inside."""
        share = (theta - self._lower) / np.maximum(self._width, TINY)
        logit = special.logit(share.clip(margin, 1 - margin))
        log = np.log(share.clip(margin))
        return np.select([self._is_logit, self._is_log], [logit, log], theta)
