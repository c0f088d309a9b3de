"""Frames and columns of polars and Arrow as those of pandas. Neither library is imported."""

from typing import Any

import pandas as pd


def to_pandas(data: Any) -> Any:
    """A foreign frame or column as a DataFrame or a Series. Anything else is left as it is."""
    if isinstance(data, pd.DataFrame | pd.Series) or not hasattr(data, "to_pandas"):
        return data
    try:
        converted = data.to_pandas()
    except ImportError:  # polars without pyarrow
        converted = _from_polars(data)
    if isinstance(converted, pd.Series) and converted.name == "":  # polars' way of having no name
        converted.name = None
    return converted


def unlabelled(values: Any) -> Any:
    """A foreign column as a pandas array, which keeps its type and is matched by position."""
    converted = to_pandas(values)
    is_foreign_column = converted is not values and isinstance(converted, pd.Series)
    return converted.array if is_foreign_column else values


def _from_polars(data: Any) -> pd.DataFrame | pd.Series:
    if hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _polars_column(column) for column in data.get_columns()})
    return _polars_column(data)


def _polars_column(column: Any) -> pd.Series:
    """With the levels in the order that pyarrow gives, since the first is a factor's baseline."""
    dtype = column.dtype
    type_name = type(dtype).__name__
    if dtype.is_integer() or dtype.is_float():
        values = column.to_numpy()
    elif type_name == "Enum":
        values = pd.Categorical(column.to_list(), dtype.categories.to_list(), ordered=True)
    elif type_name == "Categorical":
        levels = column.drop_nulls().unique(maintain_order=True)
        values = pd.Categorical(column.to_list(), levels.to_list())
    else:
        values = column.to_list()
    return pd.Series(values, name=column.name)
