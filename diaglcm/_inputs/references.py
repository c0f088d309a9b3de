"""Storing the objects that a formula borrows from its caller, as plain values."""

import hashlib
import importlib
import sys
from functools import reduce
from types import CodeType, ModuleType
from typing import Any

import numpy as np


class Unavailable(Exception):
    """An object cannot be stored, or found again."""


def plain(value: Any) -> Any:
    """A copy made of built-in values and arrays of numbers alone."""
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return plain(value.tolist())
        return np.array(value, dtype=float if value.dtype.kind == "f" else None)
    if type(value) in (list, tuple, set):
        return type(value)(map(plain, value))
    if isinstance(value, range):
        return list(value)
    if isinstance(value, dict):
        return {plain(key): plain(item) for key, item in value.items()}
    raise Unavailable(type(value).__name__)


def _fingerprint(code: CodeType) -> str:
    constants = [_fingerprint(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    return hashlib.sha256(code.co_code + repr((constants, code.co_names)).encode()).hexdigest()


def _script_fingerprint(function: Any) -> str:
    """Any script may define a function of the same name, so its code and constants must match."""
    if not hasattr(function, "__code__"):
        raise Unavailable(repr(function))
    used = [function.__globals__.get(name) for name in function.__code__.co_names]
    constants = [value for value in used if isinstance(value, int | float | str | list | tuple)]
    return _fingerprint(function.__code__) + repr((function.__defaults__, constants))


def describe(value: Any) -> dict[str, Any]:
    """A value, an import path, or an empty dict if neither would bring the object back."""
    try:
        return {"value": plain(value)}
    except Unavailable:
        pass
    if isinstance(value, ModuleType):
        return {"module": value.__name__, "name": ""}
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", "")
    for module in (getattr(value, "__module__", None), "numpy", "scipy.special"):
        if name and module in sys.modules:
            reference = {"module": module, "name": name}
            try:
                if module == "__main__":
                    reference["fingerprint"] = _script_fingerprint(value)
                if resolve(reference) is value:
                    return reference
            except Unavailable:
                continue
    return {}


def resolve(reference: dict[str, Any]) -> Any:
    """The inverse of `describe`."""
    if "value" in reference:
        return reference["value"]
    try:
        module = importlib.import_module(reference["module"])
        found = reduce(getattr, filter(None, reference["name"].split(".")), module)
    except (KeyError, ImportError, AttributeError) as error:
        raise Unavailable(str(error)) from None
    if "fingerprint" in reference and _script_fingerprint(found) != reference["fingerprint"]:
        raise Unavailable(reference["name"])
    return found
