"""The levels of ``by=``, and whether the model can show any difference between them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._messages import listing, warn
from .._types import Array, Mask
from ..exceptions import DataError
from .covariates import read_covariate
from .groups import divide_alike, first_split

#: From a column's name or its values, to that column and what to call it in a message.
Lookup = Callable[[Any, str], tuple[pd.Series, str]]

#: A column is derived from a measurement if its levels form no more runs than this each, in the
#: order of that measurement. Two allows for a level such as "under 5 or over 65".
_RUNS_PER_LEVEL = 2
_MANY_LEVELS = 12


class Levels(NamedTuple):
    columns: dict[str, pd.Series]  #: by name, with a default index
    codes: Array  #: by row: a position in ``index``, or -1 for a row that is left out
    index: pd.Index


def _read_columns(by: Any, lookup: Lookup) -> dict[str, pd.Series]:
    is_list_of_columns = isinstance(by, list | tuple) and all(
        isinstance(each, pd.Series | np.ndarray | str) for each in by
    )
    if is_list_of_columns and not by:
        raise DataError("by is empty. Name a column, or leave it out for the overall prevalence.")
    columns = {}
    for position, given in enumerate(by if is_list_of_columns else [by]):
        column, _ = lookup(given, "by")
        name = given if isinstance(given, str) else getattr(given, "name", None)
        name = f"level_{position}" if name is None else str(name)
        if name in columns:
            name = f"{name}_{position}"
        columns[name] = read_covariate(column, name, as_factor=True)
    return columns


def read_levels(by: Any, lookup: Lookup, is_used: Mask) -> Levels:
    """The combinations that occur among the rows that are used, in order."""
    columns = _read_columns(by, lookup)
    frame = pd.DataFrame(columns)
    is_blank = is_used & frame.isna().any(axis=1).to_numpy()
    if is_blank[is_used].all():
        raise DataError(f"by= has no value in any row. Check {listing(columns)}.")
    if is_blank.any():
        warn(f"{is_blank.sum()} rows lack a value of {listing(columns)}, and are in no level.")
    is_used = is_used & ~is_blank
    grouped = frame[is_used].groupby(list(columns), observed=True)
    codes = np.full(len(frame), -1)
    codes[is_used] = grouped.ngroup()
    index = grouped.size().index
    plain = [
        pd.Index(index.get_level_values(name).tolist(), name=name, tupleize_cols=False)
        for name in columns
    ]
    return Levels(columns, codes, plain[0] if len(plain) == 1 else pd.MultiIndex.from_arrays(plain))


def _is_function_of(level: Array, columns: pd.DataFrame) -> bool:
    cell = columns.groupby(list(columns), observed=True, sort=False).ngroup().to_numpy()
    return first_split(cell, level) is None


def _are_bands_of(level: Array, measurement: pd.Series) -> bool:
    """Any column is a function of a measurement that has few ties, so its order has to tell.

    A level for each of its many values is no band either: those are villages, say, with their
    altitudes.
    """
    n_levels = level.max() + 1
    if _MANY_LEVELS < n_levels == measurement.nunique():
        return False
    in_order = level[np.argsort(measurement.to_numpy(), kind="stable")]
    has_few_runs = np.count_nonzero(np.diff(in_order)) < _RUNS_PER_LEVEL * n_levels
    return has_few_runs and _is_function_of(level, measurement.to_frame())


def warn_of_unmodelled(
    levels: Levels, covariates: Mapping[str, pd.Series], factors: list[str]
) -> None:
    """Warn of each column that is neither one of the prevalence's covariates nor derived from them.

    factors : the covariates that the formula takes as categories
    """
    is_used = levels.codes >= 0
    frame = pd.DataFrame({name: column.array[is_used] for name, column in covariates.items()})
    measured = [name for name in frame if frame[name].dtype.kind in "iufmM" and name not in factors]
    categories = frame.drop(columns=measured)
    for name, column in levels.columns.items():
        level, distinct = pd.factorize(column[is_used])
        is_modelled = (
            len(distinct) == 1
            or (name in frame and divide_alike(level, pd.factorize(frame[name])[0]))
            or (not categories.empty and _is_function_of(level, categories))
            or any(_are_bands_of(level, frame[each]) for each in measured)
        )
        if not is_modelled:
            warn(
                f"{name!r} is not in the formula for the prevalence, nor derived from what is, so "
                "the model cannot show its effect: its levels differ only through the other "
                "covariates, and their intervals are too short. Add it to the formula."
            )
