"""What every kind of interval has in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._estimation.em import interior
from .._inputs.accuracy import check_alpha
from .._inputs.table import listing
from .._likelihood.mixture import batches
from .._problem import Fit, Problem
from .._types import Array
from ..exceptions import DataError, _warn
from .quantities import LOGIT, RATIO, Quantities

NORMAL_METHODS = ("wald", "logit", "arcsine")


@dataclass
class Estimates:
    """Columns of a table of estimates, as the user sees them."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array
    method: Array
    fmi: Array

    @classmethod
    def blank(cls, size: int) -> Estimates:
        numbers = np.full((5, size), np.nan)
        return cls(*numbers[:4], method=np.full(size, "", dtype=object), fmi=numbers[4])  # type: ignore[misc]

    def put(self, where: Array | slice, other: Estimates) -> None:
        for name, values in vars(other).items():
            getattr(self, name)[where] = values

    def take(self, where: Array) -> Estimates:
        return Estimates(**{name: values[where] for name, values in vars(self).items()})

    def limit(self, where: Array | slice, limits: tuple[Array, Array], method: str | Array) -> None:
        self.lower[where], self.upper[where] = limits
        self.method[where] = method


def normal_quantile(alpha: float) -> float:
    return float(-special.ndtri(alpha / 2))


def transformed(method: str, working: Array) -> tuple[Array, Array]:
    """A value between 0 and 1 on the scale of ``method``, and the slope. Elsewhere, NaN."""
    x = np.where((working > 0) & (working < 1), working, np.nan)
    if method == "logit":
        return special.logit(x), 1 / (x * (1 - x))
    return np.arcsin(np.sqrt(x)), 0.5 / np.sqrt(x * (1 - x))


def untransformed(method: str, value: Array) -> Array:
    return special.expit(value) if method == "logit" else np.sin(value.clip(0, np.pi / 2)) ** 2


def normal_limits(
    quantities: Quantities, members: Array, working: Array, half_width: Array, method: str
) -> tuple[tuple[Array, Array], Array]:
    """Limits from a working value and half-width, NaN where undefined, and their methods.

    A coefficient, covariance or difference has no logit or arcsine, and gets Wald's interval; a
    ratio gets the log scale.
    """
    sides = np.array([[-1.0], [1.0]])
    shown, slope = quantities.shown(working, members), quantities.slope(working, members)
    ends = [quantities.shown(end[members], members) for end in (quantities.lower, quantities.upper)]
    with np.errstate(invalid="ignore"):
        limits = (shown + sides * half_width * slope).clip(*ends)
    unit, logit = quantities.unit[members], quantities.scale[members] == LOGIT
    if method != "wald":
        centre, stretch = transformed(method, np.where(logit, shown, working))
        other = untransformed(
            method, centre + sides * half_width * stretch * np.where(logit, slope, 1)
        )
        limits = np.where(unit | logit, other, limits)
    if method == "logit":
        limits = np.where(logit, special.expit(working + sides * half_width), limits)
    names = np.where(unit | logit, method, "wald")
    ratio = quantities.scale[members] == RATIO
    if method != "wald":  # the logit of r / (1 + r) is log r
        centre, stretch = transformed("logit", working)
        with np.errstate(over="ignore"):
            limits = np.where(ratio, np.exp(centre + sides * half_width * stretch), limits)
        names = np.where(ratio, "log", names)
    return (limits[0], limits[1]), names


class Inference(ABC):
    """Turns quantities into estimates with intervals, in the way that suits one fit."""

    batch_size = 100_000

    def __init__(self, problem: Problem, fit: Fit) -> None:
        self.problem, self.fit, self.layout = problem, fit, problem.layout

    @abstractmethod
    def methods(self, quantities: Quantities) -> tuple[str, ...]:
        """The methods that apply, besides "auto"."""

    @abstractmethod
    def intervals(
        self, quantities: Quantities, members: Array, alpha: float, method: str
    ) -> Estimates:
        """Rows that ``method`` cannot serve are left with an empty method."""

    def point(self, quantities: Quantities, members: Array) -> Array:
        return quantities.shown(quantities.values(self.fit.theta[None], members)[0], members)

    def _parts(self, quantities: Quantities) -> list[Array]:
        step = min(self.batch_size, 2_000_000 // self.layout.n_slots)
        return [np.arange(part.start, part.stop) for part in batches(len(quantities), step)]

    def estimate(self, quantities: Quantities) -> Array:
        parts = [self.point(quantities, members) for members in self._parts(quantities)]
        return np.concatenate([np.empty(0), *parts])

    def _known(self, quantities: Quantities, members: Array) -> Array:
        """Which quantities the stated values fix, whatever the data."""
        if all(rate.known is None for rate in self.layout.rates.values()):
            return np.zeros(len(members), dtype=bool)
        inside = np.where(self.layout.kinds == "coefficient", 0, self.fit.theta)
        inside = interior(self.layout, inside, 0.1 + 0.1 * np.cos(np.arange(len(inside))) ** 2)
        return ~(abs(quantities.linearise(inside, members)[1]) > 1e-13).any(1)

    def table(self, quantities: Quantities, alpha: float, method: str) -> Estimates:
        check_alpha(alpha)
        choices = ("auto", *self.methods(quantities))
        if method not in choices:
            raise DataError(
                f"method={method!r} does not apply to this fit and these quantities. Use one of "
                f"{listing(choices, 20)}."
            )
        table = Estimates.blank(len(quantities))
        for members in self._parts(quantities):
            known = self._known(quantities, members)
            if known.any():
                fixed, members = members[known], members[~known]
                value = Inference.point(self, quantities, fixed)
                table.estimate[fixed], table.se[fixed], table.fmi[fixed] = value, 0, 0
                table.limit(fixed, (value, value), "known")
            if len(members):
                table.put(members, self.intervals(quantities, members, alpha, method))
        unserved = np.flatnonzero(table.method == "")
        if len(unserved):
            table.put(unserved, self.intervals(quantities, unserved, alpha, "auto"))
            _warn(
                f"The {method} interval is undefined for {len(unserved)} estimates on or beyond "
                "the edge of its range, so they get the default: "
                f"{listing(sorted(set(table.method[unserved])))}."
            )
        if method == "auto":  # limits within rounding error of 0 or 1 must still be an interval
            tied = (table.lower >= table.upper) & (table.method != "known")
            table.lower[tied & (table.upper > 0)] *= 1 - 1e-15
            table.upper[tied & (table.upper == 0)] = 1e-16
        return table
