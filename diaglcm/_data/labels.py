"""What a cell says, however it was spelt."""

import re
import unicodedata
from typing import Any

import numpy as np

from .._messages import tidy
from .arguments import is_number

#: The ways in which people write that there is no value, in their `canonical` spelling.
NO_VALUE = frozenset(
    ["", ".", "na", "n/a", "#n/a", "nan", "<na>", "not done", "not tested", "missing"]
)

#: What people call a column of counts.
COUNT_NAMES = ("count", "counts", "freq", "frequency", "n")

#: What people and pandas call the sum of a table's rows.
TOTAL_NAMES = ("total", "totals", "grand total", "all", "sum", "overall")

#: Accents on Latin and Greek letters. In other scripts such marks make different letters.
_ACCENTS = re.compile(r"(?<=[a-z\u03b1-\u03c9])[\u0300-\u036f]+")
_WITHOUT_STROKES = str.maketrans("\u00f8\u0142\u0111", "old")

#: What pasting leaves in a text: colour codes, HTML tags and invisible characters.
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?[a-z]+>|&nbsp;|[\x00\xad\u200e\u200f]")
_BOLD = re.compile(r"^\*\*(.+)\*\*$")

_DASHES_TO_HYPHEN = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")
_WHOLE_NUMBER = re.compile(r"-?\d+([.,]0+)?")
_JOIN_OF_WORDS = re.compile(r"(?<=[a-z])[-_](?=[a-z])")


def canonical(value: Any) -> str | float:
    """One spelling for the many that mean the same: a number, or tidy text.

    So 1, True and " 1,0" are all 1.0, and "Not_Done" is "not done".
    """
    if is_number(value):
        return float(value)
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = tidy(text).translate(_DASHES_TO_HYPHEN)
    if _WHOLE_NUMBER.fullmatch(text):
        return float(text.replace(",", "."))
    return _JOIN_OF_WORDS.sub(" ", text)


def is_blank(value: Any) -> bool:
    """Whether this is text with nothing visible in it."""
    return isinstance(value, str) and not tidy(value)


def is_total(value: Any) -> bool:
    """Whether this is a word for a total."""
    return isinstance(value, str) and tidy(value).rstrip(":") in TOTAL_NAMES


def without_accents(text: str) -> str:
    """Lower-case text with plain letters for accented ones."""
    return _ACCENTS.sub("", unicodedata.normalize("NFD", text)).translate(_WITHOUT_STROKES)


def without_markup(text: str) -> str:
    """Lower-case text without what a terminal, a web page or Markdown wrapped it in."""
    return _BOLD.sub(r"\1", _MARKUP.sub("", text))


def is_nan(value: Any) -> bool:
    """Whether this is NaN, of whatever type: the one value that does not equal itself."""
    return bool(value != value)


def level_key(level: Any) -> Any:
    """A factor's level as a built-in value, by which it is saved and matched."""
    if isinstance(level, np.generic):
        level = level.item()
    return level if type(level) in (bool, int, float, str) else str(level)


def as_text(cells: Any) -> Any:
    """A Series or an Index, with text in its cells. Bytes need not be UTF-8."""
    try:
        return cells.astype(str)
    except ValueError:
        return cells.astype(object).map(str)
