"""From the arguments of `predict` to quantities, and from their values back to the user's rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.accuracy import check_proportions
from .._inputs.source import new_table
from .._inputs.study import read_new_results, read_new_rows
from .._inputs.table import Table, listing, suggestion
from .._likelihood.rows import distinct_lines
from .._problem import Problem
from .._types import PREVALENCE, Array, Key
from ..exceptions import DataError
from . import curves
from .quantities import Quantities, sample_of

WHICH = ("prevalence", "posterior", "ppv", "npv", "sensitivity", "specificity")


def find_test(problem: Problem, test: Any) -> int:
    """The position of a test under study."""
    tests = problem.spec.studied
    if str(test) not in tests:
        raise DataError(f"{test!r} is not a test under study. {suggestion(test, tests, 'tests')}")
    return tests.index(str(test))


def table_of(problem: Problem, exog: Any) -> Table:
    design = problem.spec.designs.get(PREVALENCE)
    if design is None and isinstance(exog, np.ndarray | list):
        return Table(pd.DataFrame(exog))
    return new_table(exog, design.columns if design and design.text is None else None)


@dataclass
class Request:
    """One set of quantities per column of the answer, at the distinct points asked for."""

    index: pd.Index
    rows: Array  #: the positions in ``index`` that have every covariate
    points: Array  #: the point of each of those
    columns: dict[str, Quantities]
    is_frame: bool

    def spread(self, values: Array, fill: Any = np.nan) -> Array:
        full = np.full(len(self.index), fill, dtype=values.dtype)
        full[self.rows] = values[self.points]
        return full

    def answer(self, estimate: Callable[[Quantities], Array]) -> pd.Series | pd.DataFrame:
        columns = {name: self.spread(estimate(each)) for name, each in self.columns.items()}
        frame = pd.DataFrame(columns, index=self.index)
        return frame if self.is_frame else frame.iloc[:, 0]


def _rows(
    problem: Problem, exog: Any, keys: list[Key], with_results: bool
) -> tuple[pd.Index, Array, dict[Key, Array], Array | None]:
    """The index, the complete rows, and their design matrices and results."""
    if exog is not None:
        table = table_of(problem, exog)
        matrices, rows = read_new_rows(problem.spec, table, keys)
        results = read_new_results(problem.spec, table)[rows] if with_results else None
        return table.index, rows, matrices, results
    subjects = problem.subjects
    if with_results and subjects.positives is not None:
        raise DataError(
            "The rows are counts of subjects, who have different posteriors. Pass exog with the "
            f"column {problem.spec.tests[0]!r} as 0 or 1."
        )
    matrices = {key: matrix for key, matrix in subjects.matrices.items() if key in keys}
    complete = np.ones(len(subjects.results), dtype=bool)
    for matrix in matrices.values():
        complete &= np.isfinite(matrix).all(1)
    rows = np.flatnonzero(complete)
    results = subjects.results[rows] if with_results else None
    return subjects.row_labels, rows, {key: m[rows] for key, m in matrices.items()}, results


def build_request(problem: Problem, exog: Any, which: str, test: Any, prevalence: Any) -> Request:
    layout, whole = problem.layout, which in ("prevalence", "posterior")
    if which not in WHICH:
        raise DataError(f"which is {which!r}. Give one of {listing(WHICH)}.")
    if whole and test is not None:
        raise DataError(f"which={which!r} belongs to no one test. Leave out test={test!r}.")
    if prevalence is not None and which not in ("ppv", "npv", "posterior"):
        raise DataError(
            f"prevalence= has no bearing on which={which!r}. Ask for 'ppv', 'npv' or 'posterior'."
        )
    chosen = range(len(problem.spec.studied)) if test is None else [find_test(problem, test)]
    keys = [key for k in chosen for key in curves.keys_needed(which, k, prevalence is not None)]
    if which == "posterior":
        keys = [*keys, *layout.keys]
    population = sample_of(lambda: problem.likelihood)

    assumed = None
    if prevalence is not None:
        assumed = check_proportions(prevalence, "prevalence").ravel()
        own_index = pd.Index(assumed, name="prevalence")
    designs, results = None, None
    if assumed is not None and exog is None and which != "posterior":
        index, rows = own_index, np.arange(len(assumed))
        points, size = rows, len(rows)
    else:
        index, rows, matrices, results = _rows(problem, exog, keys, which == "posterior")
        source = np.arange(len(rows))
        if assumed is not None and len(index) == 1 < len(assumed):
            index, source = own_index, np.repeat(source, len(assumed))
            rows = np.arange(len(source))
        elif assumed is not None and len(assumed) not in (1, len(index)):
            raise DataError(
                f"prevalence has {len(assumed)} values and exog {len(index)} rows. Give one "
                "prevalence, one per row, or a single row."
            )
        parts = [m[source] for m in (*matrices.values(), results) if m is not None]
        if assumed is not None:
            assumed = np.broadcast_to(assumed, len(index))[rows]
            parts.append(assumed[:, None])
        points, lines = (
            distinct_lines(parts, np.zeros(len(rows), np.intp)) if len(rows) else (rows, rows)
        )
        designs = problem.whiten({key: m[source[lines]] for key, m in matrices.items()})
        assumed = None if assumed is None else assumed[lines]
        results, size = None if results is None else results[source[lines]], len(lines)

    if results is not None:
        columns = {which: curves.posterior(layout, results, designs or {}, assumed, population)}
    else:
        names = {0: which} if whole else {k: problem.spec.tests[k] for k in chosen}
        columns = {
            name: curves.curve(layout, which, k, designs, size, assumed, population)
            for k, name in names.items()
        }
    return Request(index, rows, points, columns, not whole and test is None)
