"""The levels of ``by=``, and whether the model can show any difference between them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._messages import listing, warn
from .._types import Array, Mask
from ..exceptions import DataError
from .covariates import read_covariate
from .groups import first_split

#: From a column's name or its values, to that column and what to call it in a message.
Lookup = Callable[[Any, str], tuple[pd.Series, str]]

#: A column is derived from a measurement if its levels form no more runs than this each, in the
#: order of that measurement. Two allows for a level such as "under 5 or over 65".
_RUNS_PER_LEVEL = 2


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
    plain = [pd.Index(index.get_level_values(name).tolist(), name=name) for name in columns]
    return Levels(columns, codes, plain[0] if len(plain) == 1 else pd.MultiIndex.from_arrays(plain))


def _is_measured(column: pd.Series) -> bool:
    return column.dtype.kind in "iufmM"


def _follows_from(level: Array, covariates: pd.DataFrame, factors: list[str]) -> bool:
    """Whether the level is a function of these covariates, and not just because few rows tie."""
    cell = covariates.groupby(list(covariates), observed=True, sort=False).ngroup().to_numpy()
    if first_split(cell, level) is not None:
        return False
    measured = [name for name in covariates if _is_measured(covariates[name])]
    if set(measured) <= set(factors) or 2 * (cell.max() + 1) <= len(cell):
        return True
    if covariates.shape[1] > 1:
        return False
    in_order = level[np.argsort(covariates.iloc[:, 0].to_numpy(), kind="stable")]
    return np.count_nonzero(np.diff(in_order)) < _RUNS_PER_LEVEL * (level.max() + 1)


def warn_of_unmodelled(
    levels: Levels, covariates: Mapping[str, pd.Series], factors: list[str]
) -> None:
    """Warn of each column that is neither one of the prevalence's covariates nor derived from them.

    factors : the covariates that the formula takes as categories
    """
    is_used = levels.codes >= 0
    frame = pd.DataFrame({name: column.array[is_used] for name, column in covariates.items()})
    candidates = [[name] for name in frame] + ([list(frame)] if frame.shape[1] > 1 else [])
    for name, column in levels.columns.items():
        level, distinct = pd.factorize(column[is_used])
        if name in frame or len(distinct) == 1:
            continue
        if not any(_follows_from(level, frame[names], factors) for names in candidates):
            warn(
                f"{name!r} is not in the formula for the prevalence, nor derived from what is, so "
                "the model cannot show its effect: its levels differ only through the other "
                "covariates, and their intervals are too short. Add it to the formula."
            )
