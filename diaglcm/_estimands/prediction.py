"""From the arguments of `predict` to estimands, and from their values back to the user's rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._combinations import check_combinations
from .._data.arguments import check_proportions
from .._data.new_data import new_table, read_new_results, read_new_rows
from .._data.rows import distinct_rows
from .._data.selection import VERIFICATION
from .._data.study import Study
from .._likelihood.problem import Problem
from .._messages import listing, suggestion, warn
from .._types import PREVALENCE, Array
from ..exceptions import DataError
from . import curves, own_effects
from .estimands import Estimands
from .population import Population

WHICH = ("prevalence", "posterior", "ppv", "npv", "sensitivity", "specificity")
_OF_NO_ONE_TEST = ("prevalence", "posterior")
_DEPEND_ON_PREVALENCE = ("ppv", "npv", "posterior")

#: Fewer points are a table, such as that of a factor's levels.
_SHORTEST_CURVE = 10


def find_test(study: Study, test: Any) -> int:
    """The position of a binary test or a cut-off among those that are reported."""
    tests = study.reported
    if str(test) in study.graded:
        own = [cutoff.name for cutoff in study.cutoffs if cutoff.graded == str(test)]
        raise DataError(f"{test!r} is graded. Name one of its cut-offs: {listing(own)}.")
    if str(test) not in tests:
        raise DataError(f"{test!r} is not a test under study. {suggestion(test, tests, 'tests')}")
    return tests.index(str(test))


def sample_of(problem: Problem) -> Population:
    return Population.of_sample(lambda: problem.study.rows)


@dataclass(frozen=True)
class Request:
    """Estimands for each column of the answer, at the distinct points asked for."""

    index: pd.Index
    complete: Array  #: the positions in ``index`` that have every covariate
    point: Array  #: the point of each of those
    columns: dict[str, Estimands]
    is_frame: bool

    def spread(self, by_point: Array) -> Array:
        """A value for each of the user's rows, NaN where a covariate is missing."""
        by_row = np.full(len(self.index), np.nan)
        by_row[self.complete] = by_point[self.point]
        return by_row

    def answer(self, estimate: Callable[[Estimands], Array]) -> pd.Series | pd.DataFrame:
        columns = {name: self.spread(estimate(each)) for name, each in self.columns.items()}
        frame = pd.DataFrame(columns, index=self.index)
        return frame if self.is_frame else frame.iloc[:, 0]

    def warn_of_impossible(self, posteriors: pd.Series) -> None:
        rows = self.index[self.complete[posteriors.iloc[self.complete].isna()]]
        if len(rows):
            warn(
                f"The posterior is NaN in row {listing(rows)}: by the estimates, those results "
                "occur in neither class. See boundary; method='bayes' gives every result a chance."
            )


@dataclass(frozen=True)
class _Asked:
    """The rows to predict for. All but ``index`` have a line for each complete one."""

    index: pd.Index
    complete: Array
    matrices: dict[str, Array]
    results: Array | None = None
    assumed: Array | None = None

    def take(self, lines: Array) -> _Asked:
        return replace(
            self,
            matrices={name: matrix[lines] for name, matrix in self.matrices.items()},
            results=None if self.results is None else self.results[lines],
            assumed=None if self.assumed is None else self.assumed[lines],
        )

    def distinct(self) -> tuple[Array, Array]:
        """The point of each complete row, and one row for each point."""
        if not len(self.complete):
            return self.complete, self.complete
        parts = list(self.matrices.values())
        if self.results is not None:
            parts.append(self.results)
        if self.assumed is not None:
            parts.append(self.assumed[:, None])
        return distinct_rows(parts, np.zeros(len(self.complete), np.intp))


def _new_rows(study: Study, exog: Any, names: list[str], with_results: bool) -> _Asked:
    table = new_table(study, exog)
    matrices, complete = read_new_rows(study, table, names)
    results = read_new_results(study, table)[complete] if with_results else None
    return _Asked(table.index, complete, matrices, results)


def _fitted_rows(study: Study, names: list[str], with_results: bool) -> _Asked:
    subjects = study.subjects
    if with_results and subjects.positives is not None:
        raise DataError(
            "The rows are counts of subjects, who have different posteriors. Pass exog with the "
            f"column {study.tests[0]!r} as 0 or 1."
        )
    matrices = {name: matrix for name, matrix in subjects.matrices.items() if name in names}
    is_complete = np.ones(len(subjects.results), dtype=bool)
    for matrix in matrices.values():
        is_complete &= np.isfinite(matrix).all(axis=1)
    complete = np.flatnonzero(is_complete)
    results = subjects.results if with_results else None
    asked = _Asked(subjects.row_labels, complete, matrices, results)
    return asked if is_complete.all() else asked.take(complete)


def _over_prevalences(assumed: Array) -> _Asked:
    index = pd.Index(assumed, name="prevalence")
    return _Asked(index, np.arange(len(assumed)), {}, assumed=assumed)


def _with_prevalences(asked: _Asked, assumed: Array) -> _Asked:
    """One prevalence for all the rows, one for each, or many for a single row."""
    if len(asked.index) == 1 < len(assumed):
        copies = np.zeros(len(asked.complete) * len(assumed), dtype=int)
        index = _over_prevalences(assumed).index
        asked = replace(asked.take(copies), index=index, complete=np.arange(len(copies)))
    elif len(assumed) not in (1, len(asked.index)):
        raise DataError(
            f"prevalence has {len(assumed)} values and exog {len(asked.index)} rows. Give one "
            "prevalence, one per row, or a single row."
        )
    return replace(asked, assumed=np.broadcast_to(assumed, len(asked.index))[asked.complete])


def _read_rows(study: Study, exog: Any, which: str, names: list[str], prevalence: Any) -> _Asked:
    with_results = which == "posterior"
    assumed = None if prevalence is None else check_proportions(prevalence, "prevalence").ravel()
    if assumed is not None and exog is None and not with_results:
        return _over_prevalences(assumed)
    if exog is None:
        asked = _fitted_rows(study, names, with_results)
    else:
        asked = _new_rows(study, exog, names, with_results)
    return asked if assumed is None else _with_prevalences(asked, assumed)


def _check_arguments(which: str, test: Any, prevalence: Any) -> None:
    if which not in WHICH:
        raise DataError(f"which is {which!r}. Give one of {listing(WHICH)}.")
    if which in _OF_NO_ONE_TEST and test is not None:
        raise DataError(f"which={which!r} belongs to no one test. Leave out test={test!r}.")
    if prevalence is not None and which not in _DEPEND_ON_PREVALENCE:
        raise DataError(
            f"prevalence= has no bearing on which={which!r}. Ask for 'ppv', 'npv' or 'posterior'."
        )


def _within_groups(problem: Problem) -> Request:
    """The posterior of each fitted row, given its whole group. A row of nobody has none."""
    membership = problem.study.membership
    columns = {"posterior": own_effects.posteriors(problem.likelihood)}
    labels = problem.study.subjects.row_labels
    return Request(labels, membership.row, membership.col, columns, is_frame=False)


def build_request(problem: Problem, exog: Any, which: str, test: Any, prevalence: Any) -> Request:
    """The arguments are those of ``predict``."""
    _check_arguments(which, test, prevalence)
    check_combinations(problem.features | {f"which={which!r}"})
    study = problem.study
    tests = study.reported if test is None else [study.reported[find_test(study, test)]]
    is_assumed = prevalence is not None
    used = problem.mixture.tests if which == "posterior" else tests
    names = [name for each in used for name in curves.probabilities_needed(which, each, is_assumed)]
    if which == "posterior":  # having been verified or not says something of a fitted subject
        names.append(VERIFICATION)

    asked = _read_rows(study, exog, which, names, prevalence)
    if which == "posterior" and study.has_groups and exog is None and not is_assumed:
        return _within_groups(problem)
    point, representatives = asked.distinct()
    distinct = asked.take(representatives)
    designs = study.whiten(distinct.matrices)
    points = curves.Points(
        problem.mixture, len(representatives), designs, distinct.assumed, sample_of(problem)
    )
    if distinct.results is not None:
        columns = {which: curves.posterior(points, distinct.results)}
    elif which == PREVALENCE:
        columns = {which: curves.curve(points, which, tests[0])}
    else:
        columns = {each: curves.curve(points, which, each) for each in tests}
    if points.size >= _SHORTEST_CURVE:
        columns = {name: replace(each, is_curve=True) for name, each in columns.items()}
    is_frame = which not in _OF_NO_ONE_TEST and test is None
    return Request(asked.index, asked.complete, point, columns, is_frame)
