"""The indexes and columns of format 1, which kept any label but a number or a moment as text."""

from __future__ import annotations

import ast
import re

import pandas as pd

from ..._types import Saved
from ..times import SavedZone, dateutil_name, period_dtype, restore_zone

_DATEUTIL_OFFSET = re.compile(r"tzoffset(\(.*\))")
_PYTZ_OFFSET = re.compile(r"pytz\.FixedOffset\((-?\d+)\)")


def read_index(saved: Saved) -> pd.Index:
    names = saved["names"]
    if "range" in saved:
        return pd.RangeIndex(*saved["range"], name=names[0])
    levels = [read_values(level) for level in saved["levels"]]
    if saved["multiple"]:
        return pd.MultiIndex.from_arrays(levels, names=names)
    return levels[0].rename(names[0])


def read_values(saved: Saved) -> pd.Index:
    if "codes" in saved:
        values = pd.Categorical.from_codes(saved["codes"], saved["levels"], saved["ordered"])
        return pd.CategoricalIndex(values)
    if "zone" in saved:
        moments = pd.DatetimeIndex(saved["array"], tz="UTC")
        return moments.tz_convert(restore_zone(_read_zone(saved["zone"])))
    if "array" in saved:
        return pd.Index(saved["array"])
    if "dtype" in saved:
        freq = saved["dtype"].removeprefix("period[").removesuffix("]")
        return pd.Index(saved["list"], dtype=period_dtype(freq))
    return pd.Index(saved["list"], tupleize_cols=False)


def _read_zone(printed: str) -> SavedZone:
    """A zone was stored as it prints, which for some is no name that pandas reads."""
    if dateutil_name(printed):
        return ("dateutil", dateutil_name(printed))
    if printed == "tzutc()":
        return ("dateutil offset", 0, "UTC")
    match = _DATEUTIL_OFFSET.fullmatch(printed)
    if match:
        name, seconds = ast.literal_eval(match[1])
        return ("dateutil offset", seconds, name)
    match = _PYTZ_OFFSET.fullmatch(printed)
    if match:
        return ("pytz offset", 60 * int(match[1]), None)
    return ("pandas", printed)
