"""Reading counts, weights and cluster labels."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._messages import listing, tidy, warn
from .._types import Array, Mask
from ..exceptions import DataError
from .arguments import is_number
from .covariates import Columns
from .labels import COUNT_NAMES, NO_VALUE, canonical
from .table import Table

#: Beyond this, a float cannot hold every whole number.
MOST_SUBJECTS = 2.0**53

#: A count that was computed, as 0.3 * 10 is, may be this far from whole.
WHOLE_TOLERANCE = 1e-9

#: The most rows that a table of counts is likely to have.
MOST_ROWS_OF_COUNTS = 10_000

_ENDS_IN_THOUSANDS = re.compile(r"[.,]\d{3}$")
_DECIMAL = re.compile(r"-?\d*\.\d+")
_DIGITS_AND_MARKS = re.compile(r"-?\d[\d.,' ]*")


def read_count(value: Any, argument: str) -> float:
    """One whole number of subjects."""
    if np.ndim(value) or isinstance(value, bool) or not is_number(value):
        raise DataError(f"{argument} is {value!r}. Give one whole number of subjects.")
    (count,) = read_amounts(pd.Series([float(value)]), argument, whole=True)
    return float(count)


def read_amounts(column: pd.Series, label: str, *, whole: bool, blanks: bool = False) -> Array:
    """Counts or weights, as floats in an array of their own.

    ``whole`` refuses fractions. ``blanks`` lets missing values through, as NaN.
    """
    if not types.is_numeric_dtype(column.dtype):
        column = _numbers_from_text(column, label)
    values = column.to_numpy(float, na_value=np.nan, copy=True)
    amounts = np.rint(values) if whole else values

    is_bad = (values < 0) | np.isinf(values)
    if not blanks:
        is_bad |= np.isnan(values)
    if whole:
        with np.errstate(invalid="ignore"):
            is_bad |= abs(values - amounts) > WHOLE_TOLERANCE
        is_bad |= values > MOST_SUBJECTS
    if is_bad.any():
        wanted = "whole numbers of subjects" if whole else "finite numbers"
        raise DataError(
            f"{label} holds {listing(pd.unique(values[is_bad]))}. Give {wanted}, 0 or more, or "
            "drop those rows."
        )
    return amounts


def _numbers_from_text(column: pd.Series, label: str) -> pd.Series:
    numbers = column.astype(object).map(_number_if_unambiguous, na_action="ignore")
    distinct = numbers.dropna().unique()
    unread = [value for value in distinct if not is_number(value) and value not in NO_VALUE]
    if not unread:
        return pd.to_numeric(numbers, errors="coerce")

    words = [text for text in unread if not _DIGITS_AND_MARKS.fullmatch(tidy(text))]
    as_written = column[numbers.isin(words or unread).to_numpy()].unique()
    remedy = "Convert it with pd.to_numeric, or read the file with thousands= and decimal=."
    if words:
        remedy = "Write a number there, or drop those rows."
    raise DataError(f"{label} holds {listing(as_written)}. {remedy}")


def _number_if_unambiguous(value: Any) -> str | float:
    """Text such as "2,000" stays text: it may be two, or two thousand."""
    if isinstance(value, str) and _ENDS_IN_THOUSANDS.search(tidy(value)):
        return value
    spelling = canonical(value)
    if isinstance(spelling, str) and _DECIMAL.fullmatch(spelling):
        return float(spelling)
    return spelling


def read_trials(table: Table, test: str, trials: Any) -> tuple[Array, Array]:
    """Each row's number of positives, NaN if it is missing, and its number tested."""
    positives = read_amounts(table.column(test), f"Column {test!r}", whole=True, blanks=True)
    is_one_number = np.ndim(trials) == 0 and not isinstance(trials, str)
    if is_one_number:
        trials = np.full(len(table), trials)
    column, label = table.lookup(trials, "trials")
    tested = read_amounts(column, label, whole=True, blanks=True)

    is_possible = np.isnan(positives) | (positives <= tested)
    if not is_possible.all():
        row = is_possible.argmin()
        raise DataError(
            f"Column {test!r} has {positives[row]:g} positive out of {tested[row]:g} tested in "
            f"row {listing(table.index[[row]])}. Positives cannot outnumber the tested; check "
            f"that column and {label[0].lower()}{label[1:]}."
        )
    return positives, tested


def read_weights(table: Table, given: Any, argument: str, is_used: Mask, *, whole: bool) -> Array:
    """A weight for each row of the table. A row that is left out anyway may have NaN."""
    column, label = table.lookup(given, argument)
    read_amounts(column[is_used], label, whole=whole)  # refuses a blank in a row that is used
    return read_amounts(column, label, whole=whole, blanks=True)


def warn_of_unused_counts(table: Table, results: Array, covariates: Columns) -> None:
    """Warn if the rows look like a table of counts, and are about to be taken as subjects."""
    names = [name for name in table.names if tidy(name) in COUNT_NAMES and name not in covariates]
    if not names or len(table) > MOST_ROWS_OF_COUNTS:
        return
    has_measurement = any(column.nunique() > len(table) / 2 for column in covariates.values())
    if has_measurement:  # then no two subjects need be alike either
        return
    used_columns = [*results.T, *covariates.values()]
    if not pd.DataFrame(dict(enumerate(used_columns))).duplicated().any():
        warn(
            f"Each row counts as one subject, but no two rows are alike and there is a column "
            f"{names[0]!r}. If it holds counts, pass freq_weights={names[0]!r}."
        )
