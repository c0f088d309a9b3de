"""The two ways into a model, a formula or arrays, brought to one form."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..exceptions import DataError
from .foreign import to_pandas
from .formula import split_formula
from .table import Table, as_frame

#: The right side of a constant prevalence.
INTERCEPT_ONLY = "1"


@dataclass(frozen=True)
class ModelFrame:
    """The user's table, and the part that each of its columns plays. Nothing is read yet."""

    table: Table
    tests: list[str]
    #: The prevalence's formula, or the names of columns that are its design as they stand.
    right_side: str | list[str]
    scope: Mapping[str, Any]  #: the caller's names, for formulas
    is_from_arrays: bool = False

    def with_reference(self, reference: Any) -> ModelFrame:
        """The same with a reference, given by name or as values, as the last test."""
        if reference is None:
            raise DataError(
                "reference= is required: the column of reference results, missing for the "
                "unverified. With no reference at all, use LatentClassModel."
            )
        table = self.table
        if np.ndim(reference) == 0:
            name = str(reference)
        else:
            name = _name_for_reference(reference, table)
            column, _ = table.lookup(reference, name)
            table = table.with_column(name, column)

        studied = self.tests
        others = [test for test in self.tests if test != name]
        if self.is_from_arrays and others:  # the reference may be one of the columns of endog
            studied = others
        return replace(self, table=table, tests=[*studied, name])


def _name_for_reference(values: Any, table: Table) -> str:
    """The values' own name if it is free, and otherwise "reference"."""
    name = getattr(values, "name", None)
    if isinstance(name, str) and name and name not in table.names:
        return name
    if "reference" in table.names:
        raise DataError(
            "reference is given as values, but the data have a column of that name. Pass "
            "reference='reference', or rename the column."
        )
    return "reference"


def caller_scope(eval_env: Any, depth: int) -> Mapping[str, Any]:
    """The names visible ``depth`` frames above the caller of this function.

    ``eval_env`` is as in statsmodels: so many frames further up, -1 for none, or the names.
    """
    if isinstance(eval_env, Mapping):
        return eval_env
    if eval_env == -1:
        return {}
    return patsy.EvalEnvironment.capture(eval_env, reference=depth + 1).namespace


def from_formula(
    formula: str, data: Any, subset: Any, tests: Sequence[str] | None, scope: Mapping[str, Any]
) -> ModelFrame:
    """The tests are those on the left of the formula, or else ``tests``."""
    table = Table(data, subset)
    names, right_side = split_formula(formula, table)
    if tests is not None:
        if names:
            raise DataError(
                f"The tests are named both in {formula!r} and in tests=. Use one or the other."
            )
        names = [tests] if isinstance(tests, str) else list(tests)
    if not names:
        raise DataError(
            f"The formula {formula!r} names no tests. Put them on its left, as in "
            "'a + b + c ~ age', or pass tests=['a', 'b', 'c']."
        )
    return ModelFrame(table, [str(name) for name in names], right_side, scope)


def from_arrays(endog: Any, exog: Any, scope: Mapping[str, Any]) -> ModelFrame:
    """Unnamed columns are named as statsmodels does: y or y1, y2, ...; const and x1, x2, ..."""
    results, has_names = _as_frame(endog, "endog")
    if not has_names:
        results.columns = _default_test_names(results.shape[1])
    tests = [str(name) for name in results.columns]
    if exog is None:
        return ModelFrame(Table(results), tests, INTERCEPT_ONLY, scope, is_from_arrays=True)

    covariates, has_names = _as_frame(exog, "exog")
    if len(covariates) != len(results):
        raise DataError(
            f"endog has {len(results)} rows and exog {len(covariates)}. Give both one per subject."
        )
    if _has_index(endog) and _has_index(exog) and not covariates.index.equals(results.index):
        raise DataError("endog and exog have different indexes. Take both from one frame.")
    is_ones = [bool(column.dropna().eq(1).all()) for _, column in covariates.items()]
    if not has_names:
        covariates.columns = _default_covariate_names(is_ones)

    index = results.index if _has_index(endog) else covariates.index
    parts = [results.reset_index(drop=True), covariates.reset_index(drop=True)]
    table = Table(pd.concat(parts, axis=1).set_axis(index))
    is_constant = len(is_ones) <= 1 and all(is_ones)
    right_side = INTERCEPT_ONLY if is_constant else [str(name) for name in covariates.columns]
    return ModelFrame(table, tests, right_side, scope, is_from_arrays=True)


def _has_index(values: Any) -> bool:
    return isinstance(values, pd.Series | pd.DataFrame)


def _as_frame(values: Any, argument: str) -> tuple[pd.DataFrame, bool]:
    """An array as a frame, and whether it came with names for its columns."""
    values = to_pandas(values)
    if isinstance(values, pd.Series):
        return values.to_frame(), values.name is not None
    if isinstance(values, Mapping | pd.DataFrame):
        frame = as_frame(values)
        return frame, not isinstance(frame.columns, pd.RangeIndex)
    if isinstance(values, list | tuple):
        values = np.array(values, dtype=object)  # or NumPy would turn 1 beside "neg" into "1"
    if np.ndim(values) not in (1, 2):
        raise DataError(
            f"{argument} has shape {np.shape(values)}. Give one row per subject, or use "
            "from_formula."
        )
    design_info = getattr(values, "design_info", None)  # a matrix from patsy has one
    names = getattr(design_info, "column_names", None)
    return pd.DataFrame(values, columns=names).infer_objects(), names is not None


def _default_test_names(n_tests: int) -> list[str]:
    if n_tests == 1:
        return ["y"]
    return [f"y{number}" for number in range(1, n_tests + 1)]


def _default_covariate_names(is_ones: list[bool]) -> list[str]:
    """The first column of ones is "const", and the others are numbered around it."""
    names = [f"x{number}" for number in range(1, len(is_ones) + 1)]
    if any(is_ones):
        names.insert(is_ones.index(True), "const")
        names.pop()
    return names
