"""One prevalence p for the members of all pools. A pool of m is healthy with Q = (1 - p)^m."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import TINY
from .._types import DISEASED, HEALTHY, Array, Saved
from .constant_prevalence import ConstantPrevalence
from .contract import Expectation, Parameter, Scatter
from .pools import NO_NEGATIVES, Pooled
from .terms import FLOOR, Factor, FactorTerm, Term

#: The scan runs in steps of a third in log A, from where the largest pools are positive with a
#: chance of _LEAST_POSITIVE to where the smallest have an A of _MOST_EXPECTED.
_SCAN_STEP = 1 / 3
_LEAST_POSITIVE = 1e-3
_MOST_EXPECTED = 12.0


@dataclass(frozen=True, eq=False)
class PooledConstant(Pooled, ConstantPrevalence):
    saved_as = "pooled_constant"
    has_exact_em_step = False

    @cached_property
    def parameters(self) -> list[Parameter]:
        return [replace(super().parameters[0], scale_near_0=1 / self.largest)]

    def starts(self, probabilities: Array, scatter: Scatter) -> Array:
        return self.member_starts(probabilities)

    def scan(self) -> Array:
        """An imperfect test can read negative large pools as false, and so give two maxima."""
        low, high = np.log([_LEAST_POSITIVE / self.largest, _MOST_EXPECTED / self.smallest])
        return -np.expm1(-np.exp(np.arange(low, high, _SCAN_STEP)))[:, None]

    def plateaus(self, theta: Array) -> Array:
        return np.array([[0.5]])

    def past_plateau(self, theta: Array) -> Array:
        """Once every pool is as good as certainly positive, the likelihood is level up to p = 1."""
        n_healthy = (1 - theta) ** self.kinds.size @ self.kinds.copies
        return np.where(n_healthy[..., None] < NO_NEGATIVES, 1.0, theta)

    def term(self, theta: Array, order: int) -> Term:
        """Q has the derivatives  -m Q / q  and  m (m - 1) Q / q^2,  where q = 1 - p."""
        m = self.kinds.size.astype(float)
        q = np.maximum(1 - theta, FLOOR)
        log_q = np.log1p(-theta, out=np.log(q), where=theta < 1)
        log_healthy = m * log_q
        diseased = np.maximum(-np.expm1(log_healthy), FLOOR)
        return FactorTerm(
            {
                DISEASED: _factor(
                    np.log(diseased),
                    theta <= 0,
                    m * np.exp((m - 1) * log_q) / diseased,
                    -m * (m - 1) * np.exp((m - 2) * log_q) / diseased,
                ),
                HEALTHY: _factor(log_healthy, theta >= 1, -m / q, m * (m - 1) / q**2),
            }
        )

    def em_step(self, theta: Array, expectation: Expectation) -> Array:
        """The expected share of diseased members is p + p (1 - p) score / members."""
        members = self.rows.weights.sum() + TINY
        return (theta + theta * (1 - theta) * expectation.prevalence_score / members).clip(0, 1)

    def save(self) -> Saved:
        return self.save_sizes()

    @classmethod
    def restore(cls, saved: Saved) -> PooledConstant:
        return cls(smallest=saved["smallest"], largest=saved["largest"])


def _factor(log: Array, impossible: Array, first: Array, second: Array) -> Factor:
    """``first`` and ``second`` are the derivatives of the factor, over the factor."""

    def curvature(counts: Array) -> Array:
        return (counts * second).sum(axis=1)[:, None, None]

    return Factor(log, impossible, lambda: first[:, None], curvature)
