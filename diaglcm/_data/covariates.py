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
from .labels import NO_VALUE, canonical, is_blank, without_accents, without_markup

#: Covariates by name. They are equally long, and are matched by position.
Columns: TypeAlias = Mapping[str, pd.Series]

#: How many categories, and how many distinct texts, are enough to tell numbers from labels.
CATEGORIES_EXAMINED = 100
TEXTS_EXAMINED = 2000

#: More categories than this that hold a number are a measurement, not a choice of doses.
MOST_NUMERIC_LEVELS = 12

_DECIMAL = re.compile(r"-?\d+[.,]\d+")
_NUMBER_LIKE = re.compile(r"[<>]?[-+\u2212]?[\d.,' ]*\d[.,]?(e[-+]?\d+)?%?")
_NUMBER_AND_UNIT = re.compile(
    r"(?P<currency>[$\u20ac\u00a3\u00a5]?) ?[<>]?(?P<number>[-+\u2212]?\d[\d.,]*) ?"
    r"(?P<unit>(?:[^\W\d]|[%\u00b0$\u20ac\u00a3])(?:[^\W\d]|[/. ])*[23]?)?"
)
_ORDINAL_ENDINGS = ("st", "nd", "rd", "th")

#: A measurement has few units, such as "y", "yrs" and "mo". Codes such as "12B" have many endings.
MOST_UNITS = 4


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
    return len(decimals) > MOST_NUMERIC_LEVELS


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
    levels = pd.Index([distinct[i] for i in order], dtype=object, tupleize_cols=False)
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


def _text_levels(column: pd.Series) -> list[str]:
    """The levels of a factor that are text, and that some row has."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return []
    levels = column.cat.categories
    is_used = np.bincount(column.cat.codes, minlength=len(levels)) > 0
    return [level for level in levels[is_used] if isinstance(level, str)]


def warn_of_units(column: pd.Series, name: str) -> None:
    """Warn of a factor whose many levels are numbers with a unit, such as "34 y"."""
    levels = _text_levels(column)
    examined = levels[:TEXTS_EXAMINED]
    numbers = set()
    example_by_unit: dict[str, str] = {}
    for level in examined:
        parts = _NUMBER_AND_UNIT.fullmatch(" ".join(level.split()))
        if parts is None:
            continue
        unit = parts["unit"] or parts["currency"]
        if unit and unit.split()[0].lower() not in _ORDINAL_ENDINGS:  # "4th ward" is a name
            numbers.add(parts["number"])
            example_by_unit.setdefault(unit, level)
    if len(numbers) <= MOST_NUMERIC_LEVELS or len(example_by_unit) > MOST_UNITS:
        return

    remedy = _remedy_for_units(examined, list(example_by_unit), name)
    warn(
        f"Column {name!r} holds numbers with a unit, such as {listing(example_by_unit.values())}. "
        f"That is text, and is fitted as a factor of {len(levels)} levels. For a number, {remedy}; "
        f"for categories, write C({name})."
    )


def _remedy_for_units(levels: list[str], units: list[str], name: str) -> str:
    """The call that takes the unit off, after the levels on which it would fail."""
    if len(units) > 1:
        return "bring them to one unit, take that off and use pd.to_numeric"
    call = f"use pd.to_numeric(df[{name!r}].str.replace({units[0]!r}, '').str.strip())"
    texts = pd.Series(levels)
    numbers = pd.to_numeric(texts.str.replace(units[0], "").str.strip(), errors="coerce")
    unread = texts[numbers.isna()]
    if unread.empty:
        return call
    return f"first rewrite {listing(unread, 3)} in plain digits or as NaN, and then {call}"


def warn_of_twin_levels(column: pd.Series, name: str) -> None:
    """Warn of levels that are probably one level."""
    alike: dict[str, list[str]] = {}
    for level in _text_levels(column):
        letters = without_accents(without_markup(tidy(level))).replace(" ", "")
        alike.setdefault(letters, []).append(level)
    for spellings in alike.values():
        if len(spellings) > 1:
            warn(_describe_twins(spellings, name))


def warn_of_missing_level(column: pd.Series, name: str) -> None:
    """Warn of a level that probably stands for no value."""
    for level in _text_levels(column):
        if tidy(level) in NO_VALUE:
            warn(
                f"Column {name!r} has the level {level!r}, which is fitted as a group of its own. "
                "If it marks a missing value, replace it by NaN."
            )


def _describe_twins(spellings: list[str], name: str) -> str:
    with_accents = {"".join(spelling.split()).casefold() for spelling in spellings}
    difference = "case or spaces" if len(with_accents) == 1 else "case, spaces, accents or markup"
    if len({spelling.strip().lower() for spelling in spellings}) == 1:
        remedy = ".str.strip().str.lower()"
    else:
        remedy = f".replace({spellings[1:]}, {spellings[0]!r})"
    return (
        f"Column {name!r} has the levels {listing(spellings)}, which differ only in {difference} "
        f"and are fitted apart. If they are one level, use df[{name!r}]{remedy}."
    )
