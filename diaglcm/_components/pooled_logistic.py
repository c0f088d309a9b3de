"""Pools whose members' prevalence is logistic in covariates (Vansteelandt et al. 2000).

    A   = sum over the members of  softplus(x beta)
    A'  = sum of  p x
    A'' = sum of  p (1 - p) x x'

A pool is healthy with Q = exp(-A), and diseased with P = 1 - Q.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from .._data.rows import distinct_rows
from .._jet import FIRST
from .._types import DISEASED, HEALTHY, Array, Mask, Saved
from .contract import Scatter
from .logistic_prevalence import LogisticPrevalence
from .pools import NO_NEGATIVES, Pooled
from .terms import FLOOR, Factor, FactorTerm, Term, weighted_products

#: Where all pools are certainly positive, the members' logit is raised by this much.
_TO_INFINITY = 30.0

#: Sizes that differ by less than this factor give one maximum.
_UNLIKE = 3

#: More distinct rows than this are those of a measurement, and move together.
_MOST_LEVELS = 60

#: A whitened cross-product with a smaller eigenvalue is singular, and a smaller change is none.
_SINGULAR = 1e-11
_NO_CHANGE = 1e-6


@dataclass(frozen=True, eq=False)
class PooledLogistic(Pooled, LogisticPrevalence):
    saved_as = "pooled_logistic"

    @cached_property
    def origin(self) -> Array:
        """There a pool of the mean size expects one diseased member."""
        kinds = self.kinds
        return -np.log(np.average(kinds.size, weights=kinds.copies)) * self.centre

    def starts(self, probabilities: Array, scatter: Scatter) -> Array:
        return special.logit(self.member_starts(probabilities)) * self.centre + scatter.normal / 2

    def _with_each_level_at(self, theta: Array, logits: Array) -> Array:
        """Theta with all the rows, and then each distinct one alone, moved to each logit."""
        together = logits[:, None] * self.centre
        _, examples = distinct_rows([self.design])
        if len(examples) > _MOST_LEVELS:
            return together
        levels = self.design[examples]
        is_moved = np.eye(len(levels), dtype=bool)
        present = (levels @ theta).clip(-_TO_INFINITY, _TO_INFINITY)
        wanted = np.vstack([np.where(is_moved, logit, present) for logit in logits])
        return np.vstack([together, wanted @ linalg.pinv(levels).T])

    def neighbours(self, theta: Array) -> Array:
        """Each level of a factor can have two maxima, as in `PooledConstant.scan`.

        They lie near where half of the largest pools are positive, and half of the smallest.
        """
        if self.largest < _UNLIKE * self.smallest:
            return super().neighbours(theta)
        ends = self.member_starts(np.full((2, 1), 0.5))
        return self._with_each_level_at(theta, special.logit(ends.ravel()))

    def plateaus(self, theta: Array) -> Array:
        return self._with_each_level_at(theta, np.zeros(1))

    def term(self, theta: Array, order: int) -> Term:
        kinds = self.kinds
        x = self.design.T
        logit = theta @ x
        softplus = np.maximum(logit, 0) + np.log1p(np.exp(-abs(logit)))
        total = kinds.add_up(kinds.members * softplus)
        diseased = np.maximum(-np.expm1(-total), FLOOR)
        if order >= FIRST:
            expected = kinds.members * np.exp(logit - softplus)  # of diseased members, by row
            slopes = kinds.add_up(expected[:, None] * x)
            odds_against = np.exp(-total) / diseased

        def bend(counts: Array) -> Array:
            """The sum of  counts (A' A' - A''),  which is that of counts Q'' / Q."""
            by_row = counts[:, kinds.of_row] * expected * np.exp(-softplus)
            return weighted_products(slopes, counts, slopes) - (by_row[:, None] * x) @ self.design

        if_diseased = Factor(
            np.log(diseased),
            False,
            slopes=lambda: odds_against[:, None] * slopes,
            curvature=lambda counts: -bend(counts * odds_against),
        )
        if_healthy = Factor(-total, False, slopes=lambda: -slopes, curvature=bend)
        return FactorTerm({DISEASED: if_diseased, HEALTHY: if_healthy})

    # A pool is certainly positive long before its members are

    @cached_property
    def _certain_logits(self) -> Array:
        """By row, the logit above which its members alone make their pool as good as certain."""
        total = np.log(self.kinds.copies.sum() / NO_NEGATIVES)
        return np.log(np.expm1(total / self.kinds.members))

    def may_saturate(self, theta: Array) -> Mask:
        at_origin = (self.design @ self.origin).max()
        highest = at_origin + abs(theta - self.origin) @ self._largest_entries
        return super().may_saturate(theta) | (highest > self._certain_logits.min())

    def is_saturated(self, theta: Array) -> Mask:
        return super().is_saturated(theta) | (theta @ self.design.T > self._certain_logits)

    def settle(self, theta: Array, steepness: Array, negligible: Array | float = 1e-7) -> Array:
        """Take the members of certain pools on to a prevalence of 1, if no other row moves.

        The step s solves  X s = _TO_INFINITY  for their rows, and  X s = 0  for the unsaturated.
        """
        is_certain = self.design @ theta > self._certain_logits
        if not is_certain.any():
            return theta
        is_saturated = self.is_saturated(theta)
        others = self.design[~is_saturated]
        values, vectors = linalg.eigh(others.T @ others / len(self.design))
        free = vectors[:, values < _SINGULAR]
        if not free.size:
            return theta
        rise = _TO_INFINITY * is_certain[is_saturated]
        step = free @ linalg.lstsq(self.design[is_saturated] @ free, rise)[0]
        outward = np.where(is_certain, 1, -1) * (self.design @ step)
        return theta + step if (outward > -_NO_CHANGE).all() else theta

    def save(self) -> Saved:
        return super().save() | self.save_sizes()

    @classmethod
    def restore(cls, saved: Saved) -> PooledLogistic:
        sizes = {"smallest": saved["smallest"], "largest": saved["largest"]}
        return cls(terms=tuple(saved["terms"]), root=saved["root"], **sizes)
