"""Reading the labels that put rows together: groups, clusters and strata."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._messages import listing
from .._types import Array, Mask
from ..exceptions import DataError
from .covariates import read_covariate
from .labels import is_blank, is_nan
from .table import Table

#: What groups are called if they are given as values without a name.
UNNAMED = "group"


class Coded(NamedTuple):
    """Labels as numbers from 0."""

    codes: Array  #: by row. One that stands for nobody gets 0.
    labels: pd.Index  #: by code


def name_of(given: Any, unnamed: str) -> str:
    """What to call a column that was given by its name, or as values that may have one."""
    name = given if isinstance(given, str) else getattr(given, "name", None)
    return name if isinstance(name, str) and name else unnamed


def _check_namesake(values: pd.Series, namesake: pd.Series, name: str, argument: str) -> None:
    """New data would be searched for a column of that name."""
    is_labelled = values.notna().to_numpy()
    first, second = (pd.factorize(each[is_labelled])[0] for each in (values, namesake))
    if is_labelled.any() and not divide_alike(first, second):
        raise DataError(
            f"{argument} would go by the name {name!r}, but the data have a different column of "
            "that name. Put the labels in a column of their own, and name that."
        )


def read_labels(table: Table, given: Any, argument: str) -> pd.Series:
    """A keyword's column of labels, under its name, with blanks marked as missing."""
    if np.ndim(given) == 0 and not isinstance(given, str):
        given = str(given)  # the name of a column may be a number
    column, _ = table.lookup(given, argument)
    name = name_of(given, UNNAMED)
    if not isinstance(given, str) and table.names.count(name) == 1:
        _check_namesake(column, table.column(name), name, argument)
    return read_covariate(column, name, as_factor=True).rename(name)


def code_labels(column: pd.Series, is_used: Mask) -> Coded:
    """Number labels in alphabetical order, so that the rows' order changes no seeded result."""
    positions, distinct = pd.factorize(column)
    present, code_of_row = np.unique(positions[is_used], return_inverse=True)
    alphabetical = np.argsort([str(value) for value in distinct[present].tolist()])
    codes = np.zeros(len(column), dtype=np.intp)
    codes[is_used] = np.argsort(alphabetical)[code_of_row]
    return Coded(codes, pd.Index(distinct[present[alphabetical]].tolist(), tupleize_cols=False))


def read_design_labels(column: pd.Series, label: str, kind: str, is_used: Mask) -> Coded:
    """Clusters or strata, as ``kind`` says. They come after the fit's rows are fixed."""
    positions, distinct = pd.factorize(column)
    blanks = [i for i, value in enumerate(distinct) if is_blank(value) or is_nan(value)]
    is_unlabelled = is_used & ((positions < 0) | np.isin(positions, blanks))
    if is_unlabelled.any():
        raise DataError(
            f"{label} has no {kind} label in {is_unlabelled.sum()} rows, such as row "
            f"{listing(column.index[is_unlabelled][:1])}. Label those rows, or drop them first."
        )
    return code_labels(column, is_used)


def first_split(inner: Array, outer: Array) -> int | None:
    """A row whose ``inner`` code occurs with more than one ``outer`` code, if there is any."""
    one_outer = np.zeros(inner.max() + 1, dtype=outer.dtype)
    one_outer[inner] = outer
    differs = one_outer[inner] != outer
    return int(differs.argmax()) if differs.any() else None


def divide_alike(first: Array, second: Array) -> bool:
    """Whether two sets of codes put the same rows together. Either may hold -1."""
    return first_split(first + 1, second) is None and first_split(second + 1, first) is None


def check_groups(name: str, groups: Coded, factors: list[str]) -> None:
    """``factors`` are the columns that the prevalence's formula takes as categories."""
    if len(groups.labels) < 2:
        raise DataError(
            f"groups={name!r} holds the one group {listing(groups.labels)}. Variation between "
            "groups needs at least two, and about ten to be of use. Leave groups= out."
        )
    if name in factors:
        raise DataError(
            f"{name!r} is both a factor of the formula and groups=, so the fixed effects would "
            "leave nothing to the random one. Take it out of the formula, or leave groups= out."
        )
