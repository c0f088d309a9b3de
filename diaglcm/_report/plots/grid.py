"""The points at which a curve is drawn: along a covariate, or over assumed prevalences."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._data.study import Study
from ..._data.subjects import Subjects
from ..._messages import suggestion
from ..._types import Array
from ...exceptions import DataError

_N_POINTS = 41

#: More curves with their bands cannot be told apart.
_MOST_CURVES = 12

#: Assumed prevalences are sin^2 of evenly spaced angles, and so crowd towards 0 and 1, where
#: predictive values change fastest. The angles stop this short of the ends.
_END_ANGLE = 0.02


@dataclass(frozen=True)
class Grid:
    """The horizontal axis of a curve. ``exog`` and ``prevalence`` are as for ``predict``."""

    label: str
    x: Array
    exog: pd.DataFrame | None = None
    prevalence: Array | None = None
    is_factor: bool = False
    held: tuple[str, ...] = ()  #: the other covariates, such as "sex = f"
    level: str = ""  #: that of ``by``, likewise


def over_prevalences(prevalences: Any = None) -> Grid:
    if prevalences is None:
        angles = np.linspace(_END_ANGLE, np.pi / 2 - _END_ANGLE, _N_POINTS)
        prevalences = np.sin(angles) ** 2
    x = np.asarray(prevalences)
    return Grid("Assumed prevalence", x, prevalence=x)


class _Covariate:
    """How the subjects are spread over one covariate."""

    def __init__(self, subjects: Subjects, name: str, is_label: bool) -> None:
        counts = np.ones(len(subjects.results)) if subjects.counts is None else subjects.counts
        totals = pd.Series(counts).groupby(subjects.covariates[name], observed=True).sum()
        self._totals = totals[totals > 0]  # by value, in order
        self._values = self._totals.index
        is_numeric = self._values.dtype.kind in "iuf"
        is_indicator = len(self._values) <= 2
        self.is_factor = is_label or not is_numeric or is_indicator

    def span(self) -> Any:
        """Every level, or even steps from the least value to the greatest."""
        if self.is_factor:
            return self._values.tolist()
        return np.linspace(self._values[0], self._values[-1], _N_POINTS)

    def typical(self) -> Any:
        """The most common level, or the median."""
        if self.is_factor:
            return self._totals.idxmax()
        is_past_half = self._totals.cumsum() >= self._totals.sum() / 2
        return is_past_half.idxmax()


def _setting(name: str, value: Any) -> str:
    return f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {value}"


def _levels(by: str, covariate: _Covariate, given: Mapping[str, Any]) -> list[Any]:
    """Those that get a curve each."""
    if by not in given and not covariate.is_factor:
        raise DataError(
            f"by={by!r} is numeric, and has no levels. Choose its values with at={{{by!r}: [...]}}."
        )
    levels = (
        np.atleast_1d(np.asarray(given[by], object)).tolist() if by in given else covariate.span()
    )
    if not 0 < len(levels) <= _MOST_CURVES:
        raise DataError(
            f"by={by!r} would give {len(levels)} curves. Choose 1 to {_MOST_CURVES} levels with "
            f"at={{{by!r}: [...]}}."
        )
    return levels


def _check_names(study: Study, x: Any, by: Any, given: Mapping[str, Any]) -> None:
    if by is not None and not isinstance(by, str):
        raise DataError(f"by is a {type(by).__name__}. Give the name of one covariate.")
    names = study.columns
    for name in (x, *given, *([] if by is None else [by])):
        if name not in names:
            raise DataError(f"{name!r} is not a covariate. {suggestion(name, names, 'covariates')}")
    for name, value in given.items():
        if name not in (x, by) and pd.api.types.is_list_like(value):
            raise DataError(
                f"at= gives {name!r} several values. Give it one, or add by={name!r} for a curve "
                "at each."
            )
    if by == x:
        raise DataError(f"{x!r} is both x and by. Leave out by=, or name another covariate as x.")


def along_covariate(study: Study, x: Any, at: Mapping[str, Any] | None, by: Any) -> list[Grid]:
    """One grid, or one for each level of ``by``.

    ``x`` varies, by default the first covariate. The others are typical, or as ``at`` says.
    """
    subjects = study.subjects
    names = study.columns
    given = dict(at or {})
    if not names:
        raise DataError(
            f"The model has no covariates, so there is no curve over {x!r}. Add one to the formula."
        )
    if x is None:
        x = next((name for name in names if not isinstance(by, str) or name != by), by)
    _check_names(study, x, by, given)

    covariates = {name: _Covariate(subjects, name, name in study.label_columns) for name in names}
    varied = covariates.pop(x)
    points = np.atleast_1d(given[x]).tolist() if x in given else varied.span()
    if not varied.is_factor:
        points = np.sort(points)
    levels = [] if by is None else _levels(by, covariates.pop(by), given)
    held = {name: given.get(name, other.typical()) for name, other in covariates.items()}
    exog = pd.DataFrame({x: points} | held)
    settings = tuple(_setting(name, value) for name, value in held.items())
    grid = Grid(x, exog[x].to_numpy(), exog, is_factor=varied.is_factor, held=settings)
    if by is None:
        return [grid]
    return [
        replace(grid, exog=pd.DataFrame({x: points, by: level} | held), level=_setting(by, level))
        for level in levels
    ]
