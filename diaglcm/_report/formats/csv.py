"""Comma-separated values, which are safe to open in a spreadsheet."""

import csv
import io

from ..content import Content, Section
from .cells import is_number

_STARTS_OF_A_FORMULA = ("=", "+", "-", "@")


def _as_text(cell: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe leads it."""
    if cell.lstrip().startswith(_STARTS_OF_A_FORMULA) and not is_number(cell):
        return "'" + cell
    return cell


def _write(rows: list[list[str]]) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    for cells in rows:
        writer.writerow([_as_text(cell) for cell in cells])
    return buffer.getvalue()


def table(section: Section) -> str:
    rows = [[section["title"]], section["header"], *section["rows"]]
    return _write([cells for cells in rows if any(cells)])


def document(content: Content) -> str:
    """The title, each table and the notes, with an empty line between them."""
    title = _write([[content["title"]]])
    tables = [table(section) for section in content["sections"]]
    notes = _write([[note] for note in content["notes"]])
    return "\n".join([title, *tables, notes])
