"""Copies of models and results, which keep what a saved file leaves out."""

import copy
from typing import Any, TypeVar

from .._estimators.fit import Fit
from .._likelihood.problem import Problem

Self = TypeVar("Self", bound="Copyable")


class Copyable:
    """Without this, Python would copy through ``__reduce__``, and so through the saved format."""

    def __copy__(self: Self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self: Self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        for name, value in vars(self).items():
            never_changes = isinstance(value, Problem | Fit)
            vars(twin)[name] = value if never_changes else copy.deepcopy(value, memo)
        return twin
