"""A table of estimates, as the user sees them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._types import Array, Mask


class Limits(NamedTuple):
    """Intervals, and the name of each one's method. They are NaN where it is undefined."""

    lower: Array
    upper: Array
    method: Array

    @classmethod
    def named(cls, lower: Array, upper: Array, method: str) -> Limits:
        return cls(lower, upper, np.full(len(lower), method, dtype=object))

    def take(self, chosen: Array) -> Limits:
        return Limits(*(column[chosen] for column in self))

    def where(self, keep: Mask, otherwise: Limits) -> Limits:
        return Limits(*(np.where(keep, a, b) for a, b in zip(self, otherwise, strict=True)))


@dataclass
class Estimates:
    """The columns. A row whose ``method`` is empty has no interval yet."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array
    method: Array
    fmi: Array  #: the fraction of missing information, after imputation
    df: Array  #: of a t interval; infinite for any other

    @classmethod
    def blank(cls, size: int) -> Estimates:
        estimate, se, lower, upper, fmi = np.full((5, size), np.nan)
        method = np.full(size, "", dtype=object)
        return cls(estimate, se, lower, upper, method, fmi, np.full(size, np.inf))

    @classmethod
    def of(cls, estimate: Array, se: Array) -> Estimates:
        table = cls.blank(len(estimate))
        table.estimate[:] = estimate
        table.se[:] = se
        return table

    @property
    def pending(self) -> Mask:
        return self.method == ""

    @property
    def limits(self) -> Limits:
        return Limits(self.lower, self.upper, self.method)

    def take(self, chosen: Array) -> Estimates:
        return Estimates(**{name: column[chosen] for name, column in vars(self).items()})

    def put(self, chosen: Array | slice, other: Estimates) -> None:
        for name, column in vars(other).items():
            getattr(self, name)[chosen] = column

    def put_limits(self, chosen: Array | slice, limits: Limits) -> None:
        """``limits`` has an entry for each chosen row."""
        self.lower[chosen] = limits.lower
        self.upper[chosen] = limits.upper
        self.method[chosen] = limits.method

    def offer(self, limits: Limits, to: Mask | bool = True) -> None:
        """Give these limits, where they are defined, to the pending rows among ``to``."""
        chosen = to & self.pending & ~np.isnan(limits.lower)
        self.put_limits(chosen, limits.take(chosen))
