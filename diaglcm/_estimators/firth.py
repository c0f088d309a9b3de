"""Firth's estimate of one prevalence from pools, which removes most of the upward bias."""

from __future__ import annotations

import numpy as np

from .._fitting.pool_counts import PoolCounts, firth_estimate
from .._likelihood.likelihood import Likelihood
from .._types import Array
from .adjusted import AdjustedFit


class FirthFit(AdjustedFit):
    saved_as = "firth"
    method_name = "firth"

    @property
    def method_label(self) -> str:
        return "Firth's estimate"

    @staticmethod
    def from_maxima(likelihood: Likelihood, theta: Array, weights: Array) -> Array:
        """Validated rates keep their maximum-likelihood values."""
        by_row = np.broadcast_to(
            likelihood.row_weights(weights), (len(theta), len(likelihood.rows))
        )
        rates = likelihood.mixture.typical_rates(theta)[..., 0]
        corrected = theta.copy()
        for point, own_weights, (se, sp) in zip(corrected, by_row, rates, strict=True):
            counts = PoolCounts.of(likelihood.rows, own_weights, se, sp)
            point[0] = firth_estimate(counts, point[0])
        return corrected
