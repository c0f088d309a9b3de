"""One prevalence from pools of several sizes: the score statistic, and Firth's estimate.

With x of n pools of size m positive, and J = Se + Sp - 1,

    pi = Se - J (1 - p)^m        pi' = J m (1 - p)^(m - 1)        v = n pi'^2 / (pi (1 - pi))
    U  = sum of  pi' (x - n pi) / (pi (1 - pi))                   I = sum of v
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._arrays import TINY
from .._data.rows import Rows
from .._types import POSITIVE, Array

#: Roots are bracketed on a grid of -log(1 - p). It runs from where all the pools together expect
#: _RAREST diseased members, to where the smallest are healthy with a chance of exp(-_SUREST).
_RAREST = 1e-6
_SUREST = 30.0
_N_GRID = 300


class PoolCounts(NamedTuple):
    """Each array has an entry for each size."""

    size: Array
    positive: Array
    tested: Array
    se: float
    sp: float

    @classmethod
    def of(cls, rows: Rows, weights: Array, se: float, sp: float) -> PoolCounts:
        """``weights`` counts the members of each row."""
        by_row = rows.hierarchy.pool_size
        size, kind = np.unique(
            np.ones(len(rows)) if by_row is None else by_row, return_inverse=True
        )
        positive = np.bincount(kind, weights * (rows.results[:, 0] == POSITIVE)) / size
        tested = np.bincount(kind, weights) / size
        is_used = tested > 0
        return cls(size[is_used].astype(float), positive[is_used], tested[is_used], se, sp)

    def _score_and_shares(self, p: Array) -> tuple[Array, Array]:
        """U, and v for each size. Both the chances are sums, so neither loses digits near 0."""
        log_q = np.log1p(-np.asarray(p))[..., None]
        healthy = np.exp(self.size * log_q)
        diseased = -np.expm1(self.size * log_q)
        if_positive = self.se * diseased + (1 - self.sp) * healthy + TINY
        if_negative = (1 - self.se) * diseased + self.sp * healthy + TINY
        slope = (self.se + self.sp - 1) * self.size * np.exp((self.size - 1) * log_q)
        by_size = self.positive * (slope / if_positive)
        by_size -= (self.tested - self.positive) * (slope / if_negative)
        return by_size.sum(axis=-1), self.tested * (slope / if_positive) * (slope / if_negative)

    def score_z(self, p: Array) -> Array:
        """U / sqrt(I)"""
        score, shares = self._score_and_shares(p)
        return score / np.sqrt(shares.sum(axis=-1) + TINY)

    def firth_score(self, p: Array) -> Array:
        """U less  the sum of v (m - 1) / (2 I (1 - p))  (Hepworth and Biggerstaff 2017)."""
        score, shares = self._score_and_shares(p)
        return score - shares @ (self.size - 1) / (2 * (shares.sum(axis=-1) + TINY) * (1 - p))

    def grid(self, mle: float) -> Array:
        """Prevalences in order. The ``mle`` is among them, unless it lies beyond their ends."""
        ends = (_RAREST / (self.size @ self.tested), _SUREST / self.size.min())
        grid = -np.expm1(-np.geomspace(*ends, _N_GRID))
        return np.unique(np.append(grid, np.clip(mle, grid[0], grid[-1])))


def _root(function: Callable[[Array], Array], ends: Array) -> float:
    return float(optimize.brentq(function, *ends, xtol=TINY, rtol=1e-13))


def score_limits(counts: PoolCounts, mle: float, z: float) -> tuple[float, float]:
    """The ends of the set in which the score test accepts p. At size 1 they are Wilson's.

    If the data contradict the accuracy there may be no such p, and both are then the ``mle``.
    """

    def excess(p: Array) -> Array:
        return abs(counts.score_z(p)) - z

    grid = counts.grid(mle)
    accepted = np.flatnonzero(excess(grid) <= 0)
    if not len(accepted):
        return mle, mle
    first, last = accepted[[0, -1]]
    lower = 0.0 if first == 0 else _root(excess, grid[first - 1 : first + 1])
    upper = 1.0 if last == len(grid) - 1 else _root(excess, grid[last : last + 2])
    return min(lower, mle), max(upper, mle)


def firth_estimate(counts: PoolCounts, mle: float) -> float:
    """The correction is downward, so it is the first root below the ``mle``, or else 0."""
    if counts.size.max() == 1:
        return mle
    grid = counts.grid(mle)
    grid = grid[grid <= mle]
    rising = np.flatnonzero(counts.firth_score(grid) > 0)
    if not len(rising):
        return 0.0
    if rising[-1] == len(grid) - 1:
        return mle
    return _root(counts.firth_score, grid[rising[-1] : rising[-1] + 2])
