"""How the prevalence's design matrix changes with each covariate, in all the terms that hold it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._data.design import Design
from .._data.terms import CodedFactor, Factor
from .._types import Array
from ..exceptions import DataError

#: A numerical derivative's step is _STEP times the value's size, which is first clipped to between
#: _SMALLEST of the covariate's spread and all of it.
_STEP = 1e-6
_SMALLEST = 1e-4

#: A term has no slope if doubling the step changes the quotient by more than this share.
_UNSTEADY = 0.01

_INSTEAD = "Compare prevalence(population) at the values of your choice instead."

#: By factor, its columns (n, k) or its level numbers (n,).
Values = Mapping[Factor, Array]


class Change(NamedTuple):
    """Each array is a design matrix (n, n_columns), on the user's scale."""

    name: str
    direction: Array  #: the derivative in a measurement, or the whole move from 0 to 1
    start: Array | None  #: at 0, or at the reference level; None for a measurement


def _coded_factors(design: Design) -> Iterator[CodedFactor]:
    """Each use of a factor, in the order of the design's columns."""
    for term in design.terms:
        for block in term.blocks:
            yield from block


def _reference(design: Design, factor: Factor) -> int:
    """The number of the level that the formula codes as all 0, or else of the first."""
    for coded in _coded_factors(design):
        if coded.factor is factor and coded.contrast is not None:
            (zeros,) = np.nonzero(~coded.contrast.any(axis=1))
            if len(zeros):
                return int(zeros[0])
    return 0


def _check_separable(design: Design, columns: Mapping[str, pd.Series]) -> None:
    """Each covariate must be a measurement throughout, or belong to just one categorical factor."""
    for name, column in columns.items():
        users = [factor for factor in design.factors if name in factor.columns]
        if all(factor.levels is None for factor in users):
            if column.dtype.kind not in "biuf":
                raise DataError(
                    f"get_margeff() finds no slope in {name!r}, which {users[0].name!r} reads but "
                    "is not numeric. Compute that term as a column of the table."
                )
        elif len(users) > 1:
            raise DataError(
                f"get_margeff() cannot change {name!r} in both {users[0].name!r} and "
                f"{users[1].name!r}, since one of them takes it as categories. {_INSTEAD}"
            )


class Changes:
    """The design of some subjects, and what each covariate does to it.

    shares : (n,), each row's share of the subjects
    """

    def __init__(self, design: Design, columns: Mapping[str, pd.Series], shares: Array) -> None:
        design.check_portable()
        _check_separable(design, columns)
        self._design = design
        self._shares = shares
        numeric = [factor for factor in design.factors if factor.levels is None]
        #: The measurements as they were observed, and where the changes start from.
        self._observed = {
            name: columns[name].to_numpy(float) for f in numeric for name in f.columns
        }
        self._at = self._observed
        self._values = {factor: design.evaluate(factor, columns) for factor in design.factors}

    def hold_at_means(self) -> None:
        """Give everyone the mean of each measurement. Their categories stay."""
        self._at = {
            name: np.full(len(values), np.clip(self._shares @ values, values.min(), values.max()))
            for name, values in self._observed.items()
        }
        for name, values in self._at.items():
            self._values |= self._with(name, values)

    def matrix(self, changed: Values | None = None) -> Array:
        values = {**self._values, **(changed or {})}
        ones = np.ones(len(self._shares))
        products = (each for term in self._design.terms for each in term.multiplicands(values))
        return np.column_stack([np.prod([ones, *each], axis=0) for each in products])

    def _with(self, name: str, values: Array) -> dict[Factor, Array]:
        """The factors that read a measurement, when it has these values."""
        columns = {key: pd.Series(each) for key, each in (self._at | {name: values}).items()}
        users = [factor for factor in self._design.factors if name in factor.columns]
        return {factor: self._design.evaluate(factor, columns) for factor in users}

    def _quotient(self, name: str, step: Array) -> Array:
        """It stays within the observed range, beyond which a spline is undefined."""
        observed = self._observed[name]
        above = np.minimum(self._at[name] + step, observed.max())
        below = np.maximum(self._at[name] - step, observed.min())
        rise = self.matrix(self._with(name, above)) - self.matrix(self._with(name, below))
        return rise / (above - below)[:, None]

    def _has_steps(self, name: str) -> bool:
        """Whether a factor varies with the measurement, yet is level around every subject."""
        observed = self._observed[name]
        here = self._with(name, observed)
        nearby = self._with(name, observed + _STEP * (observed.mean() - observed))
        elsewhere = self._with(name, np.full(len(observed), observed.mean()))
        return any(
            np.array_equal(here[factor], nearby[factor])
            and not np.array_equal(here[factor], elsewhere[factor])
            for factor in here
        )

    def _slope(self, name: str) -> Change:
        spread = self._observed[name].std()
        step = _STEP * abs(self._at[name]).clip(_SMALLEST * spread, spread)
        slope = self._quotient(name, step)
        gap = abs(self._quotient(name, 2 * step) - slope).max(axis=0)
        if not (gap <= _UNSTEADY * abs(slope).max(axis=0)).all() or self._has_steps(name):
            raise DataError(
                f"get_margeff() finds no slope in {name!r}: a term of '~ {self._design.text}' "
                f"jumps, or is infinitely steep. {_INSTEAD}"
            )
        return Change(name, slope, None)

    def _move(self, name: str, start: Values, end: Values) -> Change:
        at_start = self.matrix(start)
        return Change(name, self.matrix(end) - at_start, at_start)

    def _of_levels(self, factor: Factor) -> Iterator[Change]:
        reference = _reference(self._design, factor)
        start = {factor: np.full(len(self._shares), reference)}
        for number, level in enumerate(factor.levels or []):
            if number != reference:
                end = {factor: np.full(len(self._shares), number)}
                yield self._move(f"{factor.name}[T.{level}]", start, end)

    def _of_measurement(self, name: str) -> Iterator[Change]:
        values = self._observed[name]
        if np.ptp(values) == 0:  # the constant of an array
            return
        if np.isin(values, (0, 1)).all():
            zeros = np.zeros(len(values))
            yield self._move(name, self._with(name, zeros), self._with(name, zeros + 1))
        else:
            yield self._slope(name)

    def __iter__(self) -> Iterator[Change]:
        """In the order of the design's columns. Each is built when it is asked for."""
        seen: set[str] = set()
        for factor in dict.fromkeys(coded.factor for coded in _coded_factors(self._design)):
            if factor.levels is not None:
                yield from self._of_levels(factor)
                continue
            for name in factor.columns:
                if name not in seen:
                    seen.add(name)
                    yield from self._of_measurement(name)
