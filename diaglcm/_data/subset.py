"""The rows that ``subset=`` chooses: those of ``data.loc[subset]``, as in statsmodels."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._messages import listing, warn
from .._types import Array
from ..exceptions import DataError
from .alignment import align
from .foreign import unlabelled

#: A resample of this many rows holds no labels but 0 and 1 once in ten million.
FEWEST_FLAGS = 10

_REMEDY = "Give one True or False per row, or labels of the index."


def subset_positions(subset: Any, frame: pd.DataFrame) -> Array:
    """The positions of the chosen rows, in the order and with the repeats of their labels."""
    if callable(subset):
        subset = subset(frame)
    if isinstance(subset, slice):
        return _locate(subset, frame.index)
    subset = unlabelled(subset)
    if isinstance(subset, set | frozenset):  # which has no order of its own
        _check_labels(pd.Series(list(subset)), frame.index)
        return np.flatnonzero(frame.index.isin(subset))
    if getattr(subset, "ndim", 1) > 1:
        raise DataError(f"subset has shape {subset.shape}. {_REMEDY}")

    values = pd.Series(subset)
    if _are_truth_values(values):
        is_chosen = align(subset, frame.index, "subset").astype("boolean")
        return np.flatnonzero(is_chosen.to_numpy(bool, na_value=False))
    _check_labels(values, frame.index)
    positions = _locate(_as_index(values), frame.index)
    _warn_of_flags(subset, frame.index)
    if isinstance(subset, pd.Index):
        _warn_of_multiplied_rows(subset, frame.index, len(positions))
    return positions


def _are_truth_values(values: pd.Series) -> bool:
    """A missing value among them leaves a column of objects, and True would pass for a label 1."""
    return types.is_bool_dtype(values.dtype) or types.infer_dtype(values) == "boolean"


def _check_labels(labels: pd.Series, index: pd.Index) -> None:
    is_known = labels.astype(object).isin(index)  # Arrow's text cannot be compared with tuples
    if isinstance(index, pd.MultiIndex):  # a label of the first level chooses all its rows
        is_known |= labels.isin(index.get_level_values(0))
    if not is_known.all():
        raise DataError(
            f"subset holds {listing(labels[~is_known])}, which the index does not. {_REMEDY}"
        )


def _as_index(labels: pd.Series) -> pd.Index:
    """From a list, pandas makes tuples the labels of several levels."""
    return pd.Index(labels.tolist() if labels.dtype == object else labels)


def _locate(labels: pd.Index | slice, index: pd.Index) -> Array:
    position_by_label = pd.Series(np.arange(len(index)), index=index)
    try:
        return position_by_label.loc[labels].to_numpy()
    except (KeyError, TypeError) as error:
        raise DataError(f"subset cannot be found in the index ({error}). {_REMEDY}") from None


def _warn_of_flags(subset: Any, index: pd.Index) -> None:
    """As after ``subset=df["included"]``. Two rows may well be chosen by the labels 0 and 1."""
    labels = pd.Series(subset)
    if len(labels) != len(index) or len(index) <= 2 or not labels.isin([0, 1]).all():
        return
    is_column = isinstance(subset, pd.Series) and subset.index.equals(index)
    if is_column or len(index) >= FEWEST_FLAGS:
        warn(
            "subset holds a 0 or a 1 for each row. These are labels of the index, so only the rows "
            "labelled 0 and 1 are used, many times over. To keep the rows marked 1, pass "
            "subset == 1."
        )


def _warn_of_multiplied_rows(labels: pd.Index, index: pd.Index, n_chosen: int) -> None:
    """As after ``subset=df.index[condition]``, where rows share their labels."""
    if index.is_unique or labels.is_unique:
        return
    repeated = labels[labels.duplicated()].unique()
    shared = repeated[repeated.isin(index[index.duplicated()])]
    if len(shared):
        warn(
            f"Both subset and the index repeat {listing(shared)}, and each mention chooses every "
            f"row with that label: {len(labels)} labels give {n_chosen} rows. To use each row "
            "once, give one True or False per row."
        )
