"""How series look. They differ in line or marker as well as colour, so they survive in grey."""

import textwrap
from typing import Any, NamedTuple

from ..._messages import readable
from ..._types import Array
from ...exceptions import DataError
from ..content import confidence_level

#: Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_LINES = ("-", "--", "-.", ":")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X")

#: The longest line of a legend's entry, or of an axis's label.
LEGEND_CHARACTERS = 40

_MOST_TICKS = 6

#: Ticks whose power of ten is between these are written in full.
_PLAIN_POWERS = (-4, 5)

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
    """When the colours come round again, each gets another marker."""
    lap = series // len(_COLOURS)
    return _MARKERS[(series + lap) % len(_MARKERS)]


def line_style(series: int) -> Style:
    return {"color": colour(series), "linestyle": _LINES[series % len(_LINES)]}


def colour_and_marker(series: int) -> Style:
    """What tells tests or levels apart, and leaves the line to tell their measures apart."""
    return {"color": colour(series), "marker": marker(series)}


def read_colours(color: Any, count: int) -> list[Style]:
    """What the user's ``color`` changes in each of so many styles. It is one for all, or a list."""
    if color is None:
        return [{}] * count
    from matplotlib.colors import is_color_like

    colours = [color] * count if is_color_like(color) else color
    is_list = isinstance(colours, list | tuple) and len(colours) == count
    if not (is_list and all(map(is_color_like, colours))):
        raise DataError(f"color is {color!r}. Give a matplotlib colour, or a list of {count}.")
    return [{"color": each} for each in colours]


def offset(series: int, n_series: int, width: float) -> float:
    """How far to move a series, so that all stand side by side within ``width`` of a tick."""
    return width * ((series + 0.5) / n_series - 0.5)


def literal(name: Any) -> str:
    """matplotlib would read dollars as mathematics, and hide a legend entry that starts with _."""
    text = readable(str(name)).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def in_lines(text: str, width: int) -> str:
    """Long text is broken into lines, since it would otherwise take its room from the plot."""
    return text if len(text) <= width else textwrap.fill(text, width)


def wrapped(name: Any, width: int) -> str:
    """A `literal` name, in lines of at most ``width`` characters."""
    return literal(in_lines(readable(str(name)), width))


def interval_label(alpha: float) -> str:
    return f"({confidence_level(alpha)} interval)"


def space_ticks(axis: Any) -> None:
    """Few ticks along the horizontal axis, and a power of ten apart from very small numbers."""
    is_default = axis.xaxis.isDefault_majloc and axis.xaxis.isDefault_majfmt
    if is_default and axis.get_xscale() == "linear":
        axis.locator_params(axis="x", nbins=_MOST_TICKS, steps=[1, 2, 5, 10])
        axis.ticklabel_format(axis="x", scilimits=_PLAIN_POWERS, useMathText=True, useOffset=False)


def draw_curve(axis: Any, x: Array, band: Band, label: str, style: Style) -> None:
    """A line in a shaded band."""
    axis.plot(x, band.value, label=literal(label), markevery=8, markersize=4, **style)
    axis.fill_between(x, band.lower, band.upper, color=style["color"], alpha=0.18, linewidth=0)
