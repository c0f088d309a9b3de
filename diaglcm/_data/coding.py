"""Reading a column of test results as positive, negative or not done."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._messages import listing, suggestion
from .._types import MISSING, NEGATIVE, POSITIVE, Array
from ..exceptions import DataError
from .arguments import is_number
from .labels import NO_VALUE, canonical, is_nan
from .unreadable import unreadable

#: The user's ``coding=``: label -> 1, 0 or None, or one such dict for each test.
Coding: TypeAlias = Mapping[Any, Any]

#: A column with more distinct values than this is refused without reading them all.
MOST_DISTINCT_VALUES = 1000

_POSITIVE_WORDS = [
    "positive",
    "pos",
    "+",
    "+ve",
    "yes",
    "y",
    "true",
    "reactive",
    "detected",
    "present",
]
_NEGATIVE_WORDS = [
    "negative",
    "neg",
    "-ve",
    "no",
    "n",
    "false",
    "non reactive",
    "nonreactive",
    "not detected",
    "absent",
]
_USUAL_CODES: dict[str | float, int] = {
    1.0: POSITIVE,
    0.0: NEGATIVE,
    **dict.fromkeys(_POSITIVE_WORDS, POSITIVE),
    **dict.fromkeys(_NEGATIVE_WORDS, NEGATIVE),
    **{f"{word}.": POSITIVE for word in _POSITIVE_WORDS},  # as in "pos."
    **{f"{word}.": NEGATIVE for word in _NEGATIVE_WORDS},
    **dict.fromkeys(NO_VALUE, MISSING),
}
_ONE_RESULT_A_ROW = (
    "If these are counts, as for trials=, give one subject's result in each row instead."
)
_MEANINGS = {POSITIVE: "positive", NEGATIVE: "negative", MISSING: "not done"}


class _Label(NamedTuple):
    """One of the distinct values of a column."""

    value: Any  #: as it was written
    spelling: str | float  #: its `canonical` spelling, by which it is looked up


def codings_by_test(coding: Coding | None, tests: Sequence[str]) -> dict[str, dict[Any, int]]:
    """Check ``coding=``, and give each test its map from canonical spelling to code."""
    if coding is None:
        coding = {}
    if not isinstance(coding, Mapping):
        raise DataError(f"coding is {coding!r}. Give a dict such as {{'reactive': 1, 'clear': 0}}.")
    own = {str(name): value for name, value in coding.items() if isinstance(value, Mapping)}
    shared = {label: value for label, value in coding.items() if not isinstance(value, Mapping)}
    for name in own:
        if name not in tests:
            hint = suggestion(name, tests, "tests")
            raise DataError(f"coding names {name!r}, not a test. {hint}")
    shared_codes = _read_coding(shared)
    return {test: shared_codes | _read_coding(own.get(test, {})) for test in tests}


def _read_coding(coding: Coding) -> dict[Any, int]:
    codes: dict[Any, int] = {}
    for label, meaning in coding.items():
        code = _read_meaning(label, meaning)
        if _is_empty(label) and code != MISSING:
            raise DataError(
                f"coding maps the empty cell {label!r} to {meaning!r}. If empty cells are "
                "results, fill them in with .fillna() first."
            )
        spelling = canonical(label)
        if codes.get(spelling, code) != code:
            raise DataError(
                f"coding gives two meanings to {label!r}: letter case and spaces are ignored. "
                "Recode the column first."
            )
        codes[spelling] = code
    return codes


def _read_meaning(label: Any, meaning: Any) -> int:
    if _is_empty(meaning):
        return MISSING
    if is_number(meaning) and meaning in (NEGATIVE, POSITIVE):
        return int(meaning)
    shown = "..." if meaning is Ellipsis else repr(meaning)  # a template that was not completed
    raise DataError(
        f"coding maps {label!r} to {shown}. Map each label to 1 (positive), "
        "0 (negative) or None (not done)."
    )


def _is_empty(value: Any) -> bool:
    return pd.isna(value) is True  # of a list, pandas would give an array


def read_results(
    column: pd.Series, name: str, coding: Mapping[Any, int], if_counts: str = _ONE_RESULT_A_ROW
) -> tuple[Array, str]:
    """The column as int8 codes, and a sentence on how labels other than 0 and 1 were read.

    ``if_counts`` is the advice for a column that seems to count subjects.
    """
    if not coding:
        results = _read_zeros_and_ones(column)
        if results is not None:
            return results, ""

    positions, distinct = factorize(column)
    labels = [_Label(value, spelling_of(value)) for value in distinct[:MOST_DISTINCT_VALUES]]
    codes = codes_of({label.spelling for label in labels}, coding)
    found = [label.value for label in labels]
    unread = [label.value for label in labels if label.spelling not in codes]
    if unread or len(distinct) > MOST_DISTINCT_VALUES:
        raise unreadable(column, name, unread or found, found, if_counts)

    # An empty cell has the position -1, and so gets the last code.
    code_by_position = np.array([*(codes[label.spelling] for label in labels), MISSING], np.int8)
    return code_by_position[positions], _describe_reading(labels, codes, coding)


def _read_zeros_and_ones(column: pd.Series) -> Array | None:
    """The codes of a NumPy column that holds only 0, 1 and NaN. None for any other."""
    if not isinstance(column.dtype, np.dtype) or column.dtype.kind not in "biuf":
        return None
    values = column.to_numpy()
    is_positive = values == 1
    is_empty = values != values
    if not (is_positive | is_empty | (values == 0)).all():
        return None
    return is_positive.view(np.int8) - is_empty.view(np.int8)  # 1, 0, or -1 for MISSING


def factorize(column: pd.Series) -> tuple[Array, pd.Index]:
    try:
        return pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists in cells, or Arrow's null type
        return pd.factorize(column.astype(object).map(str, na_action="ignore"))


def spelling_of(value: Any) -> str | float:
    """A value's `canonical` spelling, in a form that can be looked up even if it is NaN."""
    spelling = canonical(value)
    return "nan" if is_nan(spelling) else spelling


def codes_of(spellings: set[str | float], coding: Mapping[Any, int]) -> dict[str | float, int]:
    """The code of each spelling in a column that can be read without a guess."""
    known = _USUAL_CODES | dict(coding)
    codes = {spelling: known[spelling] for spelling in spellings if spelling in known}

    # A dash is negative only beside a plus, and where nothing else is negative.
    if {"+", "-"} <= spellings and "-" not in coding and NEGATIVE not in codes.values():
        codes["-"] = NEGATIVE

    # With coding={2: 1} alone, reading a 1 as positive too would be a guess.
    numbers = [spelling for spelling in codes if isinstance(spelling, float)]
    taken = {coding[number] for number in numbers if number in coding}
    for number in numbers:
        if number not in coding and codes[number] in taken:
            del codes[number]
    return codes


def _describe_reading(
    labels: Sequence[_Label], codes: Mapping[Any, int], coding: Mapping[Any, int]
) -> str:
    """Such as "'pos' as positive; 'neg' as negative". A plain 0 or 1 needs no mention."""
    notable = [label for label in labels if label.spelling in coding or not is_number(label.value)]
    clauses = []
    for code, meaning in _MEANINGS.items():
        values = [label.value for label in notable if codes[label.spelling] == code]
        if values:
            clauses.append(f"{listing(sorted(values, key=str), 4)} as {meaning}")
    return "; ".join(clauses)
