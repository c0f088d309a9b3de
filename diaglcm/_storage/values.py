"""Nested values as built-in ones, which pickle writes without naming any class.

None, truth values, numbers, text, bytes, lists, sets and dicts stand for themselves. Anything
else becomes a tuple that starts with the name of its kind, such as ("date", "2021-02-01"). A
tuple is such a kind too, so no value of the user's can be mistaken for one.
"""

from __future__ import annotations

import datetime
import io
import uuid
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import Array
from ..exceptions import DataError
from .times import period_dtype, restore_zone, save_zone

_BUILT_IN = {type(None), bool, int, float, str, bytes}


class _Kind(NamedTuple):
    """A type, the parts that define one of its values, and the value that they define."""

    type: type
    parts: Callable[[Any], Any]
    build: Callable[..., Any]


def _array_parts(array: Array) -> tuple[Any, ...]:
    """NumPy's own .npy format, which keeps the type, the shape and the order in memory."""
    if array.dtype.hasobject:
        return (array.tolist(),)
    if array.dtype.kind in "mM":  # once unpickled, these have metadata, which np.save warns of
        array = array.view(array.dtype.str)
    file = io.BytesIO()
    np.save(file, array, allow_pickle=False)
    return (file.getvalue(),)


def _build_array(content: bytes | list[Any]) -> Array:
    if isinstance(content, bytes):
        return np.load(io.BytesIO(content), allow_pickle=False)
    return np.array(content, dtype=object)


def _build_timestamp(moment: np.datetime64, zone: Any) -> pd.Timestamp:
    """With a zone, the ``moment`` is in UTC."""
    if zone is None:
        return pd.Timestamp(moment)
    return pd.Timestamp(moment).tz_localize("UTC").tz_convert(restore_zone(zone))


def _build_datetime(text: str, fold: int, zone: Any) -> datetime.datetime:
    moment = datetime.datetime.fromisoformat(text).replace(fold=fold)
    return moment if zone is None else moment.astimezone(restore_zone(zone))


def _build_time(text: str, fold: int) -> datetime.time:
    return datetime.time.fromisoformat(text).replace(fold=fold)


def _numpy_time_parts(value: np.datetime64 | np.timedelta64) -> tuple[int, str]:
    return int(value.astype(np.int64)), value.dtype.name


def _build_numpy_time(ticks: int, dtype: str) -> Any:
    return np.array([ticks], np.int64).view(dtype)[0]


#: A subclass comes before its parent: a Timestamp is a datetime, and a datetime is a date.
_KINDS = {
    "array": _Kind(np.ndarray, _array_parts, _build_array),
    "tuple": _Kind(tuple, tuple, lambda *items: items),
    "frozenset": _Kind(frozenset, tuple, lambda *items: frozenset(items)),
    "NA": _Kind(type(pd.NA), lambda value: (), lambda: pd.NA),
    "NaT": _Kind(type(pd.NaT), lambda value: (), lambda: pd.NaT),
    "datetime64": _Kind(np.datetime64, _numpy_time_parts, _build_numpy_time),
    "timedelta64": _Kind(np.timedelta64, _numpy_time_parts, _build_numpy_time),
    "Timestamp": _Kind(
        pd.Timestamp, lambda value: (value.asm8, save_zone(value.tzinfo)), _build_timestamp
    ),
    "Timedelta": _Kind(pd.Timedelta, lambda value: (value.asm8,), pd.Timedelta),
    "Period": _Kind(
        pd.Period,
        lambda value: (value.ordinal, value.freqstr),
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=period_dtype(freq).freq),
    ),
    "Interval": _Kind(
        pd.Interval, lambda value: (value.left, value.right, value.closed), pd.Interval
    ),
    "datetime": _Kind(
        datetime.datetime,
        lambda value: (value.isoformat(), value.fold, save_zone(value.tzinfo)),
        _build_datetime,
    ),
    "date": _Kind(datetime.date, lambda value: (value.isoformat(),), datetime.date.fromisoformat),
    "time": _Kind(datetime.time, lambda value: (value.isoformat(), value.fold), _build_time),
    "timedelta": _Kind(
        datetime.timedelta,
        lambda value: (value.days, value.seconds, value.microseconds),
        datetime.timedelta,
    ),
    "complex": _Kind(complex, lambda value: (value.real, value.imag), complex),
    "Decimal": _Kind(Decimal, lambda value: (str(value),), Decimal),
    "Fraction": _Kind(Fraction, lambda value: (str(value),), Fraction),
    "UUID": _Kind(uuid.UUID, lambda value: (str(value),), uuid.UUID),
    "Path": _Kind(Path, lambda value: (value.as_posix(),), Path),
}


class _Translation:
    """Walks through lists, sets and dicts, and leaves the rest to `of_other`."""

    def __init__(self, of_other: Callable[[Any, _Translation], Any]) -> None:
        self._of_other = of_other
        #: By id, each value and its translation. So a design that many rates share is stored once.
        self._done: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any) -> Any:
        if type(value) in _BUILT_IN:
            return value
        if isinstance(value, dict):
            return {self(key): self(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self(item) for item in value]
        if isinstance(value, set):
            return {self(item) for item in value}
        if id(value) not in self._done:
            self._done[id(value)] = (value, self._of_other(value, self))
        _, translation = self._done[id(value)]
        return translation


def _encode_other(value: Any, encode_part: _Translation) -> Any:
    for name, kind in _KINDS.items():
        if isinstance(value, kind.type):
            return (name, *map(encode_part, kind.parts(value)))
    if isinstance(value, np.floating):
        return float(value)  # item() would leave a long double as it is
    if isinstance(value, np.generic):
        return encode_part(value.item())
    return str(value)  # a label of the user's own class, as a factor's level is matched


def _decode_other(value: tuple[Any, ...], decode_part: _Translation) -> Any:
    name, *parts = value
    if name not in _KINDS:
        raise DataError(f"The file holds a value of the unknown kind {name!r}. Upgrade diaglcm.")
    return _KINDS[name].build(*map(decode_part, parts))


def encode(value: Any) -> Any:
    """A copy that is made of built-in values alone."""
    return _Translation(_encode_other)(value)


def decode(value: Any) -> Any:
    """The inverse of `encode`."""
    return _Translation(_decode_other)(value)
