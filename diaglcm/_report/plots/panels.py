"""The figure and the axes to draw on. matplotlib is imported only to make a new figure."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._data.study import Study
from ..._estimands.prediction import find_test
from ...exceptions import DataError
from .style import literal

_MOST_COLUMNS = 3

#: Sizes in inches.
_HEIGHT = 3.8
_WIDTH_ALONE = 5.6
_WIDTH_IN_A_ROW = 3.3
_MARGIN = 0.4

#: About how much of a legend's small type fits a line.
_CHARACTERS_PER_INCH = 11


@dataclass(frozen=True)
class Panels:
    figure: Any
    axes: list[Any]  #: one for each panel; the caller's one axis may stand for them all
    is_callers: bool

    @property
    def is_shared(self) -> bool:
        """Whether several panels are drawn on one axis, so that their series must differ."""
        return len(set(self.axes)) < len(self.axes)

    def set_title(self, panel: int, title: str, **options: Any) -> None:
        self.axes[panel].set_title(literal(title), fontsize="medium", **options)

    def label_rows(self, ylabel: str) -> None:
        """Label the vertical axis of the first panel in each row."""
        for axis in self.axes[::_MOST_COLUMNS]:
            axis.set_ylabel(ylabel)

    def add_legend(self, panel: int = 0) -> None:
        """That of one panel: inside the caller's axes, or else below, where it hides nothing."""
        axis = self.axes[panel]
        options = {"frameon": False, "fontsize": "small"}
        if self.is_callers:
            axis.legend(**options)
            return
        handles, labels = axis.get_legend_handles_labels()
        line_length = max(map(len, labels)) * min(len(labels), _MOST_COLUMNS)
        fits = line_length <= _CHARACTERS_PER_INCH * self.figure.get_figwidth()
        n_columns = _MOST_COLUMNS if fits else _MOST_COLUMNS - 1
        self.figure.legend(handles, labels, loc="outside lower center", ncols=n_columns, **options)


def _callers_panels(ax: Any, count: int) -> Panels:
    axes = list(np.ravel(ax))
    if len(axes) == 1:
        axes = axes * count
    if len(axes) != count:
        raise DataError(f"ax holds {len(axes)} axes. Give one, or {count}.")
    return Panels(axes[0].figure, axes, is_callers=True)


def _new_panels(count: int, height: float) -> Panels:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, diaglcm's extra 'plot'. Install it with "
            "`pip install matplotlib`, or `pip install '.[plot]'` in a clone."
        ) from error
    n_columns = min(count, _MOST_COLUMNS)
    n_rows = math.ceil(count / n_columns)
    width = _WIDTH_ALONE if count == 1 else _WIDTH_IN_A_ROW * n_columns + _MARGIN
    figure, grid = pyplot.subplots(
        n_rows, n_columns, figsize=(width, height * n_rows), layout="constrained", squeeze=False
    )
    for spare in grid.flat[count:]:
        spare.remove()
    for axis in figure.axes:
        axis.spines[["top", "right"]].set_visible(False)
    return Panels(figure, figure.axes, is_callers=False)


def open_panels(ax: Any, count: int, height: float = _HEIGHT) -> Panels:
    """``ax`` is None, one axis, or ``count`` of them. ``height`` is that of a new panel."""
    return _new_panels(count, height) if ax is None else _callers_panels(ax, count)


def chosen_tests(study: Study, test: Any) -> list[int]:
    """The positions of the tests that get a panel: the one named, or all those under study."""
    if test is None:
        return list(range(len(study.reported)))
    if str(test) in study.graded:
        return [k for k, cutoff in enumerate(study.cutoffs) if cutoff.graded == str(test)]
    return [find_test(study, test)]
