"""The figure and the axes to draw on. matplotlib is imported only to make a new figure."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._data.study import Study
from ..._estimands.prediction import find_test
from ...exceptions import DataError
from .style import LEGEND_CHARACTERS, in_lines, wrapped

_MOST_COLUMNS = 3
_MOST_LEGEND_COLUMNS = 4

#: Sizes in inches.
_HEIGHT = 3.8
_WIDTH_ALONE = 5.6
_WIDTH_IN_A_ROW = 3.3
_MARGIN = 0.4
_LEGEND_HEIGHT = 0.4

#: About how much of a title's type fits a line, and of a legend's small type; and how much of that
#: the sample of a line takes.
_CHARACTERS_PER_INCH = 13
_SMALL_CHARACTERS_PER_INCH = 15
_HANDLE_CHARACTERS = 9
_FEWEST_CHARACTERS = 20

#: Attributes by which a later call knows a figure that was made here, the inches that it gained
#: for its legend, and the title that an axis got here.
_IS_OURS = "_diaglcm_figure"
_GROWN = "_diaglcm_grown"
_OUR_TITLE = "_diaglcm_title"


@dataclass(frozen=True)
class Panels:
    figure: Any
    axes: list[Any]  #: one for each panel; the caller's one axis may stand for them all

    @property
    def is_shared(self) -> bool:
        """Whether several panels are drawn on one axis, so that their series must differ."""
        return len(set(self.axes)) < len(self.axes)

    def characters(self, panel: int) -> int:
        """About how many fit across a panel, in a title or a label."""
        inches = self.axes[panel].bbox.width / self.figure.dpi
        return max(int(inches * _CHARACTERS_PER_INCH), _FEWEST_CHARACTERS)

    def set_title(self, panel: int, title: str) -> None:
        """A title that the user gave the axis stays."""
        axis = self.axes[panel]
        if axis.get_title() in ("", getattr(axis, _OUR_TITLE, "")):
            axis.set_title(wrapped(title, self.characters(panel)), fontsize="medium")
            setattr(axis, _OUR_TITLE, axis.get_title())

    def set_xlabel(self, panel: int, name: str) -> None:
        self.axes[panel].set_xlabel(wrapped(name, self.characters(panel)))

    def label_rows(self, ylabel: str) -> None:
        """Label the vertical axis of the first panel in each row."""
        for axis in self.axes[::_MOST_COLUMNS]:
            axis.set_ylabel(ylabel)

    def add_legend(self, panel: int = 0, **placement: Any) -> None:
        """That of one panel: inside the caller's axes, or else below, where it hides nothing.

        With a ``placement`` it is always inside.
        """
        axis = self.axes[panel]
        handles, labels = axis.get_legend_handles_labels()
        options = {"frameon": False, "fontsize": "small"}
        is_whole_figure = getattr(self.figure, _IS_OURS, False) and {*self.axes} == {
            *self.figure.axes
        }
        if placement or not is_whole_figure:
            width = min(self.characters(panel), LEGEND_CHARACTERS)
            axis.legend(handles, [in_lines(each, width) for each in labels], **options, **placement)
            return
        for earlier in list(self.figure.legends):
            earlier.remove()
        labels = [in_lines(each, LEGEND_CHARACTERS) for each in labels]
        longest = max(len(line) for each in labels for line in each.split("\n"))
        room = _SMALL_CHARACTERS_PER_INCH * self.figure.get_figwidth()
        n_columns = int(np.clip(room // (longest + _HANDLE_CHARACTERS), 1, _MOST_LEGEND_COLUMNS))
        n_rows = math.ceil(len(labels) / n_columns)
        legend = self.figure.legend(
            handles,
            labels,
            loc="outside lower center",
            ncols=math.ceil(len(labels) / n_rows),
            **options,
        )
        self._make_room(legend)

    def _make_room(self, legend: Any) -> None:
        """The figure grows by what a tall legend would take from the panels."""
        inches = legend.get_window_extent().height / self.figure.dpi
        extra = max(inches - _LEGEND_HEIGHT, 0)
        self.figure.set_figheight(
            self.figure.get_figheight() + extra - getattr(self.figure, _GROWN, 0)
        )
        setattr(self.figure, _GROWN, extra)


def _callers_panels(ax: Any, count: int) -> Panels:
    axes = list(np.ravel(ax))
    if len(axes) == 1:
        axes = axes * count
    if len(axes) != count:
        raise DataError(f"ax holds {len(axes)} axes. Give one, or {count}.")
    return Panels(axes[0].figure, axes)


def _new_panels(count: int, height: float, wider: float) -> Panels:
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
        n_rows,
        n_columns,
        figsize=(width + wider, height * n_rows),
        layout="constrained",
        squeeze=False,
    )
    for spare in grid.flat[count:]:
        spare.remove()
    for axis in figure.axes:
        axis.spines[["top", "right"]].set_visible(False)
    setattr(figure, _IS_OURS, True)
    return Panels(figure, figure.axes)


def open_panels(ax: Any, count: int, height: float = _HEIGHT, wider: float = 0) -> Panels:
    """``ax`` is None, one axis, or ``count`` of them.

    ``height`` is that of a new panel, and a new figure is so many inches ``wider`` than usual.
    """
    return _new_panels(count, height, wider) if ax is None else _callers_panels(ax, count)


def chosen_tests(study: Study, test: Any) -> list[int]:
    """The positions of the tests that get a panel: the one named, or all those under study."""
    if test is None:
        return list(range(len(study.reported)))
    if str(test) in study.graded:
        return [k for k, cutoff in enumerate(study.cutoffs) if cutoff.graded == str(test)]
    return [find_test(study, test)]
