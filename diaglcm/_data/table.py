"""Finding columns, and values given beside them, in whatever table the user has."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing, suggestion
from .._types import Array
from ..exceptions import DataError


class Table:
    """Read-only access to the chosen rows of a frame, by position."""

    def __init__(self, data: Any, subset: Any = None) -> None:
        self.frame = as_frame(data)
        self.names = [str(name) for name in self.frame.columns]
        #: Where the chosen rows are in the frame, unless all are chosen.
        self.positions: Array | None = None
        self.index: pd.Index = self.frame.index
        if subset is not None:
            self.positions = _subset_positions(subset, self.frame.index)
            self.index = self.index[self.positions]

    def __len__(self) -> int:
        return len(self.index)

    def column(self, name: Any) -> pd.Series:
        self.check_column(name)
        label = self.frame.columns[self.names.index(str(name))]
        return self._chosen_rows(self.frame[label])

    def check_column(self, name: Any) -> None:
        """Refuse a name that is not that of exactly one column."""
        count = self.names.count(str(name))
        if count == 0:
            hint = suggestion(name, self.names, "columns") if self.names else "It has no columns."
            raise DataError(f"The data have no column {name!r}. {hint}")
        if count > 1:
            raise DataError(
                f"The data have {count} columns named {name!r}. Rename or drop all but one."
            )

    def lookup(self, given: Any, argument: str) -> tuple[pd.Series, str]:
        """A column given by name or as values, and what to call it in a message.

        Values may be for the chosen rows, or for all the rows of the frame.
        """
        if isinstance(given, str):
            return self.column(given), f"Column {given!r} ({argument})"
        if self.positions is not None and np.shape(given)[:1] == (len(self.frame),):
            return self._chosen_rows(_align(given, self.frame.index, argument)), argument
        return _align(given, self.index, argument), argument

    def with_column(self, name: str, column: pd.Series) -> Table:
        """A table of the chosen rows, with a further column matched to them by position."""
        return Table(self._chosen_rows(self.frame).assign(**{name: column.array}))

    def _chosen_rows(self, data: Any) -> Any:
        return data if self.positions is None else data.iloc[self.positions]


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame from pandas, polars, pyarrow, a record array or a dict of columns."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    if isinstance(data, Mapping):
        return _frame_from_columns(data)
    if hasattr(data, "to_pandas"):
        try:
            return pd.DataFrame(data.to_pandas())
        except ImportError:  # polars without pyarrow
            return pd.DataFrame(data.to_dict(as_series=False))
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    raise DataError(
        f"The data are of type {type(data).__name__}. Give a pandas or polars DataFrame, or a "
        "dict of columns."
    )


def _frame_from_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    """A dict of single values is one row."""
    is_one_row = len(columns) > 0 and all(np.ndim(value) == 0 for value in columns.values())
    try:
        return pd.DataFrame(dict(columns), index=[0] if is_one_row else None)
    except ValueError as error:
        lengths = {name: np.size(column) for name, column in columns.items()}
        raise DataError(
            f"The columns do not form a table ({error}); their lengths are {lengths}. "
            "Give every column one value per subject."
        ) from None


def _subset_positions(subset: Any, index: pd.Index) -> Array:
    """The rows that ``subset`` chooses, by one truth value a row or by their labels."""
    values = pd.Series(subset)
    if pd.api.types.is_bool_dtype(values.dtype):
        is_chosen = _align(subset, index, "subset").fillna(False)
        return np.flatnonzero(is_chosen.to_numpy(bool))
    unknown = values[~values.isin(index)]
    if len(unknown):
        raise DataError(
            f"subset holds {listing(unknown)}, which the index does not. Give one True or "
            "False per row, or labels of the index."
        )
    return np.flatnonzero(index.isin(values))


def _align(values: Any, index: pd.Index, argument: str) -> pd.Series:
    """One value per row: by label if ``values`` is a Series, else by position."""
    if isinstance(values, pd.Series):
        if values.index.equals(index):
            return values
        if values.index.is_unique and index.isin(values.index).all():
            return values.reindex(index)
        raise DataError(
            f"{argument} is a Series whose index does not match the data's. Give it the same "
            "index, or pass its .to_numpy() to match rows by position."
        )
    if np.shape(values) != (len(index),):
        raise DataError(
            f"{argument} has shape {np.shape(values)}, but the data have {len(index)} rows. Give "
            "a column name, or one value per row."
        )
    return pd.Series(values, index=index)
