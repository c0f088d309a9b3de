"""How series look. They differ in line or marker as well as colour, so they survive in grey."""

from typing import Any, NamedTuple

import numpy as np

from ..._types import Array
from ..content import confidence_level

#: Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_LINES = ("-", "--", "-.", ":")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X")

#: Levels of a factor with more characters than this between them are slanted, to stay apart.
_MOST_UPRIGHT_CHARACTERS = 30

#: Keywords of matplotlib's ``plot``.
Style = dict[str, Any]


class Band(NamedTuple):
    """A curve, and its limits at each point."""

    value: Array
    lower: Array
    upper: Array

    def complement(self) -> "Band":
        """The same for 1 less a probability."""
        return Band(1 - self.value, 1 - self.upper, 1 - self.lower)


def colour(series: int) -> str:
    return _COLOURS[series % len(_COLOURS)]


def marker(series: int) -> str:
    return _MARKERS[series % len(_MARKERS)]


def line_style(series: int) -> Style:
    return {"color": colour(series), "linestyle": _LINES[series % len(_LINES)]}


def style_of_test(test: int) -> Style:
    """What tells tests apart on a shared axis, and leaves the line to tell their measures apart."""
    return {"color": colour(test), "marker": marker(test)}


def offset(series: int, n_series: int, width: float) -> float:
    """How far to move a series, so that all stand side by side within ``width`` of a tick."""
    return width * ((series + 0.5) / n_series - 0.5)


def literal(name: Any) -> str:
    """matplotlib would read dollars as mathematics, and hide a legend entry that starts with _."""
    text = str(name).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def interval_label(alpha: float) -> str:
    return f"({confidence_level(alpha)} interval)"


def draw_curve(axis: Any, x: Array, band: Band, label: str, style: Style) -> None:
    """A line in a shaded band."""
    axis.plot(x, band.value, label=literal(label), markevery=8, markersize=4, **style)
    axis.fill_between(x, band.lower, band.upper, color=style["color"], alpha=0.18, linewidth=0)


def draw_levels(
    axis: Any, levels: Array, band: Band, label: str, style: Style, shift: float
) -> None:
    """A point with a bar for each level of a factor, ``shift`` to the right of its tick."""
    ticks = np.arange(len(levels))
    points = style | {"linestyle": ""}
    axis.vlines(ticks + shift, band.lower, band.upper, color=style["color"])
    axis.plot(ticks + shift, band.value, label=literal(label), clip_on=False, **points)

    is_crowded = sum(len(str(level)) for level in levels) > _MOST_UPRIGHT_CHARACTERS
    slant = {"rotation": 45, "ha": "right"} if is_crowded else {}
    axis.set_xticks(ticks, [literal(level) for level in levels], **slant)
    axis.set_xlim(-0.5, len(levels) - 0.5)
