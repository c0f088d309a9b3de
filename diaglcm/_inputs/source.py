"""The two ways into a model, a formula or arrays, brought to one form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..exceptions import DataError
from .formula import split_formula
from .table import Table, as_frame, listing


@dataclass(frozen=True)
class Source:
    """A table, its tests, and the prevalence's covariates as a right side or as column names."""

    table: Table
    tests: list[str]
    covariates: str | list[str]
    scope: Mapping[str, Any]  #: the caller's names, for formulas
    from_arrays: bool = False

    def with_column(self, values: Any, argument: str) -> "Source":
        """The same with a further column, named ``argument``, of values given beside the table."""
        if argument in self.table.names:
            raise DataError(
                f"{argument} is given as values, but the data have a column of that name. Pass "
                f"{argument}={argument!r}, or rename the column."
            )
        column, _ = self.table.lookup(values, argument)
        frame = self.table.frame
        frame = frame if self.table.positions is None else frame.iloc[self.table.positions]
        return replace(self, table=Table(frame.assign(**{argument: column.array})))


def caller_scope(eval_env: Any, depth: int) -> Mapping[str, Any]:
    """The names visible ``depth`` frames above the caller of this function."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if eval_env == -1:
        return {}
    return patsy.EvalEnvironment.capture(eval_env, reference=depth + 1).namespace


def from_formula(
    formula: str, data: Any, subset: Any, tests: Sequence[str] | None, scope: Mapping[str, Any]
) -> Source:
    table = Table(data, subset)
    left, right = split_formula(formula, table)
    if left and tests is not None:
        raise DataError(
            f"The tests are named both in {formula!r} and in tests=. Use one or the other."
        )
    named = left or ([tests] if isinstance(tests, str) else [] if tests is None else list(tests))
    if not named:
        raise DataError(
            f"The formula {formula!r} names no tests. Put them on its left, as in "
            "'a + b + c ~ age', or pass tests=['a', 'b', 'c']."
        )
    return Source(table, list(map(str, named)), right, scope)


def _labelled(values: Any, argument: str) -> tuple[pd.DataFrame, bool]:
    """An array as a frame, and whether it came with names for its columns."""
    if isinstance(values, pd.Series):
        return values.to_frame(), values.name is not None
    if isinstance(values, Mapping | pd.DataFrame) or hasattr(values, "to_pandas"):
        frame = as_frame(values)
        return frame, not isinstance(frame.columns, pd.RangeIndex)
    if isinstance(values, list | tuple):
        values = np.array(values, dtype=object)  # or NumPy would turn 1 beside "neg" into "1"
    if np.ndim(values) not in (1, 2):
        raise DataError(
            f"{argument} has shape {np.shape(values)}. Give one row per subject, or use "
            "from_formula."
        )
    names = getattr(getattr(values, "design_info", None), "column_names", None)
    return pd.DataFrame(values, columns=names).infer_objects(), names is not None


def from_arrays(endog: Any, exog: Any, scope: Mapping[str, Any]) -> Source:
    """Name unnamed columns as statsmodels does: y or y1, y2, ...; const and x1, x2, ..."""
    tests, named = _labelled(endog, "endog")
    if not named:
        count = tests.shape[1]
        tests.columns = ["y"] if count == 1 else [f"y{k + 1}" for k in range(count)]
    if exog is None:
        return Source(Table(tests), list(map(str, tests.columns)), "1", scope, True)
    covariates, named = _labelled(exog, "exog")
    if len(covariates) != len(tests):
        raise DataError(
            f"endog has {len(tests)} rows and exog {len(covariates)}. Give both one per subject."
        )
    indexed = [isinstance(values, pd.Series | pd.DataFrame) for values in (endog, exog)]
    if all(indexed) and not covariates.index.equals(tests.index):
        raise DataError("endog and exog have different indexes. Take both from one frame.")
    index = tests.index if indexed[0] else covariates.index
    ones = [bool(column.dropna().eq(1).all()) for _, column in covariates.items()]
    if not named:
        numbers = np.cumsum(np.arange(len(ones)) != (ones.index(True) if any(ones) else -1))
        covariates.columns = [
            "const" if one and True not in ones[:j] else f"x{numbers[j]}"
            for j, one in enumerate(ones)
        ]
    frame = pd.concat([part.reset_index(drop=True) for part in (tests, covariates)], axis=1)
    names = list(map(str, covariates.columns))
    table = Table(frame.set_axis(index))
    return Source(
        table,
        list(map(str, tests.columns)),
        names if ones not in ([], [True]) else "1",
        scope,
        True,
    )


def new_table(exog: Any, array_columns: Sequence[str] | None) -> Table:
    """New data for a prediction. A model built from arrays takes an array of the same columns."""
    if array_columns is not None and isinstance(exog, np.ndarray | list | tuple):
        values = np.asarray(exog)
        values = values.reshape(-1, 1) if len(array_columns) == 1 else np.atleast_2d(values)
        if values.shape[1:] != (len(array_columns),):
            raise DataError(
                f"exog has shape {np.shape(exog)}. Give one column for each of "
                f"{listing(array_columns)}."
            )
        return Table(pd.DataFrame(values, columns=list(array_columns)))
    if isinstance(exog, pd.Series):
        return Table(exog.to_frame() if isinstance(exog.name, str) else exog.to_frame().T)
    return Table(exog)
