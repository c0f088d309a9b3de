"""Running an expression's code: the names that it can rely on, and the form of its columns.

Saved designs hold code, so the names here cannot change without a migration.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from .._messages import MOST_NAMES, agreeing, listing
from . import logic
from .covariates import Columns

#: What every formula may call, such as `center` and `bs`.
PATSY_FUNCTIONS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


def column_alias(position: int) -> str:
    """What an expression's code calls one of its columns.

    Renaming lets a column have any name, even that of one of patsy's functions.
    """
    return f"_column_{position}"


def aliased_columns(names: Sequence[str], columns: Columns, has_power: bool) -> dict[str, Any]:
    """The named columns as the variables of an expression's code."""
    variables = {}
    for position, name in enumerate(names):
        column = columns[name]
        if has_power and column.dtype.kind == "i":  # a power of integers overflows in silence
            column = column.astype(float)
        variables[column_alias(position)] = column
    return variables


def _as_text(column: pd.Series) -> pd.Series:
    """A column of text as the user had it. As categories, ``map`` would make numbers a factor."""
    return column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column


def _with_categories(column: pd.Series, categories: list[Any], ordered: bool) -> pd.Series:
    """A column with the categories of the fit, so that new data get the same ``cat.codes``."""
    unknown = column[~column.isin(categories)]
    if len(unknown):
        verb = agreeing(unknown.nunique(dropna=False), "is", "are")
        raise ValueError(
            f"{listing(unknown.unique())} {verb} not among the fitted levels, "
            f"{listing(categories, MOST_NAMES)}"
        )
    return column.astype("category").cat.set_categories(categories, ordered=ordered)


#: The functions that are written into an expression's code.
INSERTED_FUNCTIONS = {
    "_combine": logic.combine,
    "_negate": logic.negate,
    "_as_text": _as_text,
    "_with_categories": _with_categories,
}


def run(code: str, variables: Mapping[str, Any]) -> Any:
    """The value of the user's own expression, as patsy would compute it."""
    with np.errstate(all="ignore"):
        return eval(code, {**PATSY_FUNCTIONS, **INSERTED_FUNCTIONS, **variables})


def check_one_per_row(shape: tuple[int, ...], n_rows: int) -> None:
    if shape[:1] != (n_rows,):
        raise ValueError(f"it gives values of shape {shape} for {n_rows} rows")


def take_rows(columns: Columns, rows: Any) -> dict[str, pd.Series]:
    """The rows at these positions, with the default index that every expression is given."""
    return {name: column.iloc[rows].reset_index(drop=True) for name, column in columns.items()}
