"""What a user has stated about a model, by position, and what probabilities allow of it."""

from dataclasses import dataclass

import numpy as np

from ._types import Array


@dataclass(frozen=True)
class Rate:
    """What is stated of one probability. With nothing stated, it is a free parameter."""

    known: float | None = None
    counts: tuple[float, float] | None = None  #: (correct, total) of a validation study
    width: int = 0  #: the number of logistic coefficients, if it has a formula

    @property
    def stated(self) -> float | None:
        """The known value, or the validation study's proportion."""
        return self.counts[0] / self.counts[1] if self.counts else self.known


@dataclass(frozen=True)
class Pair:
    """A covariance between two tests in one class. A ``value`` of None is estimated."""

    tests: tuple[int, int]
    cls: int
    value: float | None
    relative: bool


@dataclass(frozen=True)
class Effect:
    """A random effect. ``fixed`` holds stated loadings, by class and test."""

    tests: tuple[int, ...]
    per_test: bool
    by_class: bool
    fixed: tuple[tuple[float, ...], ...] | None = None


def upper_bound(a: Array | float, b: Array | float) -> Array:
    """The largest covariance that rates ``a`` and ``b`` allow."""
    return np.minimum(a, b) - a * b


def partner_range(covariance: float, rate: float) -> tuple[float, float]:
    """The rates that can have a positive ``covariance`` with a test of the given rate."""
    return covariance / (1 - rate), 1 - covariance / rate


def feasible_range(covariance: float) -> tuple[float, float]:
    """The rates that can have a positive ``covariance`` with some other test."""
    half = float(np.sqrt(0.25 - covariance))
    return 0.5 - half, 0.5 + half
