"""Tables and notes as text, HTML, LaTeX and CSV. Whatever a user named stays text in each."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
import unicodedata
from collections.abc import Iterator
from typing import Any, TypedDict

import numpy as np
from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

_NARROWEST, _WIDEST = 80, 100
_NUMBER = re.compile(r"-?(\d+\.?\d*(e[-+]\d+)?%?|inf)")
_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # or it could be read as an option of the line break before it
    "]": "{]}",
    "*": "{*}",
    '"': r"\texttt{\char34}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    "-": "{-}",
    "\u2264": r"$\leq$",
    "\u2265": r"$\geq$",
    "\u2212": "$-$",
    "\u2013": "--",
    "\u00b5": r"$\mu$",
    "\u00b1": r"$\pm$",
    "\u00b0": r"$^\circ$",
}


class Section(TypedDict):
    """A table of text. Its first ``stubs`` columns are labels; an empty header is left out."""

    title: str
    header: list[str]
    rows: list[list[str]]
    stubs: int


class Content(TypedDict):
    title: str
    sections: list[Section]
    notes: list[str]


def number(value: float, digits: int = 4) -> str:
    """A number that never rounds to 0 or 1 unless it is."""
    if np.isnan(value):
        return ""
    if value and not 10.0 ** (1 - digits) <= abs(value) < 1e6:
        return f"{value:.2e}"
    while digits < 9 and value < 1 and round(value, digits) == 1:
        digits += 1
    return f"{value + 0.0:.{digits}f}"


def _latex_character(character: str) -> str:
    if character in _LATEX or character.isascii():
        return _LATEX.get(character, character if character.isprintable() else " ")
    if "\u03b1" <= character <= "\u03c9" and character not in "\u03bf\u03c2":
        letter = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{letter}$"
    accented = character < "\u0180" and re.fullmatch(
        "[a-zA-Z][\u0300-\u030c\u0327]", unicodedata.normalize("NFD", character)
    )
    if accented or character in "\u00df\u00e6\u00c6\u00f8\u00d8\u0142\u0141\u0153\u00b2\u00b3":
        return character
    return f"{{[}}U+{ord(character):04X}{{]}}"  # pdflatex has no glyph for it


def _latex(text: str) -> str:
    if _NUMBER.fullmatch(text):
        return re.sub("^-", "$-$", text).replace("%", r"\%")
    escaped = "".join(map(_latex_character, unicodedata.normalize("NFC", text)))
    return re.sub(r"(?<!\{-\})\{-\}(?!\{-\})", "-", escaped)  # only runs would become dashes


def _inert(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    risky = cell.lstrip()[:1] in tuple("=+-@") and not _NUMBER.fullmatch(cell)
    return "'" + cell if risky else cell


def _widths(section: Section) -> list[int]:
    """Column widths, with the labels narrowed until the table fits."""
    lines = [section["header"], *section["rows"]] if section["header"] else section["rows"]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    while sum(widths) + 2 * (len(widths) - 1) > _WIDEST:
        widths[int(np.argmax(widths))] -= 1
    return widths


def _text_lines(section: Section, cells: list[str], total: int) -> Iterator[str]:
    widths, stubs = _widths(section), section["stubs"]
    spare = total - sum(widths) - 2 * (len(widths) - 1)
    extra = min(spare // max(len(widths) - stubs, 1), 3) if section["header"] else 0
    widths = [width + extra * (j >= stubs) for j, width in enumerate(widths)]
    widths[max(stubs - 1, 0) if section["header"] else 1] += spare - extra * (len(widths) - stubs)
    wrapped = [
        [cell] if len(cell) <= width and cell.isprintable() else textwrap.wrap(cell, width)
        for cell, width in zip(cells, widths, strict=True)
    ]
    for i in range(max(map(len, wrapped))):
        parts = [lines[i] if i < len(lines) else "" for lines in wrapped]
        aligned = (
            part.ljust(width) if j < stubs else part.rjust(width)
            for j, (part, width) in enumerate(zip(parts, widths, strict=True))
        )
        yield "  ".join(aligned).rstrip()


class _Table(SimpleTable):
    """An entry of ``Summary.tables``. statsmodels' own would not escape its cells."""

    def __init__(self, section: Section) -> None:
        super().__init__(section["rows"], section["header"] or None, title=section["title"])
        self.section = section

    def as_html(self, **_: Any) -> str:
        return _html_table(self.section)

    def as_latex_tabular(self, *_: Any, **__: Any) -> str:
        return _latex_table(self.section)

    def as_csv(self, **_: Any) -> str:
        return _csv(_csv_rows(self.section))


def _html_table(section: Section) -> str:
    def row(cells: list[str], tag: str) -> str:
        sides = ["left" if j < section["stubs"] else "right" for j in range(len(cells))]
        parts = (
            f'<{tag} style="text-align: {side}">{html.escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>"

    lines = ['<table class="simpletable tex2jax_ignore mathjax_ignore">']
    lines += [f"<caption>{html.escape(section['title'])}</caption>"] * bool(section["title"])
    lines += [row(section["header"], "th")] * bool(section["header"])
    return "\n".join([*lines, *(row(cells, "td") for cells in section["rows"]), "</table>"])


def _latex_table(section: Section) -> str:
    def row(cells: list[str]) -> str:
        return " & ".join(map(_latex, cells)) + r" \\"

    kinds = [
        "r" if j >= section["stubs"] else "l" if width <= 30 else "p{4.5cm}"
        for j, width in enumerate(_widths(section))
    ]
    lines = [r"\begin{center}\footnotesize"]
    lines += [rf"\textbf{{{_latex(section['title'])}}}\par\nopagebreak\smallskip"] * bool(
        section["title"]
    )
    lines += [rf"\begin{{tabular}}{{{''.join(kinds)}}}", r"\hline"]
    lines += [row(section["header"]), r"\hline"] * bool(section["header"])
    return "\n".join(
        [*lines, *map(row, section["rows"]), r"\hline", r"\end{tabular}", r"\end{center}"]
    )


def _csv_rows(section: Section) -> list[list[str]]:
    return [row for row in ([section["title"]], section["header"], *section["rows"]) if any(row)]


def _csv(rows: list[list[str]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([list(map(_inert, row)) for row in rows])
    return buffer.getvalue()


class Summary(summary.Summary):
    """What ``summary()`` returns: statsmodels' class, with output that is safe to publish."""

    def __init__(self, content: Content) -> None:
        self._content = content
        self.extra_txt = "\n".join(content["notes"])
        self._tables: list[SimpleTable] = []

    @property
    def tables(self) -> list[SimpleTable]:
        self._tables = self._tables or list(map(_Table, self._content["sections"]))
        return self._tables

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Plain text, 80 to 100 columns wide."""
        sections = self._content["sections"]
        total = max(_NARROWEST, *(sum(w := _widths(s)) + 2 * (len(w) - 1) for s in sections))
        lines = [self._content["title"].center(total).rstrip()]
        for section in sections:
            lines += ["=" * total, *textwrap.wrap(section["title"], total)]
            if section["header"]:
                lines += [*_text_lines(section, section["header"], total), "-" * total]
            for cells in section["rows"]:
                lines += _text_lines(section, cells, total)
        lines += ["=" * total, *["Notes"] * bool(self.extra_txt)]
        for note in self.extra_txt.splitlines():
            lines += textwrap.wrap(
                note, total, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
            )
        return "\n".join(lines)

    def as_html(self) -> str:
        """An HTML fragment."""
        notes = "".join(f"<li>{html.escape(note)}</li>\n" for note in self.extra_txt.splitlines())
        title = f"<p><strong>{html.escape(self._content['title'])}</strong></p>"
        tables = map(_html_table, self._content["sections"])
        return "\n".join(
            [title, *tables, f'<ul class="tex2jax_ignore mathjax_ignore">\n{notes}</ul>']
        )

    def as_latex(self) -> str:
        """A LaTeX fragment that needs no package."""
        title = rf"\begin{{center}}\textbf{{{_latex(self._content['title'])}}}\end{{center}}"
        notes = [
            rf"\noindent{{\footnotesize {_latex(note)}\par}}"
            for note in self.extra_txt.splitlines()
        ]
        return "\n".join([title, *map(_latex_table, self._content["sections"]), *notes])

    def as_csv(self) -> str:
        """Comma-separated values. Text that starts like a formula gets a leading apostrophe."""
        rows = [[self._content["title"]]]
        for section in self._content["sections"]:
            rows += [[], *_csv_rows(section)]
        return _csv([*rows, [], *([note] for note in self.extra_txt.splitlines())])
