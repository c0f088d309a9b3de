"""The table on which a study's fit is judged, and its G^2 in the real study or simulated ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._data.rows import Rows
from .._likelihood.likelihood import Likelihood
from .._messages import warn
from .._types import MISSING, NEGATIVE, Array
from .cells import FEW_PATTERNS, ROUGH, Cells
from .grouping import Grouping, count_patterns
from .replicas import Replicas
from .saturated import Patterns, TooManyCompletions

#: The saturated model is fitted to every simulated study, so it may have no more completions than
#: this, or than so many for each row. Every table of a few tests is within that.
_MOST_COMPLETIONS = 10_000
_MOST_COMPLETIONS_PER_ROW = FEW_PATTERNS

#: A simulated G^2 this near the real one is of the same table, fitted to another precision.
TIED_G2 = 1e-4


class Statistic(NamedTuple):
    """G^2 of a table by ``grouping``, which is that of the real rows.

    Subjects who differ in which of the tests ``apart`` they had get saturated models of their own.
    """

    grouping: Grouping
    apart: list[int]

    def groups_of(self, rows: Rows, like: Array | slice) -> Grouping:
        """``like`` gives, for each of the rows, a real row that has its covariates."""
        group = self.grouping.group[like]
        if self.apart:
            tests_done = np.minimum(rows.results[:, self.apart], NEGATIVE)
            _, group = Patterns(group, tests_done).distinct()
        return Grouping(self.grouping.split, group)

    def _g2(self, likelihood: Likelihood, like: Array, theta: Array, weights: Array) -> Array:
        cells = Cells(likelihood, self.groups_of(likelihood.rows, like))
        return cells.discrepancy(theta, weights, ROUGH).g2

    def of_replicas(self, replicas: Replicas, theta: Array) -> Array:
        """G^2 of each simulated study at its own line of ``theta``: (n_replicas,)."""
        likelihood = replicas.likelihood
        patterns = likelihood.rows.patterns
        if count_patterns(likelihood.mixture) <= FEW_PATTERNS or (patterns != MISSING).all():
            return self._g2(likelihood, replicas.like, theta, replicas.weights)
        studies = (replicas.alone(index) for index in range(len(theta)))
        g2 = [
            self._g2(study.likelihood, study.like, point[None], study.weights)
            for study, point in zip(studies, theta, strict=True)
        ]
        return np.concatenate(g2)


def choose_statistic(
    likelihood: Likelihood, grouping: Grouping, ordered: list[int]
) -> tuple[Statistic, Cells]:
    """One saturated model for each group if that can be fitted, and the real study's cells.

    Otherwise subjects are set apart by the holes that do not depend on results, which leaves G^2 a
    likelihood ratio. The last resort sets them apart by all their holes.

    ordered : the tests whose holes depend on results
    """
    rows = likelihood.rows
    tests = list(range(rows.patterns.shape[1]))
    limit = max(_MOST_COMPLETIONS, _MOST_COMPLETIONS_PER_ROW * len(rows))
    for apart in ([], [test for test in tests if test not in ordered]):
        statistic = Statistic(grouping, apart)
        try:
            return statistic, Cells(likelihood, statistic.groups_of(rows, slice(None)), limit)
        except TooManyCompletions:
            continue
    warn(
        "With so many holes that depend on other results, the saturated model cannot be fitted, "
        "and G2 and X2 are too large for the chi-squared law. Rely on the p-value of "
        "method='bootstrap', or on residual_correlations()."
    )
    statistic = Statistic(grouping, tests)
    return statistic, Cells(likelihood, statistic.groups_of(rows, slice(None)))
