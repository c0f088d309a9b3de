"""Checks of the plain arguments that many public functions share."""

import numbers
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._messages import suggestion
from .._types import Array
from ..exceptions import DataError


def is_number(value: Any) -> bool:
    """Whether this is one real number. True and False count as 1 and 0."""
    return isinstance(value, numbers.Real | Decimal | np.bool_)


def is_boolean(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def check_proportions(values: Any, label: str) -> Array:
    """Numbers between 0 and 1, as a float array."""
    try:
        proportions = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"{label} is {values!r}. Give a proportion between 0 and 1.") from None

    is_valid = (proportions >= 0) & (proportions <= 1)
    if is_valid.all():
        return proportions
    value = proportions[~is_valid][0]
    is_percentage = 1 < value <= 100
    remedy = f"For {value:g}%, write {value / 100:g}." if is_percentage else "Correct it."
    raise DataError(f"{label} is {value:g}, but must lie between 0 and 1. {remedy}")


def check_alpha(alpha: float) -> None:
    if not is_number(alpha) or not 0 < alpha < 1:
        raise DataError(f"alpha is {alpha!r}. Give a number between 0 and 1: 0.05 for 95% limits.")


def check_positive_integer(value: Any, argument: str, least: int = 1) -> int:
    is_whole = is_number(value) and not isinstance(value, bool) and value % 1 == 0
    if not is_whole or value < least:
        raise DataError(f"{argument} is {value!r}. Give a whole number of at least {least}.")
    return int(value)


def by_test(given: Any, tests: Sequence[str], argument: str) -> list[tuple[Any, str]]:
    """Each test's value of an argument, and what to call that value in a message.

    The argument is one value for all the tests, or a dict by name. A test that the dict leaves
    out gets None.
    """
    if not isinstance(given, Mapping | pd.Series):
        return [(given, argument) for _ in tests]
    values = {str(name): value for name, value in given.items()}
    for name in values:
        if name not in tests:
            raise DataError(
                f"{argument} names {name!r}, which is not a test under study. "
                f"{suggestion(name, tests, 'tests')}"
            )
    return [(values.get(test), f"{argument}[{test!r}]") for test in tests]
