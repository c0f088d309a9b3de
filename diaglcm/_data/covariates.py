"""Reading a covariate as numbers, truth values or categories."""

import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from .._messages import listing, tidy, warn
from .._types import Array
from ..exceptions import DataError
from .arguments import is_boolean, is_number
from .labels import NO_VALUE, canonical, is_blank

#: Covariates by name. They are equally long, and are matched by position.
Columns: TypeAlias = Mapping[str, pd.Series]

#: How many categories, and how many distinct texts, are enough to tell numbers from labels.
CATEGORIES_EXAMINED = 100
TEXTS_EXAMINED = 2000

#: More categories than this that are decimal numbers are a measurement, not a choice of doses.
MOST_DECIMAL_LEVELS = 12

_DECIMAL = re.compile(r"-?\d+[.,]\d+")
_NUMBER_LIKE = re.compile(r"[<>]?[-+\u2212]?[\d.,' ]*\d[.,]?(e[-+]?\d+)?%?")


def read_covariate(column: pd.Series, name: str, as_factor: bool) -> pd.Series:
    """A column with its missing values marked as such, and a default index.

    ``as_factor`` says that the formula asks for categories, so text of digits is no mistake.
    """
    column = column.reset_index(drop=True)
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) and (as_factor or not _are_measurements(dtype)):
        blanks = [level for level in dtype.categories if is_blank(level)]
        return column.cat.remove_categories(blanks)
    is_time = dtype.kind in "mM"
    if is_time or types.is_bool_dtype(dtype) or types.is_integer_dtype(dtype):
        return column
    if dtype.kind == "c":
        raise DataError(f"Column {name!r} holds complex numbers. Give real ones.")
    if not types.is_float_dtype(dtype):
        column = _read_objects(column, name, as_factor)
    if types.is_float_dtype(column.dtype):
        return _read_floats(column, name)
    return column


def _are_measurements(dtype: pd.CategoricalDtype) -> bool:
    """Whether categories are many decimal numbers as text, as reading a file as such gives."""
    texts = [level for level in dtype.categories[:CATEGORIES_EXAMINED] if isinstance(level, str)]
    decimals = [text for text in texts if _DECIMAL.fullmatch(tidy(text))]
    return len(decimals) > MOST_DECIMAL_LEVELS


def _read_floats(column: pd.Series, name: str) -> pd.Series:
    values = column.to_numpy(float, na_value=np.nan)
    is_infinite = np.isinf(values)
    if is_infinite.any():
        raise DataError(
            f"Column {name!r} holds {listing(np.unique(values[is_infinite]))}. Replace "
            "infinite values by a number, or by NaN to leave those rows out."
        )
    return pd.Series(values, copy=False)


def _read_objects(column: pd.Series, name: str, as_factor: bool) -> pd.Series:
    """Numbers, truth values or a Categorical, from a column of text or objects."""
    try:
        positions, uniques = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise DataError(
            f"Column {name!r} holds values such as {column.iloc[0]!r}. Give one number or label "
            "per row."
        ) from None
    distinct = list(uniques)
    present = [value for value in distinct if is_number(value) or canonical(value) not in NO_VALUE]
    if all(map(is_number, present)):
        return _as_numbers(positions, distinct)
    if not as_factor:
        _refuse_numbers_as_text(present[:TEXTS_EXAMINED], name)
    return _as_categories(positions, distinct)


def _as_numbers(positions: Array, distinct: list[Any]) -> pd.Series:
    """``distinct[positions]``, where text and the position -1 stand for no value."""
    floats = [float(value) if is_number(value) else np.nan for value in distinct]
    column = pd.Series(np.array([*floats, np.nan])[positions])
    numbers = [value for value in distinct if is_number(value)]
    if numbers and all(map(is_boolean, numbers)):
        return column.astype("boolean")
    if all(isinstance(number, int | np.integer) for number in numbers):
        return column.astype("Int64")
    return column


def _as_categories(positions: Array, distinct: list[Any]) -> pd.Series:
    """``distinct[positions]``, with numbers sorted before text, and blanks as no value."""
    numbers = [i for i, value in enumerate(distinct) if is_number(value)]
    texts = [i for i, value in enumerate(distinct) if not is_number(value) and not is_blank(value)]
    numbers.sort(key=lambda i: float(distinct[i]))
    texts.sort(key=lambda i: str(distinct[i]))
    order = numbers + texts

    level_by_position = np.full(len(distinct) + 1, -1)  # the last is for the position -1
    level_by_position[order] = np.arange(len(order))
    levels = pd.Index([distinct[i] for i in order], dtype=object)
    return pd.Series(pd.Categorical.from_codes(level_by_position[positions], levels))


def _refuse_numbers_as_text(distinct: list[Any], name: str) -> None:
    """Refuse a column in which at least half of the distinct values look like numbers."""
    numbers = [value for value in distinct if _looks_numeric(value)]
    is_mostly_numbers = 2 * len(numbers) >= len(distinct)
    is_one_code_and_a_word = len(numbers) == 1 and len(distinct) > 1
    if not is_mostly_numbers or is_one_code_and_a_word:
        return
    words = [value for value in distinct if not _looks_numeric(value)]
    with_commas = [value for value in distinct if "," in str(value)]
    texts = [value for value in distinct if isinstance(value, str)]
    raise DataError(
        f"Column {name!r} looks numeric but holds text, such as "
        f"{listing(words or with_commas or texts, 3)}. Convert it with "
        "pd.to_numeric (read decimal commas with decimal=','; set words to NaN), or write "
        f"C({name}) if the values are categories."
    )


def _looks_numeric(value: Any) -> bool:
    return is_number(value) or _NUMBER_LIKE.fullmatch(tidy(str(value))) is not None


def complete_rows(column: pd.Series, rows: Array | None) -> pd.Series:
    """A copy of rows (None for all) that have no missing values, in types that patsy knows."""
    if rows is not None:
        column = column.iloc[rows]
    column = column.reset_index(drop=True)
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
            letters = tidy(level).replace(" ", "")
            alike.setdefault(letters, []).append(level)

    for spellings in alike.values():
        if len(spellings) > 1:
            warn(
                f"Column {name!r} has the levels {listing(spellings)}, which differ only in case "
                f"or spaces and are fitted apart. If they are one level, use "
                f"df[{name!r}].str.strip().str.lower()."
            )
        elif tidy(spellings[0]) in NO_VALUE:
            warn(
                f"Column {name!r} has the level {spellings[0]!r}, which is fitted as a group of "
                "its own. If it marks a missing value, replace it by NaN."
            )
