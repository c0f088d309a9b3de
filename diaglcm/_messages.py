"""The wording that errors, warnings and notes share."""

import difflib
import inspect
import os
import re
import unicodedata
import warnings
from collections.abc import Iterable, Sequence
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from .exceptions import ConvergenceWarning, WeakIdentificationWarning

#: How many names a note, or a list of choices, shows before it says "and 3 more".
MOST_NAMES = 12

_PACKAGE = os.path.dirname(__file__) + os.sep

#: How patsy names a level from ``pd.cut``. An end is a number, or such as ``Timestamp('...')``.
_END = r"(?:[\w.]+\('?([^()']+)'?[^()]*\)|([^(),]+))"
_INTERVAL = re.compile(rf"\bInterval\({_END}, {_END}, closed='(left|right|both|neither)'\)")
_BRACKETS = {"left": "[)", "right": "(]", "both": "[]", "neither": "()"}


class Concern(NamedTuple):
    """A doubt about a fit. It is raised as a warning, and stays as a note in the summary."""

    text: str
    category: type[Warning] = WeakIdentificationWarning


NOT_CONVERGED = Concern(
    "The fit did not converge, so its estimates and intervals should not be reported. "
    "Raise maxiter, use method='ml' with more n_starts, or simplify the model.",
    ConvergenceWarning,
)


def _is_ours(frame: FrameType) -> bool:
    is_cached_property = frame.f_globals.get("__name__") == "functools"
    return is_cached_property or frame.f_code.co_filename.startswith(_PACKAGE)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the first line outside this package."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and _is_ours(frame):
        frame = frame.f_back
        level += 1
    warnings.warn(readable(message), category, stacklevel=level)


def readable(text: str) -> str:
    """For print only: ``(15, 30]`` in place of ``Interval(15, 30, closed='right')``."""

    def in_brackets(match: re.Match[str]) -> str:
        opening, closing = tuple(_BRACKETS[match[5]])
        return f"{opening}{match[1] or match[2]}, {match[3] or match[4]}{closing}"

    return _INTERVAL.sub(in_brackets, text)


def agreeing(count: int | np.integer[Any], one: str, several: str) -> str:
    """The words that go with so many names, such as "is" or "are"."""
    return one if count == 1 else several


def joined(names: Sequence[str], most: int = MOST_NAMES) -> str:
    """Names as a note shows them, without quotes."""
    shown = ", ".join(names[:most])
    if len(names) > most:
        return f"{shown} and {len(names) - most} more"
    return shown


def listing(values: Iterable[Any], most: int = 6) -> str:
    """Values as a message shows them. Text is in quotes, and exact, since it may be typed."""
    plain = [value.item() if isinstance(value, np.generic) else value for value in values]
    shown = [repr(each) if isinstance(each, str) else readable(repr(each)) for each in plain]
    return joined(shown, most)


def tidy(text: str) -> str:
    """Text without its letter case, odd spaces and invisible characters."""
    text = unicodedata.normalize("NFKC", text)
    visible = text.replace("\u200b", "").replace("\ufeff", "")
    return " ".join(visible.split()).casefold()


def suggestion(name: Any, choices: Iterable[str], what: str) -> str:
    """A sentence that offers the closest of the choices, or else all of them."""
    by_tidy = {tidy(choice): choice for choice in choices}
    close = difflib.get_close_matches(tidy(str(name)), by_tidy, n=1)
    if close:
        return f"Did you mean {by_tidy[close[0]]!r}?"
    return f"The {what} are {listing(by_tidy.values(), MOST_NAMES)}."
