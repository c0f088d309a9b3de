"""What the user states of each test's sensitivity and specificity."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._spec import Rate
from ..exceptions import DataError
from .coding import is_number
from .table import suggestion


def check_proportions(values: Any, label: str) -> Any:
    """Numbers between 0 and 1, as a float array."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"{label} is {values!r}. Give a proportion between 0 and 1.") from None
    bad = array[~((array >= 0) & (array <= 1))]
    if bad.size:
        value = bad.flat[0]
        remedy = f"For {value:g}%, write {value / 100:g}." if 1 < value <= 100 else "Correct it."
        raise DataError(f"{label} is {value:g}, but must lie between 0 and 1. {remedy}")
    return array


def check_alpha(alpha: float) -> None:
    if not is_number(alpha) or not 0 < alpha < 1:
        raise DataError(f"alpha is {alpha!r}. Give a number between 0 and 1: 0.05 for 95% limits.")


def check_positive_integer(value: Any, argument: str, least: int = 1) -> int:
    if isinstance(value, bool) or not is_number(value) or value % 1 or value < least:
        raise DataError(f"{argument} is {value!r}. Give a whole number of at least {least}.")
    return int(value)


def check_informative(sensitivity: Any, specificity: Any, whose: str) -> None:
    """Refuse a test that is stated to be no better than chance."""
    se, sp = np.broadcast_arrays(sensitivity, specificity)
    useless = se + sp <= 1 + 1e-12
    if useless.any():
        raise DataError(
            f"The sensitivity ({se[useless].flat[0]:g}) and specificity ({sp[useless].flat[0]:g}) "
            f"of {whose} add up to 1 or less, so it is no better than chance. Check the values, "
            "or swap what counts as positive."
        )


def read_rate(value: Any, label: str) -> Rate | str:
    """A known value, validation counts, a formula (returned as text) or nothing."""
    if value is None:
        return Rate()
    if isinstance(value, str) and value.strip().startswith("~"):
        return value
    if is_number(value) and not isinstance(value, bool | np.bool_):
        rate = Rate(known=float(check_proportions(value, label)))
    elif np.shape(value) == (2,) and all(map(is_number, value)):
        correct, total = map(float, value)
        if correct % 1 or total % 1 or not 0 <= correct <= total or total < 1:
            raise DataError(
                f"{label} is ({correct:g}, {total:g}). A pair means validation counts, "
                "(correct, total), such as (103, 122): whole numbers, the first no larger than "
                "the second. For a known value give one number."
            )
        rate = Rate(counts=(correct, total))
    else:
        raise DataError(
            f"{label} is {value!r}. Give a number, validation counts (correct, total), or a "
            "formula such as '~ age'."
        )
    if rate.stated == 0:
        raise DataError(
            f"{label} is 0, so the test is no better than chance. Check the value, or swap what "
            "counts as positive."
        )
    return rate


def by_test(given: Any, tests: Sequence[str], argument: str) -> list[tuple[Any, str]]:
    """Each test's value of an argument that is one value or a dict, and its name in a message."""
    if not isinstance(given, Mapping | pd.Series):
        return [(given, argument)] * len(tests)
    named = {str(name): value for name, value in given.items()}
    for name in named.keys() - set(tests):
        raise DataError(
            f"{argument} names {name!r}, which is not a test under study. "
            f"{suggestion(name, tests, 'tests')}"
        )
    return [(named.get(test), f"{argument}[{test!r}]") for test in tests]
