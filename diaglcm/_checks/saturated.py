"""The saturated model: a free count for each complete pattern, fitted to incomplete results.

A *cell* is a group of covariates and a result, or none, of every test. An *outcome* is a group and
a result of every test. A subject in a cell has one of the outcomes that complete it. If results are
missing at random, the reason why a test was not done drops out of the likelihood.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from .._arrays import TINY
from .._data.rows import distinct_results, distinct_rows
from .._messages import warn
from .._types import MISSING, Array
from ..exceptions import ConvergenceWarning

#: Each cycle is three steps of EM. A few dozen are usual.
_MAX_CYCLES = 5000

#: An extrapolation keeps at least this share of a count, because EM cannot leave 0.
_LEAST_SHARE_KEPT = 1e-4


class Patterns(NamedTuple):
    """A list of cells or of outcomes."""

    group: Array  #: (n,)
    results: Array  #: (n, n_tests)

    @property
    def size(self) -> int:
        return len(self.group)

    def take(self, which: Array) -> Patterns:
        return Patterns(self.group[which], self.results[which])

    def distinct(self) -> tuple[Patterns, Array]:
        """The distinct patterns, and which of them each pattern is."""
        pattern, examples = distinct_results(self.results)
        codes, examples = distinct_rows([], within=self.group * len(examples) + pattern)
        return self.take(examples), codes


class Completions(NamedTuple):
    """Every pair of a cell and an outcome that completes it."""

    outcomes: Patterns
    cell: Array  #: (n_pairs,)
    outcome: Array  #: (n_pairs,)


class TooManyCompletions(Exception):
    """The saturated model is too large to fit."""


def complete(
    cells: Patterns, n_grades: Array, *, in_full: bool, limit: float = np.inf
) -> Completions:
    """Fill in the cells' holes, one test after another, in at most ``limit`` ways.

    n_grades : (n_tests,), how many results each has
    in_full : whether to fill each hole with every result. If not, it gets only those that some cell
        has among the cells that agree so far: the maximum has no use for any other. That keeps the
        list short where all the outcomes could never be listed.
    """
    groups, outcome = np.unique(cells.group, return_inverse=True)
    unfilled = np.full((len(groups), cells.results.shape[1]), MISSING, dtype=np.int8)
    outcomes = Patterns(groups, unfilled)
    cell = np.arange(cells.size)
    n_holes = (cells.results == MISSING).sum(axis=0)
    for test in np.argsort(n_holes, kind="stable"):
        result = cells.results[cell, test]
        is_known = result != MISSING
        is_offered = np.full((outcomes.size, n_grades[test]), in_full)
        is_offered[outcome[is_known], result[is_known]] = True

        # A hole is copied once for each result that is offered, and stays if there is none.
        is_filled = ~is_known & is_offered.any(axis=1)[outcome]
        holes = np.flatnonzero(is_filled)
        copied, filling = np.nonzero(is_offered[outcome[holes]])
        source = np.append(np.flatnonzero(~is_filled), holes[copied])
        if len(source) > limit:
            raise TooManyCompletions
        result = np.append(result[~is_filled], filling)
        cell = cell[source]
        parent = outcome[source]

        keys = parent * (n_grades[test] + 1) + result - MISSING
        outcome, examples = distinct_rows([], within=keys)
        outcomes = outcomes.take(parent[examples])
        outcomes.results[:, test] = result[examples]
    return Completions(outcomes, cell, outcome)


class _Problems:
    """A batch of the problems of `likelihood_ratios`, as one block-diagonal matrix."""

    def __init__(self, completions: Completions, factors: Array, observed: Array) -> None:
        batch, n_cells = observed.shape
        n_outcomes = completions.outcomes.size
        problem, pair = np.nonzero(observed[:, completions.cell])
        rows = problem * n_cells + completions.cell[pair]
        columns = problem * n_outcomes + completions.outcome[pair]
        shape = (batch * n_cells, batch * n_outcomes)
        self._matrix = sparse.csr_array((factors[problem, pair], (rows, columns)), shape)
        self._transposed = self._matrix.T
        self._observed = observed

    def ratios(self, counts: Array) -> Array:
        """From (batch, n_outcomes) to (batch, n_cells)."""
        ratios = self._matrix @ counts.ravel()
        return np.maximum(ratios, TINY).reshape(self._observed.shape)

    def em_step(self, counts: Array) -> Array:
        """m(outcome) times the sum over cells of  O(cell) a(cell, outcome) / R(cell)."""
        shares = self._observed / self.ratios(counts)
        return counts * (self._transposed @ shares.ravel()).reshape(counts.shape)

    def loglik(self, counts: Array) -> Array:
        return special.xlogy(self._observed, self.ratios(counts)).sum(axis=1)


def _extrapolate(start: Array, once: Array, twice: Array) -> Array:
    """Where two steps of EM are heading: Varadhan and Roland's SQUAREM, on the square roots."""
    root = np.sqrt(start)
    step = np.sqrt(once) - root
    bend = np.sqrt(twice) - np.sqrt(once) - step
    step_size = np.linalg.norm(step, axis=1, keepdims=True)
    bend_size = np.linalg.norm(bend, axis=1, keepdims=True)
    length = np.maximum(step_size / np.maximum(bend_size, np.finfo(float).eps), 1)
    ahead = root + 2 * length * step + length**2 * bend
    return np.maximum(ahead**2, _LEAST_SHARE_KEPT * twice)


def likelihood_ratios(
    completions: Completions, factors: Array, observed: Array, tolerance: float
) -> Array:
    """Each cell's probability under the saturated model over that under the fit: (batch, n_cells).

    With a count m for each outcome, which add up to the size of each group, that ratio is

        R(cell) = sum over its outcomes of  a(cell, outcome) m(outcome)

    and EM finds the m that maximise the sum of O log R.

    factors : (batch, n_pairs), the a
    observed : (batch, n_cells), the O
    tolerance : the relative gain in that sum at which to stop
    """
    problems = _Problems(completions, factors, observed)
    counts = problems.em_step(np.ones((len(observed), completions.outcomes.size)))
    loglik = problems.loglik(counts)
    is_settled = np.zeros(len(observed), dtype=bool)
    for _ in range(_MAX_CYCLES):
        once = problems.em_step(counts)
        twice = problems.em_step(once)
        ahead = problems.em_step(_extrapolate(counts, once, twice))
        loglik_twice = problems.loglik(twice)
        loglik_ahead = problems.loglik(ahead)
        counts = np.where((loglik_ahead > loglik_twice)[:, None], ahead, twice)

        highest = np.fmax(loglik_ahead, loglik_twice)
        is_settled |= highest - loglik <= tolerance * (1 + abs(highest))
        loglik = highest
        if is_settled.all():
            return problems.ratios(counts)
    warn("The saturated model did not converge, so G2 is a little too small.", ConvergenceWarning)
    return problems.ratios(counts)
