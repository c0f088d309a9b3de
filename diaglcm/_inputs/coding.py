"""Reading a column of test results as positive, negative or not done."""

import numbers
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._types import MISSING, Array
from ..exceptions import DataError
from .table import listing, suggestion, tidy

NOT_DONE = frozenset(
    ["", ".", "na", "n/a", "#n/a", "nan", "<na>", "not done", "not tested", "missing"]
)
_POSITIVE = ["positive", "pos", "+", "yes", "y", "true", "reactive", "detected", "present"]
_NEGATIVE = ["negative", "neg", "no", "n", "false", "non reactive", "nonreactive", "not detected"]
_KNOWN: dict[str | float, int] = {
    **dict.fromkeys([*_POSITIVE, 1.0], 1),
    **dict.fromkeys([*_NEGATIVE, "absent", 0.0], 0),
    **dict.fromkeys(NOT_DONE, MISSING),
}
_MEANINGS = {1: "positive", 0: "negative", MISSING: "not done"}
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")
_MOST_LABELS = 12  # more unread values than this are a measurement, not labels

Coding = Mapping[Any, Any]


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real | Decimal | np.bool_)


def canonical(value: Any) -> str | float:
    """One spelling for the many that mean the same: a number, or tidy text."""
    if is_number(value):
        return float(value)
    text = tidy(value.decode(errors="replace") if isinstance(value, bytes) else str(value))
    text = text.translate(_DASHES)
    if re.fullmatch(r"-?\d+([.,]0+)?", text):
        return float(text.replace(",", "."))
    return re.sub(r"(?<=[a-z])[-_](?=[a-z])", " ", text)


def codings_by_test(coding: Coding | None, tests: Sequence[str]) -> dict[str, dict[Any, int]]:
    """Check ``coding=`` and give each test its map from canonical label to code."""
    if coding is None:
        return {test: {} for test in tests}
    if not isinstance(coding, Mapping):
        raise DataError(f"coding is {coding!r}. Give a dict such as {{'reactive': 1, 'clear': 0}}.")
    nested = {str(name): value for name, value in coding.items() if isinstance(value, Mapping)}
    shared = {label: value for label, value in coding.items() if not isinstance(value, Mapping)}
    for name in nested.keys() - set(tests):
        raise DataError(f"coding names {name!r}, not a test. {suggestion(name, tests, 'tests')}")
    return {test: _checked(shared) | _checked(nested.get(test, {})) for test in tests}


def _checked(coding: Coding) -> dict[Any, int]:
    codes: dict[Any, int] = {}
    for label, meaning in coding.items():
        blank = pd.isna(meaning) is True
        if not blank and not (is_number(meaning) and meaning in (0, 1)):
            raise DataError(
                f"coding maps {label!r} to {meaning!r}. Map each label to 1 (positive), "
                "0 (negative) or None (not done)."
            )
        code = MISSING if blank else int(meaning)
        if pd.isna(label) is True and not blank:
            raise DataError(
                f"coding maps the empty cell {label!r} to {meaning!r}. If empty cells are "
                "results, fill them in with .fillna() first."
            )
        if codes.setdefault(canonical(label), code) != code:
            raise DataError(
                f"coding gives two meanings to {label!r}: letter case and spaces are ignored. "
                "Recode the column first."
            )
    return codes


def _refuse(name: str, unread: list[Any], found: list[Any]) -> DataError:
    keys = {canonical(value) for value in found} - NOT_DONE
    if len(unread) > _MOST_LABELS or any(is_number(v) and v % 1 for v in unread if v != np.inf):
        remedy = (
            "If these are measurements, choose a cut-off and keep the empty cells empty: "
            f"df[{name!r}].ge(cutoff).where(df[{name!r}].notna()). For labels, give coding=."
        )
    elif keys == {1.0, 2.0}:
        remedy = "Say which is positive: coding={1: 0, 2: 1} or coding={1: 1, 2: 0}."
    else:
        remedy = (
            f"Say what each means, as in coding={{{listing(unread[:1])}: None}}, with 1 for "
            "positive, 0 for negative and None for not done."
        )
        if "-" in map(canonical, unread):
            remedy = f"A dash may mean negative or not done. {remedy}"
        if "nd" in map(canonical, unread):
            remedy = f"'ND' may mean not detected or not done. {remedy}"
    if {0.0, 2.0} <= keys and all(isinstance(key, float) and key % 1 == 0 for key in keys):
        remedy += " If they count positives, give PrevalenceEstimator the totals as trials=."
    return DataError(
        f"Column {name!r} holds {listing(unread)}, which cannot be read as a test result "
        f"(values found: {listing(found, 8)}). {remedy}"
    )


def read_results(column: pd.Series, name: str, coding: Mapping[Any, int]) -> tuple[Array, str]:
    """The column as int8 codes, and a sentence on how labels other than 0 and 1 were read."""
    if not coding and isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        values = column.to_numpy()
        positive, blank = values == 1, values != values
        if (positive | blank | (values == 0)).all():
            return positive.view(np.int8) - blank.view(np.int8), ""
    try:
        positions, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists in cells, or Arrow's null type
        positions, distinct = pd.factorize(column.astype(object).map(str, na_action="ignore"))
    found = list(distinct[:1000])
    keys = [value if value == value else "nan" for value in map(canonical, found)]
    codes = [coding.get(key, _KNOWN.get(key)) for key in keys]
    if "+" in keys and 0 not in codes and "-" not in coding:
        codes = [0 if key == "-" else code for key, code in zip(keys, codes, strict=True)]
    # With {2: 1} alone, reading a 1 as positive too would be a guess.
    taken = {code for key, code in coding.items() if isinstance(key, float) and key in keys}
    unread = [
        value
        for value, key, code in zip(found, keys, codes, strict=True)
        if code is None or (isinstance(key, float) and key not in coding and code in taken)
    ]
    if unread or len(distinct) > len(found):
        raise _refuse(name, unread or found, found)
    told = [
        f"{listing(labels, 4)} as {meaning}"
        for code, meaning in _MEANINGS.items()
        if (
            labels := sorted(
                (
                    value
                    for value, key, own in zip(found, keys, codes, strict=True)
                    if own == code and not (is_number(value) and key not in coding)
                ),
                key=str,
            )
        )
    ]
    return np.array([*codes, MISSING], dtype=np.int8)[positions], "; ".join(told)
