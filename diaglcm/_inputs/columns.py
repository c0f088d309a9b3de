"""Reading covariates, counts, weights and cluster labels."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._types import Array
from ..exceptions import DataError, _warn
from .coding import NOT_DONE, canonical, is_number
from .table import Table, listing, tidy

_NUMBER_LIKE = re.compile(r"[<>]?[-+\u2212]?[\d.,' ]*\d[.,]?(e[-+]?\d+)?%?")
_COUNT_NAMES = ("count", "counts", "freq", "frequency", "n")
_MOST_SUBJECTS = 2.0**53


def _is_blank(value: Any) -> bool:
    return isinstance(value, str) and not tidy(value)


def _are_readings(dtype: pd.CategoricalDtype) -> bool:
    """Whether categories are many decimal numbers as text, as reading a file as such gives."""
    texts = (level for level in dtype.categories[:100] if isinstance(level, str))
    return sum(bool(re.fullmatch(r"-?\d+[.,]\d+", tidy(text))) for text in texts) > 12


def _from_labels(column: pd.Series, name: str, as_factor: bool) -> pd.Series:
    """Numbers, truth values or a Categorical, from a column of text or objects."""
    try:
        positions, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise DataError(
            f"Column {name!r} holds values such as {column.iloc[0]!r}. Give one number or label "
            "per row."
        ) from None
    found = list(distinct)
    real = [v for v in found if is_number(v) or canonical(v) not in NOT_DONE]
    if all(map(is_number, real)):
        numbers = np.array([*(float(v) if is_number(v) else np.nan for v in found), np.nan])
        values = pd.Series(numbers[positions])
        if real and all(isinstance(v, bool | np.bool_) for v in real):
            return values.astype("boolean")
        whole = all(isinstance(v, int | np.integer) for v in real)
        return values.astype("Int64") if whole else values
    sample = real[:2000]
    numeric = [v for v in sample if is_number(v) or _NUMBER_LIKE.fullmatch(tidy(str(v)))]
    if not as_factor and 2 * len(numeric) >= len(sample) and (len(numeric) > 1 or len(real) == 1):
        words = [v for v in sample if v not in numeric] or [v for v in sample if "," in str(v)]
        raise DataError(
            f"Column {name!r} looks numeric but holds text, such as "
            f"{listing(words or [v for v in sample if isinstance(v, str)], 3)}. Convert it with "
            "pd.to_numeric (read decimal commas with decimal=','; set words to NaN), or write "
            f"C({name}) if the values are categories."
        )
    order = sorted(
        (i for i, v in enumerate(found) if not _is_blank(v)),
        key=lambda i: (0, float(found[i]), "") if is_number(found[i]) else (1, 0.0, str(found[i])),
    )
    recode = np.full(len(found) + 1, -1)
    recode[order] = np.arange(len(order))
    levels = pd.Index([found[i] for i in order], dtype=object)
    return pd.Series(pd.Categorical.from_codes(recode[positions], levels))


def read_covariate(column: pd.Series, name: str, as_factor: bool) -> pd.Series:
    """A column with its missing values marked as such and a default index.

    ``as_factor`` says that the formula asks for categories, so text of digits is no mistake.
    """
    column = column.reset_index(drop=True)
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) and (as_factor or not _are_readings(dtype)):
        return column.cat.remove_categories([v for v in dtype.categories if _is_blank(v)])
    if dtype.kind in "mM" or types.is_bool_dtype(dtype) or types.is_integer_dtype(dtype):
        return column
    if dtype.kind == "c":
        raise DataError(f"Column {name!r} holds complex numbers. Give real ones.")
    if not types.is_float_dtype(dtype):
        column = _from_labels(column, name, as_factor)
    if types.is_float_dtype(column.dtype):
        values = column.to_numpy(float, na_value=np.nan)
        if np.isinf(values).any():
            raise DataError(
                f"Column {name!r} holds {listing(np.unique(values[np.isinf(values)]))}. Replace "
                "infinite values by a number, or by NaN to leave those rows out."
            )
        return pd.Series(values, copy=False)
    return column


def complete_rows(column: pd.Series, rows: Array | None) -> pd.Series:
    """An independent copy of rows that have no missing values, in types that patsy knows."""
    column = (column if rows is None else column.iloc[rows]).reset_index(drop=True)
    if types.is_bool_dtype(column.dtype) and not isinstance(column.dtype, pd.CategoricalDtype):
        return pd.Series(column.to_numpy(bool, copy=True), copy=False)
    if types.is_integer_dtype(column.dtype):
        return pd.Series(column.to_numpy(np.int64, copy=True), copy=False)
    return column.copy()


def warn_of_odd_levels(column: pd.Series, name: str) -> None:
    """Warn of levels that are probably one level, or no level at all."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return
    alike: dict[str, list[str]] = {}
    for level in column.cat.remove_unused_categories().cat.categories:
        if isinstance(level, str):
            alike.setdefault(tidy(level).replace(" ", ""), []).append(level)
    for spellings in alike.values():
        if len(spellings) > 1:
            _warn(
                f"Column {name!r} has the levels {listing(spellings)}, which differ only in case "
                f"or spaces and are fitted apart. If they are one level, use "
                f"df[{name!r}].str.strip().str.lower()."
            )
        elif tidy(spellings[0]) in NOT_DONE:
            _warn(
                f"Column {name!r} has the level {spellings[0]!r}, which is fitted as a group of "
                "its own. If it marks a missing value, replace it by NaN."
            )


def warn_of_unused_counts(
    table: Table, results: Array, covariates: Mapping[str, pd.Series]
) -> None:
    """Warn if the rows look like a table of counts, and are about to be taken as subjects."""
    names = [n for n in table.names if tidy(n) in _COUNT_NAMES and n not in covariates]
    if (
        not names
        or len(table) > 10_000
        or any(2 * c.nunique() > len(c) for c in covariates.values())
    ):
        return
    if not pd.DataFrame(dict(enumerate([*results.T, *covariates.values()]))).duplicated().any():
        _warn(
            f"Each row counts as one subject, but no two rows are alike and there is a column "
            f"{names[0]!r}. If it holds counts, pass freq_weights={names[0]!r}."
        )


def _amount(value: Any) -> str | float:
    """Text such as "2,000" stays text: it may be two, or two thousand."""
    grouped = isinstance(value, str) and re.search(r"[.,]\d{3}$", tidy(value))
    return value if grouped else canonical(value)


def read_amounts(column: pd.Series, label: str, *, whole: bool, blanks: bool = False) -> Array:
    """Counts or weights, as an array of its own. With ``blanks``, missing values become NaN."""
    if not types.is_numeric_dtype(column.dtype):
        column = column.astype(object).map(_amount, na_action="ignore")
        text = [v for v in column.dropna().unique() if not is_number(v) and v not in NOT_DONE]
        if text:
            raise DataError(
                f"{label} holds {listing(text)}. Convert it with pd.to_numeric, or "
                "read the file with thousands= and decimal=."
            )
        column = pd.to_numeric(column, errors="coerce")
    values = column.to_numpy(float, na_value=np.nan, copy=True)
    bad = (values < 0) | np.isinf(values) | (np.isnan(values) & (not blanks))
    if whole:
        rounded = np.rint(values)
        with np.errstate(invalid="ignore"):
            bad |= (abs(values - rounded) > 1e-9) | (values > _MOST_SUBJECTS)
    if bad.any():
        wanted = "whole numbers of subjects" if whole else "finite numbers"
        raise DataError(
            f"{label} holds {listing(pd.unique(values[bad]))}. Give {wanted}, 0 or more, or drop "
            "those rows."
        )
    return rounded if whole else values


def read_count(value: Any, argument: str) -> float:
    """One whole number of subjects."""
    if np.ndim(value) or isinstance(value, bool) or not is_number(value):
        raise DataError(f"{argument} is {value!r}. Give one whole number of subjects.")
    return float(read_amounts(pd.Series([float(value)]), argument, whole=True)[0])


def read_groups(column: pd.Series, label: str, used: Array) -> Array:
    """Cluster labels as codes from 0. Rows not ``used`` stand for nobody and need no label."""
    codes, distinct = pd.factorize(column)
    blank = [i for i, value in enumerate(distinct) if _is_blank(value) or value != value]
    absent = ((codes < 0) | np.isin(codes, blank)) & used
    if absent.any():
        raise DataError(
            f"{label} has no cluster label in {absent.sum()} rows, such as row "
            f"{listing(column.index[absent][:1])}. Label those rows, or drop them first."
        )
    kept, numbered = np.unique(codes[used], return_inverse=True)
    if len(kept) < 2:
        raise DataError(
            f"{label} holds the one cluster {listing(distinct[kept])}. Variation between "
            "clusters needs at least two."
        )
    # Numbered by label, so that the order of the rows does not change a seeded bootstrap.
    rank = np.argsort(np.argsort([str(value) for value in distinct[kept]]))
    codes = np.zeros(len(codes), dtype=np.intp)
    codes[used] = rank[numbered]
    return codes
