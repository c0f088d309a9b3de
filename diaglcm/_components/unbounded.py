"""The coordinates x of the sampler and the priors: theta, stretched so that it has no bounds.

    between two bounds     theta = lower + (upper - lower) expit(x)
    with a lower bound     theta = lower + exp(x)
    without bounds         theta = x

So a probability has its logit, and a standard deviation its logarithm.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import TINY
from .._types import Array
from .terms import Evaluation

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
        self._has_logs = bool(self._is_log.any())
        self._lower = np.where(np.isfinite(lower), lower, 0.0)
        self._width = np.where(self._is_logit, upper - self._lower, 1.0)

    def at(self, x: Array) -> Point:
        share = special.expit(x)
        distance = self._width * share
        theta = np.where(self._is_logit, self._lower + distance, x)
        slope = np.where(self._is_logit, distance * (1 - share), 1.0)
        if self._has_logs:
            distance = np.exp(np.minimum(x, _LARGEST_LOG))
            theta = np.where(self._is_log, self._lower + distance, theta)
            slope = np.where(self._is_log, distance, slope)
        return Point(theta, slope)

    def carry(self, x: Array, log_density: Callable[[Array], Evaluation]) -> Evaluation:
        """A log density of theta, as that of x: it gains log(d theta / dx), up to a constant.

        x : (batch, n_params)
        """
        theta, slope = self.at(x)
        of_theta = log_density(theta)
        if_logit = special.log_expit(x) + special.log_expit(-x)
        log_slope = self._is_logit * if_logit + self._is_log * x
        log_slope_derivative = self._is_logit * (1 - 2 * special.expit(x)) + self._is_log
        value = of_theta.value + log_slope.sum(axis=1)
        return Evaluation(value, of_theta.score * slope + log_slope_derivative)

    def from_theta(self, theta: Array, margin: float) -> Array:
        """The inverse of `at`. A theta within ``margin`` of a bound is moved that far inside."""
        share = (theta - self._lower) / np.maximum(self._width, TINY)
        logit = special.logit(share.clip(margin, 1 - margin))
        log = np.log(np.where(self._is_log, share.clip(margin), 1.0))
        return np.select([self._is_logit, self._is_log], [logit, log], theta)
