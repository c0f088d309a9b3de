"""What more than one format needs to know of a table's cells."""

import re

from ..content import Section

#: The most characters in a line, and the spaces between two columns.
PAGE_WIDTH = 100
GAP = 2

_NUMBER = re.compile(r"-?(\d+\.?\d*(e[-+]\d+)?%?|inf)")


def is_number(cell: str) -> bool:
    """Whether it is a number or a percentage, as the summary writes them."""
    return _NUMBER.fullmatch(cell) is not None


def line_length(widths: list[int]) -> int:
    return sum(widths) + GAP * (len(widths) - 1)


def column_widths(section: Section) -> list[int]:
    """In characters. The widest columns are narrowed until the table fits the page."""
    rows = section["rows"]
    if section["header"]:
        rows = [section["header"], *rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    while line_length(widths) > PAGE_WIDTH:
        widest = widths.index(max(widths))
        widths[widest] -= 1
    return widths
