"""Keeping the pandas objects that an expression borrows in step with its columns.

They keep their labels, so that they serve as constants and as tables to look values up in. But
the columns reach an expression numbered from 0, without the rows that were dropped, so a value
per row from outside the table could land on the wrong subject.
"""

from __future__ import annotations

import ast
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing
from .._types import Array
from ..exceptions import DataError
from .covariates import Columns
from .dry_run import trial_value, value_of
from .evaluation import take_rows
from .expression import Expression
from .table import Table


def keep_in_step(expression: Expression, columns: Columns, table: Table) -> Expression:
    """The expression in a form that is safe on these rows of the table, or else a refusal."""
    labelled = {name: _pandas_objects(value) for name, value in expression.borrowed.items()}
    names = [name for name, found in labelled.items() if found]
    if not names:
        return expression
    columns = {name: columns[name] for name in expression.columns}
    lengths = [len(each) for found in labelled.values() for each in found]

    # m[-1] means nothing by label, but can mean only one thing.
    for reading in (expression, _by_position(expression)):
        value = trial_value(reading, columns)
        if value is None or _needs_labels(reading, columns, value):
            continue
        if not _needs_length(reading, columns, longest=max(len(value), *lengths)):
            return reading

    # It takes a value per row from outside. A frame may give that, if it has the very same rows.
    value = trial_value(expression, columns)
    has_series = any(_is_series_of_rows(expression.borrowed[name], table) for name in names)
    has_frame = len(table) in lengths and not has_series
    if value is not None and has_frame and _is_in_step(expression, columns, value, table):
        return replace(expression, has_outside_rows=True)
    raise _refusal(expression, columns, names)


def is_about_subjects(value: Any, table: Table) -> bool:
    """Whether a borrowed value is a Series over the table's own rows."""
    if not isinstance(value, pd.Series | pd.Index):
        return False
    index = value.index if isinstance(value, pd.Series) else value
    return index.equals(table.index) or index.equals(table.frame.index)


def _pandas_objects(value: Any) -> list[Any]:
    """Those that a borrowed value is, or holds in a dict."""
    candidates = value.values() if isinstance(value, dict) else [value]
    return [each for each in candidates if isinstance(each, pd.Series | pd.DataFrame | pd.Index)]


def _is_series_of_rows(value: Any, table: Table) -> bool:
    return isinstance(value, pd.Series | pd.Index) and len(value) == len(table)


def _needs_labels(expression: Expression, columns: Columns, value: Array) -> bool:
    """Whether the value changes when the same rows have other labels."""
    other_labels = pd.RangeIndex(-len(value), 0)
    relabelled = {name: column.set_axis(other_labels) for name, column in columns.items()}
    other = trial_value(expression, relabelled)
    return other is None or not pd.Series(other.ravel()).equals(pd.Series(value.ravel()))


def _needs_length(expression: Expression, columns: Columns, longest: int) -> bool:
    """Whether the expression fails when there are more rows than ``longest``."""
    n_rows = len(columns[expression.columns[0]])
    longer = take_rows(columns, np.arange(longest + 1) % n_rows)
    return trial_value(expression, longer) is None


def _is_in_step(expression: Expression, columns: Columns, value: Array, table: Table) -> bool:
    """Whether the rows are the table's own, with the labels or in the order that the user sees."""
    if len(value) != len(table):
        return False
    if _needs_labels(expression, columns, value):
        return table.index.equals(pd.RangeIndex(len(table)))
    is_reordered = len(table) == len(table.frame) and not table.index.equals(table.frame.index)
    return not is_reordered


def _by_position(expression: Expression) -> Expression:
    """The same with each Series as an array, unless a position could be taken for a label."""
    tree = ast.parse(expression.code, mode="eval")
    subscripted = {node.value for node in ast.walk(tree) if isinstance(node, ast.Subscript)}
    objects = {}
    for node in ast.walk(tree):
        if not isinstance(node, ast.Name) or node.id not in expression.borrowed:
            continue
        value = expression.borrowed[node.id]
        is_ambiguous = node in subscripted and _has_numbers_as_labels(value)
        if isinstance(value, pd.Series | pd.Index) and not is_ambiguous:
            node.id = f"_values_of_{node.id}"
            value = value.to_numpy()
        objects[node.id] = value
    return replace(expression, code=ast.unparse(tree), borrowed=objects)


def _has_numbers_as_labels(value: Any) -> bool:
    """Whether a Series has a label that is a whole number, other than its own position."""
    if not isinstance(value, pd.Series):
        return False
    for position, label in enumerate(value.index):
        is_whole = isinstance(label, int | float | np.number) and float(label).is_integer()
        if is_whole and label != position:
            return True
    return False


def _refusal(expression: Expression, columns: Columns, names: list[str]) -> DataError:
    lookup = "To look values up by label, write as in dose.map(scores) or scores.loc['high']."
    advice = (
        f"The data have no column {listing(names)}. Add any value per row to the table as a "
        f"column, so that it stays with its subject when rows are dropped or reordered. {lookup}"
    )
    try:
        value_of(expression, columns)
    except DataError as error:
        return error
    except Exception as error:
        if isinstance(error, LookupError | AttributeError):
            advice = f"Check the labels of {listing(names)}. {lookup}"
        reason = f"{type(error).__name__}: {error}".split("\n")[0].rstrip(". ")
        return DataError(f"Cannot evaluate {expression.name!r} ({reason}). {advice}")
    return DataError(f"{expression.name!r} takes a value per row from outside the table. {advice}")
