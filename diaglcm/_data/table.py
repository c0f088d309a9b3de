"""Finding columns, and values given beside them, in whatever table the user has."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..exceptions import DataError
from .alignment import align
from .foreign import to_pandas, unlabelled
from .layout import advice_on_missing_column
from .subset import subset_positions


class Table:
    """Read-only access to the chosen rows of a frame, by position."""

    def __init__(self, data: Any, subset: Any = None) -> None:
        self.frame = as_frame(data)
        self.names = [str(name) for name in self.frame.columns]
        #: Where the chosen rows are in the frame, in their order, unless there is no subset.
        self.positions: Array | None = None
        self.index: pd.Index = self.frame.index
        #: Columns that were given beside the frame, for the chosen rows.
        self._added: dict[str, pd.Series] = {}
        if subset is not None:
            self.positions = subset_positions(subset, self.frame)
            self.index = self.index[self.positions]

    def __len__(self) -> int:
        return len(self.index)

    def column(self, name: Any) -> pd.Series:
        self.check_column(name)
        if name in self._added:
            return self._added[name]
        label = self.frame.columns[self.names.index(str(name))]
        return self.chosen_rows(self.frame[label])

    def check_column(self, name: Any) -> None:
        """Refuse a name that is not that of exactly one column."""
        count = self.names.count(str(name))
        if count == 0:
            hint = advice_on_missing_column(str(name), self.frame)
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
        if self.is_for_whole_frame(given):
            return self.chosen_rows(align(given, self.frame.index, argument)), argument
        is_array = not isinstance(given, pd.Series)
        if self.positions is not None and is_array and np.shape(given) != (len(self),):
            raise DataError(
                f"{argument} has shape {np.shape(given)}, but the data have {len(self.frame)} rows "
                f"and subset chooses {len(self)}. Give a column name, or one value per row of "
                "either."
            )
        return align(given, self.index, argument), argument

    def is_for_whole_frame(self, values: Any) -> bool:
        """Whether values that are given beside a subset have yet to be chosen from.

        An array as long as the frame is the frame's, even if the subset is that long too. A Series
        goes by its labels, which need to be the frame's only where they repeat.
        """
        if self.positions is None:
            return False
        if isinstance(values, pd.Series):
            return bool(values.index.equals(self.frame.index))
        return np.shape(values)[:1] == (len(self.frame),)

    def with_column(self, name: str, column: pd.Series) -> Table:
        """The same table with a further column, which has a value for each chosen row."""
        table = copy.copy(self)
        table.names = [*self.names, name]
        table._added = self._added | {name: column}
        return table

    def chosen_rows(self, data: Any) -> Any:
        return data if self.positions is None else data.iloc[self.positions]


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame from pandas, polars, pyarrow, a record array or a dict of columns."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    if isinstance(data, Mapping):
        return _frame_from_columns(data)
    if hasattr(data, "to_pandas"):
        return pd.DataFrame(to_pandas(data))
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    if hasattr(type(data), "collect"):
        raise DataError(f"The data are a {type(data).__name__}, not yet read. Pass data.collect().")
    raise DataError(
        f"The data are of type {type(data).__name__}. Give a pandas or polars DataFrame, or a "
        "dict of columns."
    )


def _frame_from_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    """A dict of single values is one row."""
    columns = {name: unlabelled(column) for name, column in columns.items()}
    is_one_row = len(columns) > 0 and all(np.ndim(value) == 0 for value in columns.values())
    try:
        return pd.DataFrame(columns, index=[0] if is_one_row else None)
    except ValueError as error:
        lengths = {name: np.size(column) for name, column in columns.items()}
        raise DataError(
            f"The columns do not form a table ({error}); their lengths are {lengths}. "
            "Give every column one value per subject."
        ) from None
