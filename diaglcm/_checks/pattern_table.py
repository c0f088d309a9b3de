"""A study's table of observed and expected patterns of results, at any parameters."""

from typing import Any

import numpy as np
import pandas as pd

from .._likelihood.problem import Problem
from .._types import MISSING, Array
from .cells import Discrepancy
from .freedom import count_free
from .grouping import Split, choose_grouping, count_patterns, spare_df
from .saturated import Patterns
from .statistic import choose_statistic
from .testing_rule import learn_rule

#: A larger table lists only the cells that somebody fell in, and counts as sparse.
_MOST_CELLS_LISTED = 5000

#: With results missing, an empty cell is listed only if it expects this many subjects.
_LEAST_LISTED = 1e-4

#: Keeps the Pearson residual of an impossible, empty cell at 0.
_LEAST_EXPECTED = 1e-12

#: A job's simulated studies are handled together, each on the rows of all. Where they share few
#: rows, the work grows with the square of their number, so the rows are kept to about this many.
_ROWS_PER_CHUNK = 4000

#: One job simulates at most so many studies, and so many subjects in all.
_STUDIES_PER_CHUNK = 250
_SUBJECTS_PER_CHUNK = 250_000


class PatternTable:
    """``theta`` is the estimate, by which subjects are put in groups of risk if need be."""

    def __init__(self, problem: Problem, theta: Array) -> None:
        self.problem = problem
        self.rule = learn_rule(problem.study)
        ordered = self.rule.ordered
        patterns = problem.study.rows.patterns
        n_grades = problem.mixture.n_grades
        pooled = Patterns(np.zeros(len(patterns), dtype=np.intp), patterns)
        self.grouping = choose_grouping(problem, theta, count_free(pooled, ordered, n_grades))
        self.statistic, self._cells = choose_statistic(problem.likelihood, self.grouping, ordered)
        n_free = count_free(self._cells.seen, ordered, n_grades)
        self.df = int(max(spare_df(problem.mixture, n_free), 0))
        self._n_possible_cells = self.grouping.n_groups * count_patterns(problem.mixture)

    @property
    def lists_empty_cells(self) -> bool:
        return self._n_possible_cells <= _MOST_CELLS_LISTED and not self.statistic.apart

    @property
    def is_by_strata(self) -> bool:
        """Only then is the table all that the likelihood sees of the data."""
        return self.grouping.split is Split.STRATA

    @property
    def is_saturated(self) -> bool:
        n_free_if_complete = self._n_possible_cells - self.grouping.n_groups
        df_if_complete = spare_df(self.problem.mixture, n_free_if_complete)
        return self.is_by_strata and min(self.df, df_if_complete) <= 0

    @property
    def studies_per_chunk(self) -> int:
        """How many studies like this one to simulate at a time."""
        study = self.problem.study
        if study.has_groups:  # no two studies have a group in common
            return 1
        chunk = min(_STUDIES_PER_CHUNK, _SUBJECTS_PER_CHUNK // study.nobs)
        n_covariate_rows = self.grouping.n_groups if self.is_by_strata else len(study.rows)
        n_possible_patterns = (
            self.problem.mixture.n_grades + np.sign(study.n_missing) * 1.0
        ).prod()
        if n_covariate_rows * n_possible_patterns <= _ROWS_PER_CHUNK:
            return chunk
        return min(chunk, _ROWS_PER_CHUNK // len(study.rows))

    def discrepancy(self, thetas: Array) -> Discrepancy:
        """That of the real data from each line of ``thetas``: (batch, n_params)."""
        weights = np.tile(self.problem.likelihood.weights, (len(thetas), 1))
        return self._cells.discrepancy(thetas, weights)

    def _group_labels(self, groups: Array) -> dict[str, Any]:
        """The columns that tell the user which of the ``groups`` is which."""
        study = self.problem.study
        grouping = self.grouping
        if grouping.split is Split.RISK:
            return {"risk group": groups + 1}
        if grouping.split is Split.POOLED or not study.designs:
            return {}
        membership = study.membership
        example = np.empty(grouping.n_groups, dtype=np.intp)  # one of the user's rows in each group
        example[grouping.group[membership.col]] = membership.row
        covariates = study.subjects.columns
        return {name: column.array[example[groups]] for name, column in covariates.items()}

    def _empty_cells(self, thetas: Array, found: Discrepancy) -> tuple[Patterns, Array]:
        """Those worth listing, and their expected counts averaged over ``thetas``."""
        by_theta = []
        for index, theta in enumerate(thetas):
            at_theta = Discrepancy(*(values[index] for values in found))
            unseen, expected = self._cells.unseen(theta, at_theta)
            by_theta.append(expected)
            if not unseen.size:
                break
        expected = np.mean(by_theta, axis=0)
        is_shown = (expected > _LEAST_LISTED) | (not any(self.problem.study.n_missing))
        return unseen.take(is_shown), expected[is_shown]

    def frame(self, thetas: Array, found: Discrepancy) -> pd.DataFrame:
        """The expected counts are averaged over ``thetas``, whose `discrepancy` is ``found``."""
        study = self.problem.study
        group, results = self._cells.seen
        observed = found.observed[0]
        expected = found.expected.mean(axis=0)
        if self.lists_empty_cells:
            empty, still_expected = self._empty_cells(thetas, found)
            group = np.append(group, empty.group)
            results = np.vstack([results, empty.results])
            observed = np.append(observed, np.zeros(empty.size))
            expected = np.append(expected, still_expected)

        own_groups = self.statistic.groups_of(study.rows, slice(None))
        covariate_group = np.empty(own_groups.n_groups, dtype=np.intp)
        covariate_group[own_groups.group] = self.grouping.group
        labels = self._group_labels(covariate_group[group])
        levels = [pd.arrays.IntegerArray(column, column == MISSING) for column in results.T]
        for column, test in enumerate(study.tests):
            if test in study.grades:
                levels[column] = study.grades[test].labels_of(results[:, column])
        names = [*labels, *study.tests]
        index = pd.MultiIndex.from_arrays([*labels.values(), *levels], names=names)
        columns = {
            "observed": observed.round().astype(int),
            "expected": expected,
            "residual": (observed - expected) / np.sqrt(np.maximum(expected, _LEAST_EXPECTED)),
        }
        return pd.DataFrame(columns, index=index).sort_index()
