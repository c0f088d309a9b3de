"""The objects that a formula borrows from its caller: their copies, and their saved form."""

import copy
import importlib
import sys
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from .._types import Saved
from .fingerprint import fingerprint, has_fingerprint

#: Where to look for functions that do not say where they live, as some ufuncs do not.
HOMES_OF_UFUNCS = ("numpy", "scipy.special")


class Unavailable(Exception):
    """An object cannot be saved, or found again."""


def snapshot(value: Any) -> Any:
    """Data as they are at this moment, whatever the caller later does to them."""
    is_pandas = isinstance(value, pd.Series | pd.DataFrame | pd.Index | pd.Categorical)
    if is_pandas or isinstance(value, np.ndarray | list | dict | set):
        return copy.deepcopy(value)
    return value


def plain(value: Any) -> Any:
    """A copy made of built-in values and arrays alone, or else `Unavailable`."""
    if isinstance(value, np.floating):
        return float(value)  # item() would leave a long double as it is
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if isinstance(value, np.ndarray):
        return _plain_array(value)
    if type(value) in (list, tuple, set):
        return type(value)(plain(item) for item in value)
    if isinstance(value, range):
        return list(value)
    if isinstance(value, dict):
        return {plain(key): plain(item) for key, item in value.items()}
    raise Unavailable(type(value).__name__)


def _plain_array(array: np.ndarray) -> Any:
    if array.dtype == object:
        return plain(array.tolist())
    if array.dtype.kind == "f":
        return np.array(array, dtype=float)
    return np.array(array)


def describe(value: Any) -> Saved:
    """A value, an import path, or an empty dict if neither would bring the object back.

    A DataFrame is never saved: it is most often the study's own, whose columns may name patients.
    """
    if isinstance(value, pd.DataFrame):
        return {}
    if isinstance(value, pd.Series | pd.Index):
        return _describe_labelled(value)
    try:
        return {"value": plain(value)}
    except Unavailable:
        return _import_path(value)


def _describe_labelled(value: pd.Series | pd.Index) -> Saved:
    try:
        if isinstance(value, pd.Index):
            return {"index": _plain_index(value)}
        values = pd.Index(value, dtype=value.dtype, tupleize_cols=False)
        return {"index": _plain_index(value.index), "series": _plain_index(values)}
    except (Unavailable, NotImplementedError):  # pandas has no index of float16
        return {}


def _plain_index(index: pd.Index) -> Saved:
    """Numbers, text, categories of these, or several levels of them. Else `Unavailable`."""
    if isinstance(index, pd.MultiIndex):
        return {"levels": [_plain_index(index.get_level_values(k)) for k in range(index.nlevels)]}
    saved = {"name": plain(index.name)}
    if isinstance(index, pd.CategoricalIndex):
        categories = _plain_index(index.categories)
        return saved | {"categories": categories, "codes": index.codes, "ordered": index.ordered}
    if isinstance(index.dtype, np.dtype) and index.dtype != object:
        return saved | {"items": index.to_numpy(), "dtype": None}
    items = plain(index.to_numpy(object, na_value=None))
    return saved | {
        "items": items,
        "dtype": "object" if index.dtype.kind in "OU" else str(index.dtype),
    }


def _restore_index(saved: Saved) -> pd.Index:
    if "levels" in saved:
        return pd.MultiIndex.from_arrays([_restore_index(level) for level in saved["levels"]])
    if "categories" in saved:
        dtype = pd.CategoricalDtype(_restore_index(saved["categories"]), saved["ordered"])
        return pd.Index(pd.Categorical.from_codes(saved["codes"], dtype=dtype), name=saved["name"])
    return pd.Index(saved["items"], saved["dtype"], name=saved["name"], tupleize_cols=False)


def _import_path(value: Any) -> Saved:
    if isinstance(value, ModuleType):
        return {"module": value.__name__, "name": ""}
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
    if not name:
        return {}
    for module in (getattr(value, "__module__", None), *HOMES_OF_UFUNCS):
        if module not in sys.modules or not _is_at(value, module, name):
            continue
        path = {"module": module, "name": name}
        if module != "__main__":
            return path
        if hasattr(value, "__code__"):  # any script may define another function of this name
            return path | {"fingerprint": fingerprint(value)}
    return {}


def resolve(saved: Saved) -> Any:
    """The inverse of `describe`."""
    if "value" in saved:
        return saved["value"]
    if "series" in saved:
        values = _restore_index(saved["series"])
        return pd.Series(values, _restore_index(saved["index"]), values.dtype)
    if "index" in saved:
        return _restore_index(saved["index"])
    if "module" not in saved:
        raise Unavailable("it could not be saved")
    found = _import(saved["module"], saved["name"])
    if "fingerprint" in saved and not has_fingerprint(found, saved["fingerprint"]):
        raise Unavailable(f"{saved['name']} is another function in this script")
    return found


def _is_at(value: Any, module: str, name: str) -> bool:
    try:
        return _import(module, name) is value
    except Unavailable:
        return False


def _import(module: str, name: str) -> Any:
    """The object at a dotted ``name`` in a module. No name means the module itself."""
    attributes = name.split(".") if name else []
    try:
        found = importlib.import_module(module)
        for attribute in attributes:
            found = getattr(found, attribute)
    except (ImportError, AttributeError) as error:
        raise Unavailable(str(error)) from None
    return found
