"""Plain text, with every table stretched to the same width."""

import textwrap
from collections.abc import Iterator
from itertools import zip_longest

from ..content import Content, Section
from .cells import GAP, column_widths, line_length

_LEAST_WIDTH = 80

#: A column of values gains no more spaces than this, so that the eye can follow a row.
_MOST_PADDING = 3


def _stretched_widths(section: Section, width: int) -> list[int]:
    """Column widths that fill the line."""
    widths = column_widths(section)
    if section["header"]:
        values = range(section["stubs"], len(widths))
        spare = width - line_length(widths)
        padding = min(spare // len(values), _MOST_PADDING)
        for column in values:
            widths[column] += padding
        elastic = section["stubs"] - 1  # between the labels and the values
    else:
        elastic = 1  # between the two lists that stand side by side
    widths[elastic] += width - line_length(widths)
    return widths


def _wrap_cell(cell: str, width: int) -> list[str]:
    if len(cell) <= width and cell.isprintable():
        return [cell]
    return textwrap.wrap(cell, width)


def _row(cells: list[str], widths: list[int], stubs: int) -> Iterator[str]:
    """The lines of one row: labels to the left, and values to the right."""
    wrapped = [_wrap_cell(cell, width) for cell, width in zip(cells, widths, strict=True)]
    for parts in zip_longest(*wrapped, fillvalue=""):
        aligned = [
            part.ljust(widths[column]) if column < stubs else part.rjust(widths[column])
            for column, part in enumerate(parts)
        ]
        yield (" " * GAP).join(aligned).rstrip()


def table(section: Section, width: int) -> str:
    widths = _stretched_widths(section, width)
    lines = textwrap.wrap(section["title"], width)
    if section["header"]:
        lines.extend(_row(section["header"], widths, section["stubs"]))
        lines.append("-" * width)
    for cells in section["rows"]:
        lines.extend(_row(cells, widths, section["stubs"]))
    return "\n".join(lines)


def _bullet(note: str, width: int) -> list[str]:
    return textwrap.wrap(
        note, width, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
    )


def document(content: Content) -> str:
    needed = [line_length(column_widths(section)) for section in content["sections"]]
    width = max(_LEAST_WIDTH, *needed)
    rule = "=" * width
    lines = [line.center(width).rstrip() for line in textwrap.wrap(content["title"], width)]
    lines.append(rule)
    for section in content["sections"]:
        lines += [table(section, width), rule]
    if content["notes"]:
        lines.append("Notes")
    for note in content["notes"]:
        lines += _bullet(note, width)
    return "\n".join(lines)
