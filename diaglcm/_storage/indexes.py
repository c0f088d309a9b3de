"""The saved form of an index, and of a column. `values` takes care of the single labels."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

from .._types import Saved
from .times import period_dtype, restore_zone, save_zone


def save_column(column: pd.Series) -> Saved:
    """A column whose own index is the default one."""
    return save_index(pd.Index(column, dtype=column.dtype))


def restore_column(saved: Saved) -> pd.Series:
    values = restore_index(saved)
    return pd.Series(values, dtype=values.dtype, copy=True)


def save_index(index: pd.Index) -> Saved:
    return {"names": list(index.names)} | _save_labels(index)


def restore_index(saved: Saved) -> pd.Index:
    index = _restore_labels(saved)
    index.names = saved["names"]
    return index


def _save_labels(index: pd.Index) -> Saved:
    if isinstance(index, pd.RangeIndex):
        return {"kind": "range", "start": index.start, "stop": index.stop, "step": index.step}
    if isinstance(index, pd.MultiIndex):
        levels = [save_index(level) for level in index.levels]
        return {"kind": "levels", "levels": levels, "codes": list(index.codes)}
    if isinstance(index, pd.CategoricalIndex):
        return {
            "kind": "categories",
            "categories": save_index(index.categories),
            "codes": index.codes,
            "ordered": bool(index.ordered),
        }
    if isinstance(index, pd.IntervalIndex):
        ends = {"left": save_index(index.left), "right": save_index(index.right)}
        return {"kind": "intervals", "closed": index.closed} | ends
    if isinstance(index, pd.PeriodIndex):
        return {"kind": "periods", "ordinals": index.asi8, "freq": index.freqstr}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = save_zone(getattr(index, "tz", None))
        values = np.asarray(index if zone is None else index.tz_convert(None))
        return {"kind": "times", "values": values, "zone": zone, "freq": index.freqstr}
    if isinstance(index.dtype, np.dtype) and index.dtype != object:
        return {"kind": "array", "values": index.to_numpy()}
    return {"kind": "list", "values": index.tolist(), "dtype": _save_dtype(index.dtype)}


def _restore_labels(saved: Saved) -> pd.Index:
    kind = saved["kind"]
    if kind == "range":
        return pd.RangeIndex(saved["start"], saved["stop"], saved["step"])
    if kind == "levels":
        return pd.MultiIndex([restore_index(level) for level in saved["levels"]], saved["codes"])
    if kind == "categories":
        dtype = pd.CategoricalDtype(restore_index(saved["categories"]), saved["ordered"])
        return pd.CategoricalIndex(pd.Categorical.from_codes(saved["codes"], dtype=dtype))
    if kind == "intervals":
        left = restore_index(saved["left"])
        right = restore_index(saved["right"])
        return pd.IntervalIndex.from_arrays(left, right, saved["closed"])
    if kind == "periods":
        return pd.Index(pd.arrays.PeriodArray(saved["ordinals"], dtype=period_dtype(saved["freq"])))
    if kind == "times":
        return _restore_times(saved)
    if kind == "array":
        return pd.Index(saved["values"])
    return pd.Index(saved["values"], dtype=_restore_dtype(saved["dtype"]), tupleize_cols=False)


def _restore_times(saved: Saved) -> pd.Index:
    """Moments or durations. With a zone, the values are in UTC."""
    index = pd.Index(saved["values"])
    if saved["zone"] is not None:
        index = index.tz_localize("UTC").tz_convert(restore_zone(saved["zone"]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a spelling that this pandas is giving up
        try:
            return type(index)(index, freq=saved["freq"])
        except ValueError:  # or has given up; the labels are equal without it
            return index


def _save_dtype(dtype: Any) -> Saved:
    """That of objects, of text, or any other that pandas adds to NumPy's."""
    if isinstance(dtype, pd.ArrowDtype):  # pandas cannot read back the names of all of these
        import pyarrow

        schema = pyarrow.schema([("values", dtype.pyarrow_dtype)])
        return {"name": "arrow", "schema": schema.serialize().to_pybytes()}
    if isinstance(dtype, pd.StringDtype) and dtype.na_value is pd.NA:
        return {"name": f"string[{dtype.storage}]"}
    if isinstance(dtype, pd.StringDtype):
        return {"name": "str"}
    return {"name": str(dtype)}


def _restore_dtype(saved: Saved) -> Any:
    """The same dtype, or objects if it needs a package that is not installed."""
    if saved["name"] == "str":  # the default for text, which before pandas 3 is objects
        return pd.Index(["text"]).dtype
    try:
        if saved["name"] == "arrow":
            import pyarrow

            schema = pyarrow.ipc.read_schema(pyarrow.py_buffer(saved["schema"]))
            return pd.ArrowDtype(schema.types[0])
        return pd.api.types.pandas_dtype(saved["name"])
    except (ImportError, TypeError):
        return object
