"""What a summary holds: text in built-in containers, so that it can be saved as it is."""

from typing import TypedDict

import numpy as np

from .._messages import readable

#: From this size on, a number is written with an exponent.
_LARGE = 1e6

#: The most decimals that are spent on telling a number from 1.
_MOST_DECIMALS = 9


class Section(TypedDict):
    """A table. Its first ``stubs`` columns are labels. An empty title or header is left out."""

    title: str
    header: list[str]
    rows: list[list[str]]
    stubs: int


class Content(TypedDict):
    title: str
    sections: list[Section]
    notes: list[str]


def for_print(title: str, sections: list[Section], notes: list[str]) -> Content:
    """With `readable` names, and each note on one line."""
    shown = [
        Section(
            title=readable(section["title"]),
            header=section["header"],
            rows=[[readable(cell) for cell in row] for row in section["rows"]],
            stubs=section["stubs"],
        )
        for section in sections
    ]
    one_line_each = [" ".join(readable(note).splitlines()) for note in notes]
    return Content(title=title, sections=shown, notes=one_line_each)


def number(value: float, decimals: int = 4) -> str:
    """A number that does not round to 0 or 1 unless it is. NaN is left blank."""
    if np.isnan(value):
        return ""
    smallest_with_two_digits = 10.0 ** (1 - decimals)
    if value != 0 and not smallest_with_two_digits <= abs(value) < _LARGE:
        return f"{value:.2e}"
    while value < 1 and round(value, decimals) == 1 and decimals < _MOST_DECIMALS:
        decimals += 1
    return f"{value + 0.0:.{decimals}f}"  # adding 0 takes the sign from -0.0


def confidence_level(alpha: float) -> str:
    """Such as "95%"."""
    return f"{100 * (1 - alpha):g}%"
