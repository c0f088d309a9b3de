"""Running an expression before patsy does, to settle the form in which it gets its columns."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from .._types import Array
from .covariates import Columns
from .evaluation import aliased_columns, check_one_per_row, column_alias, run
from .expression import Expression
from .patsy_internals import unboxed


def value_of(expression: Expression, columns: Columns) -> Array:
    variables = aliased_columns(expression.columns, columns, expression.has_power)
    value = np.asarray(unboxed(run(expression.code, expression.borrowed | variables)))
    check_one_per_row(value.shape, n_rows=len(columns[expression.columns[0]]))
    return value


def trial_value(expression: Expression, columns: Columns) -> Array | None:
    """A value for each row, or None if the expression gives no such thing."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Before version 3, pandas falls back on positions itself, with this warning.
        warnings.filterwarnings("error", "Series.__getitem__ treating keys as positions")
        try:
            return value_of(expression, columns)
        except Exception:
            return None


def with_needed_categories(expression: Expression, columns: Columns) -> Expression:
    """The same with text as categories, if a function of the caller's works on nothing else."""
    has_own_function = any(map(callable, expression.borrowed.values()))
    if not has_own_function or "_as_text(" not in expression.code:
        return expression
    if trial_value(expression, columns) is not None:
        return expression
    on_categories = replace(expression, code=expression.code.replace("_as_text(", "("))
    return expression if trial_value(on_categories, columns) is None else on_categories


def with_fixed_categories(expression: Expression, columns: Columns) -> Expression:
    """The same, but ``grade.cat`` has these columns' categories whatever new data hold."""
    code = expression.code
    for position, name in enumerate(expression.columns):
        accessor = f"{column_alias(position)}.cat."
        dtype = columns[name].dtype
        if accessor not in code or not isinstance(dtype, pd.CategoricalDtype):
            continue
        categories = dtype.categories.tolist()
        if all(type(category) in (int, float, str) for category in categories):
            arguments = f"{column_alias(position)}, {categories!r}, {bool(dtype.ordered)}"
            code = code.replace(accessor, f"_with_categories({arguments}).cat.")
    return replace(expression, code=code)
