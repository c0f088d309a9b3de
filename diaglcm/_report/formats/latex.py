"""A LaTeX fragment, which pdflatex compiles without any package."""

import re
import unicodedata

from ..content import Content, Section
from .cells import column_widths, is_number

_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # bare, these three could be read as options of the line break before them
    "]": "{]}",
    "*": "{*}",
    '"': r"\texttt{\char34}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    "-": "{-}",  # bare, a run of them would become a dash
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
    "\N{MINUS SIGN}": "$-$",
    "\N{EN DASH}": "--",
    "\N{MICRO SIGN}": r"$\mu$",
    "\N{PLUS-MINUS SIGN}": r"$\pm$",
    "\N{DEGREE SIGN}": r"$^\circ$",
}

#: An escaped hyphen with no other beside it, which needs no braces.
_LONE_HYPHEN = re.compile(r"(?<!\{-\})\{-\}(?!\{-\})")

#: The small Greek letters that have a command. Omicron and the final sigma have none.
_GREEK = "αβγδεζηθικλμνξπρστυφχψω"

#: What pdflatex reads as it stands: these, and a letter with one common accent, as far as the end
#: of Unicode's Latin Extended-A.
_OTHER_LATIN = "ßæÆøØłŁœ²³"
_LETTER_AND_ACCENT = re.compile("[a-zA-Z][\u0300-\u030c\u0327]")
_LAST_LATIN = "\u017f"

#: A column of labels with more characters than this is set as a paragraph, and so wraps.
_WIDEST_LABEL = 30


def _is_readable_latin(character: str) -> bool:
    if character in _OTHER_LATIN:
        return True
    decomposed = unicodedata.normalize("NFD", character)
    return character <= _LAST_LATIN and _LETTER_AND_ACCENT.fullmatch(decomposed) is not None


def _escape_character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character.isascii():
        return character if character.isprintable() else " "
    if character in _GREEK:
        letter = unicodedata.name(character).removeprefix("GREEK SMALL LETTER ")
        command = letter.lower().replace("lamda", "lambda")  # Unicode's spelling
        return rf"$\{command}$"
    if _is_readable_latin(character):
        return character
    return _escape(f"[U+{ord(character):04X}]")  # pdflatex has no glyph for it


def _escape(text: str) -> str:
    if is_number(text):
        return re.sub("^-", "$-$", text).replace("%", r"\%")
    composed = unicodedata.normalize("NFC", text)
    escaped = "".join(_escape_character(character) for character in composed)
    return _LONE_HYPHEN.sub("-", escaped)


def _bold(text: str) -> str:
    return r"\textbf{" + _escape(text) + "}"


def _row(cells: list[str]) -> str:
    return " & ".join(_escape(cell) for cell in cells) + r" \\"


def _column_types(section: Section) -> str:
    widths = column_widths(section)
    stubs = section["stubs"]
    labels = ["l" if width <= _WIDEST_LABEL else "p{4.5cm}" for width in widths[:stubs]]
    values = ["r" for _ in widths[stubs:]]
    return "".join(labels + values)


def table(section: Section) -> str:
    lines = [r"\begin{center}\footnotesize"]
    if section["title"]:
        lines.append(_bold(section["title"]) + r"\par\nopagebreak\smallskip")
    lines += [r"\begin{tabular}{" + _column_types(section) + "}", r"\hline"]
    if section["header"]:
        lines += [_row(section["header"]), r"\hline"]
    lines += [_row(cells) for cells in section["rows"]]
    lines += [r"\hline", r"\end{tabular}", r"\end{center}"]
    return "\n".join(lines)


def document(content: Content) -> str:
    lines = [r"\begin{center}" + _bold(content["title"]) + r"\end{center}"]
    lines += [table(section) for section in content["sections"]]
    lines += [r"\noindent{\footnotesize " + _escape(note) + r"\par}" for note in content["notes"]]
    return "\n".join(lines)
