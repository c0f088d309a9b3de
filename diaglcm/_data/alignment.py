"""Matching values that are given beside a table to its rows."""

from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import DataError
from .foreign import unlabelled


def align(values: Any, index: pd.Index, argument: str) -> pd.Series:
    """One value per row: by label if ``values`` is a pandas Series, else by position."""
    if isinstance(values, pd.Series):
        if values.index.equals(index):
            return values
        if values.index.is_unique and index.isin(values.index).all():
            return values.reindex(index)
        raise DataError(
            f"{argument} is a Series whose index does not match the data's. Give it the same "
            "index, or pass its .to_numpy() to match rows by position."
        )
    values = unlabelled(values)
    if np.shape(values) != (len(index),):
        raise DataError(
            f"{argument} has shape {np.shape(values)}, but the data have {len(index)} rows. Give "
            "a column name, or one value per row."
        )
    return pd.Series(values, index=index)
