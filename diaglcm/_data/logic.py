"""A formula's ``&``, ``|``, ``^`` and ``~``, which are logic on truth values and on 0 and 1.

On other integers Python works bit by bit, so R's ``years^2`` and ``(1|herd)`` would be fitted as
nonsense. An expression's code therefore calls `combine` and `negate`, which check the operands
whenever it runs: in the fit, and on new data.
"""

import operator
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing
from ..exceptions import DataError
from . import r_habits

_OPERATIONS = {"&": operator.and_, "|": operator.or_, "^": operator.xor}

BRACKETS = "Put each comparison in brackets, as in I((age > 30) & (parity > 0))."


def combine(term: str, symbol: str, left: Any, right: Any) -> Any:
    """``left & right``, ``left | right`` or ``left ^ right``, within the named term."""
    operation = _OPERATIONS[symbol]
    if not _is_column(left) and not _is_column(right):  # sets, dicts, flags or plain numbers
        if symbol == "^" and _is_number(left) and _is_number(right):
            raise _refusal(term, symbol, f"the constants {listing([left, right])}")
        return operation(left, right)

    is_bit_mask = symbol == "&" and (_is_number(left) or _is_number(right))  # flags & 4
    if not is_bit_mask:
        if _is_number(left):
            raise _refusal(term, symbol, f"the constant {listing([left])}")
        _check_binary(term, symbol, left)
        _check_binary(term, symbol, right)
    return operation(_without_floats(left), _without_floats(right))


def negate(term: str, operand: Any) -> Any:
    """``~operand``. A column of 0 and 1 gives 1 and 0, where Python would give -1 and -2."""
    if not _is_column(operand):
        return ~operand
    _check_binary(term, "~", operand)
    if operand.dtype.kind in "iuf":
        return 1 - operand
    if operand.dtype == object and not pd.isna(operand).any():
        return ~operand.astype(bool)
    return ~operand


def _is_column(value: Any) -> bool:
    return isinstance(value, pd.Series | np.ndarray | pd.Categorical) and value.ndim > 0


def _is_number(value: Any) -> bool:
    """Whether this is one number. A truth value is not, nor is a flag such as ``re.I``."""
    return type(value) in (int, float) or isinstance(value, np.number)


def _check_binary(term: str, symbol: str, operand: Any) -> None:
    values = np.ravel(np.asarray(operand))
    if values.dtype == bool:
        return
    values = values[~pd.isna(values)]
    others = values[(values != 0) & (values != 1)]
    if len(others):
        raise _refusal(term, symbol, listing(pd.unique(others), 3))


def _without_floats(operand: Any) -> Any:
    """Whole floats as integers. One missing value makes pandas read 0 and 1 as floats."""
    is_floats = _is_column(operand) and operand.dtype.kind == "f"
    if is_floats and (operand % 1 == 0).all():
        return operand.astype(np.int64)
    return operand


def _refusal(term: str, symbol: str, operand: str) -> DataError:
    if symbol == "^":
        advice = r_habits.translate_power(term)
    elif symbol == "|" and r_habits.could_be_random_effect(term):
        advice = f"{r_habits.translate_random_effect(term)} Or did you mean 'or'? {BRACKETS}"
    else:
        advice = BRACKETS
    return DataError(
        f"The term {term!r} applies {symbol!r} to {operand}, but {symbol!r} is logic, for columns "
        f"of truth values or of 0 and 1. {advice}"
    )
