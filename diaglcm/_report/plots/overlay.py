"""Curves that share an axis, whether one call drew them or several.

Each line remembers what it shows. So a later call can take the next colour, put its levels beside
the earlier ones, and move from the title to the legend whatever the curves no longer share.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .grid import Grid
from .style import LEGEND_CHARACTERS, Band, Style, draw_curve, literal, offset, wrapped

#: The attribute of a line that holds its `Series`.
_RECORD = "_diaglcm_series"

#: At a level of a factor, the room for each series, and the most for all.
_ROOM_FOR_ONE = 0.12
_ROOM_FOR_ALL = 0.7

#: Levels of a factor with more characters than this between them are slanted, to stay apart.
_MOST_UPRIGHT_CHARACTERS = 30
_LEVEL_CHARACTERS = 24


@dataclass
class Series:
    number: int  #: which decided its look
    grid: Grid
    band: Band
    measure: str  #: such as "PPV"
    test: str = ""  #: if several share the axis
    label: str | None = None  #: the user's
    bars: Any = None  #: the intervals at the levels of a factor


def _drawn(axis: Any) -> dict[Any, Series]:
    return {line: getattr(line, _RECORD) for line in axis.lines if hasattr(line, _RECORD)}


def next_number(axis: Any) -> int:
    return 1 + max((series.number for series in _drawn(axis).values()), default=-1)


def add(axis: Any, series: Series, style: Style) -> None:
    """A line in its band, or a point with a bar at each level. Call `arrange` after the last."""
    grid, band = series.grid, series.band
    if grid.is_factor:
        ticks = np.arange(len(grid.x))
        series.bars = axis.vlines(ticks, band.lower, band.upper, color=style["color"])
        axis.plot(ticks, band.value, clip_on=False, **(style | {"linestyle": ""}))
    else:
        draw_curve(axis, grid.x, band, "", style)
    setattr(axis.lines[-1], _RECORD, series)
    axis.set_xlabel(wrapped(grid.label, LEGEND_CHARACTERS))


def _place_levels(axis: Any, drawn: dict[Any, Series]) -> None:
    """A tick for every level that any series has, with the series side by side."""
    levels = list(dict.fromkeys(str(level) for each in drawn.values() for level in each.grid.x))
    tick_of = {level: tick for tick, level in enumerate(levels)}
    room = min(_ROOM_FOR_ONE * len(drawn), _ROOM_FOR_ALL)
    for position, (line, series) in enumerate(drawn.items()):
        ticks = np.array([tick_of[str(level)] for level in series.grid.x])
        x = ticks + offset(position, len(drawn), room)
        line.set_xdata(x)
        ends = np.array([[x, series.band.lower], [x, series.band.upper]])
        series.bars.set_segments(ends.transpose(2, 0, 1))

    is_crowded = sum(map(len, levels)) > _MOST_UPRIGHT_CHARACTERS
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    labels = [wrapped(level, _LEVEL_CHARACTERS) for level in levels]
    axis.set_xticks(range(len(levels)), labels, **slant)
    axis.set_xlim(-0.5, len(levels) - 0.5)


def _label(series: Series, shared: list[str], names_measure: bool) -> str:
    own = [setting for setting in series.grid.held if setting not in shared]
    parts = [series.test, series.label, series.grid.level, *(own if series.label is None else [])]
    whose = ", ".join(part for part in parts if part)
    if whose and names_measure:
        return f"{whose}: {series.measure}"
    return whose or series.measure


def arrange(axis: Any) -> str:
    """Place and label every series. Returns what they are all held at, such as "at sex = f"."""
    drawn = _drawn(axis)
    at_levels = {line: series for line, series in drawn.items() if series.grid.is_factor}
    if at_levels:
        _place_levels(axis, at_levels)
    first, *others = drawn.values()
    shared = [each for each in first.grid.held if all(each in o.grid.held for o in others)]
    names_measure = any(other.measure != first.measure for other in others)
    for line, series in drawn.items():
        line.set_label(literal(_label(series, shared, names_measure)))
    return f"at {', '.join(shared)}" if shared else ""


def needs_legend(axis: Any) -> bool:
    """Whether any series is called more than the name of its measure."""
    return any(line.get_label() != series.measure for line, series in _drawn(axis).items())


def start_at_zero(axis: Any) -> None:
    """The top is left to matplotlib, so that it follows whatever else is drawn."""
    axis.update_datalim([(0, 0)], updatex=False)
    axis.lines[-1].sticky_edges.y.append(0)
    axis.autoscale_view()
