"""The points at which a curve is drawn: along a covariate, or over assumed prevalences."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._data.study import Study
from ..._data.subjects import Subjects
from ..._messages import suggestion
from ..._types import Array
from ...exceptions import DataError

_N_POINTS = 41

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
    held: str = ""  #: such as "at sex = f", if there are other covariates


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


def _describe(held: Mapping[str, Any]) -> str:
    settings = [
        f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in held.items()
    ]
    return f"at {', '.join(settings)}" if settings else ""


def along_covariate(study: Study, x: Any, at: Mapping[str, Any] | None) -> Grid:
    """``x`` varies, by default the first covariate. The others are typical, or as ``at`` says."""
    subjects = study.subjects
    names = study.columns
    given = dict(at or {})
    if not names:
        raise DataError(
            f"The model has no covariates, so there is no curve over {x!r}. Add one to the formula."
        )
    if x is None:
        x = names[0]
    for name in (x, *given):
        if name not in names:
            raise DataError(f"{name!r} is not a covariate. {suggestion(name, names, 'covariates')}")

    covariates = {name: _Covariate(subjects, name, name in study.label_columns) for name in names}
    varied = covariates.pop(x)
    points = np.atleast_1d(given[x]).tolist() if x in given else varied.span()
    held = {name: given.get(name, other.typical()) for name, other in covariates.items()}
    exog = pd.DataFrame({x: points} | held)
    return Grid(x, exog[x].to_numpy(), exog, is_factor=varied.is_factor, held=_describe(held))
