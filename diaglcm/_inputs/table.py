"""Finding columns, and values given beside them, in whatever table the user has."""

from __future__ import annotations

import difflib
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..exceptions import DataError


def listing(values: Iterable[Any], most: int = 6) -> str:
    """Values as a message shows them."""
    shown = [repr(v.item() if isinstance(v, np.generic) else v) for v in values]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def tidy(text: str) -> str:
    """Text without its letter case, odd spaces and invisible characters."""
    text = unicodedata.normalize("NFKC", text).replace("\u200b", "").replace("\ufeff", "")
    return " ".join(text.split()).casefold()


def suggestion(name: Any, choices: Iterable[str], what: str) -> str:
    """The closest of the choices, or all of them."""
    by_tidy = {tidy(choice): choice for choice in choices}
    close = difflib.get_close_matches(tidy(str(name)), by_tidy, n=1)
    if close:
        return f"Did you mean {by_tidy[close[0]]!r}?"
    return f"The {what} are {listing(by_tidy.values(), 12)}."


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame from pandas, polars, pyarrow or a dict of columns."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    if isinstance(data, Mapping):
        scalars = all(np.ndim(value) == 0 for value in data.values())
        try:
            return pd.DataFrame(dict(data), index=[0] if scalars and data else None)
        except ValueError as error:
            lengths = {name: np.size(column) for name, column in data.items()}
            raise DataError(
                f"The columns do not form a table ({error}); their lengths are {lengths}. "
                "Give every column one value per subject."
            ) from None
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


class Table:
    """Read-only access to the chosen rows of a frame, by position."""

    def __init__(self, data: Any, subset: Any = None) -> None:
        self.frame = as_frame(data)
        self.names = [str(name) for name in self.frame.columns]
        self.positions: Array | None = None if subset is None else self._chosen(subset)
        self.index: pd.Index = self.frame.index
        if self.positions is not None:
            self.index = self.index[self.positions]

    def __len__(self) -> int:
        return len(self.index)

    def _chosen(self, subset: Any) -> Array:
        values = pd.Series(subset)
        if pd.api.types.is_bool_dtype(values.dtype):
            mask = align(subset, self.frame.index, "subset")
            return np.flatnonzero(mask.fillna(False).to_numpy(bool))
        absent = values[~values.isin(self.frame.index)]
        if len(absent):
            raise DataError(
                f"subset holds {listing(absent)}, which the index does not. Give one True or "
                "False per row, or labels of the index."
            )
        return np.flatnonzero(self.frame.index.isin(values))

    def column(self, name: Any) -> pd.Series:
        count = self.names.count(str(name))
        if not count:
            hint = suggestion(name, self.names, "columns") if self.names else "It has no columns."
            raise DataError(f"The data have no column {name!r}. {hint}")
        if count > 1:
            raise DataError(
                f"The data have {count} columns named {name!r}. Rename or drop all but one."
            )
        column = self.frame[self.frame.columns[self.names.index(str(name))]]
        return column if self.positions is None else column.iloc[self.positions]

    def lookup(self, given: Any, argument: str) -> tuple[pd.Series, str]:
        """A column given by name or as values, and what to call it in a message."""
        if isinstance(given, str):
            return self.column(given), f"Column {given!r} ({argument})"
        if self.positions is not None and np.shape(given)[:1] == (len(self.frame),):
            return align(given, self.frame.index, argument).iloc[self.positions], argument
        return align(given, self.index, argument), argument


def align(values: Any, index: pd.Index, argument: str) -> pd.Series:
    """One value per row: by label if ``values`` is a Series, else by position."""
    if isinstance(values, pd.Series) and not values.index.equals(index):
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
    return values if isinstance(values, pd.Series) else pd.Series(values, index=index)
