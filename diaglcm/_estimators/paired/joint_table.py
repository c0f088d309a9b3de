"""The joint table of two tests and disease, and the differences in accuracy that follow from it.

A *table* is (..., 2, n_pairs): the diseased and the healthy, by the pair of results. What is seen
of a subject is a *cell*: one of those pairs, or one that lacks a result.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..._arrays import TINY, cross_products
from ..._estimands.measures import MEASURES
from ..._jet import FIRST, VALUE, Jet
from ..._types import DISEASED, HEALTHY, MISSING, NEGATIVE, POSITIVE, Array

#: EM stops when no count moves by more than this share of the subjects.
_TOLERANCE = 1e-11
_MAX_ITERATIONS = 20_000

#: A count that EM leaves below this is on its way to 0.
_NOBODY = 1e-4

#: Rounding error leaves less than this of an eigenvalue or a residual that is 0.
_SINGULAR = 1e-9

#: If nothing says what results fewer subjects than this lack, sharing them evenly does no harm.
_FEW_LACKING = 2


class JointTable:
    """The cells of two tests that have so many results each.

    Those with both results come first, from the highest pair down, and that with neither last.
    """

    def __init__(self, n_first: int, n_second: int) -> None:
        first = range(n_first)[::-1]
        second = range(n_second)[::-1]
        #: The results of the first test and of the second in each cell.
        self.cells = np.array(
            [
                *product(first, second),
                *product(first, [MISSING]),
                *product([MISSING], second),
                (MISSING, MISSING),
            ]
        )
        self.n_pairs = n_first * n_second
        self.pairs = self.cells[: self.n_pairs]
        is_allowed = (self.cells[:, None] == self.pairs) | (self.cells[:, None] == MISSING)
        #: 1 where a subject of a cell may have a pair of results: (n_cells, n_pairs).
        self._allows = is_allowed.all(axis=2) * 1.0

    def cell_of(self, first: Array, second: Array) -> Array:
        """The position among the cells of each pair of results."""
        position = np.empty(self.cells.max(axis=0) - MISSING + 1, dtype=int)
        position[tuple(self.cells.T - MISSING)] = np.arange(len(self.cells))
        return position[first - MISSING, second - MISSING]

    def complete(self, counts: Array) -> Array:
        """The table of maximum likelihood, from counts by class and cell: (..., 2, n_cells).

        EM shares the subjects who lack a result among the pairs that they may have had. So a test
        may have been left out because of the other's result.
        """
        if not counts[..., self.n_pairs :].any():
            return counts[..., : self.n_pairs]
        table = np.ones_like(counts[..., : self.n_pairs])
        tolerance = _TOLERANCE * counts.sum(axis=(-2, -1)).max()
        for _ in range(_MAX_ITERATIONS):
            previous = table
            table = table * ((counts / (table @ self._allows.T + TINY)) @ self._allows)
            if abs(table - previous).max() < tolerance:
                break
        return np.where(table < _NOBODY, 0, table)

    def slopes_in_counts(self, gradients: Array, table: Array, counts: Array) -> Array:
        """From gradients in the table to gradients in the counts that it was completed from.

        In a class the table m solves sum_c n_c a_c / (a_c m) = 1, where a_c marks the pairs that
        cell c allows. So dm / dn_c = I^-1 a_c / (a_c m), with I = sum_c n_c a_c a_c' / (a_c m)^2.
        Empty pairs stay empty.

        gradients : (n_functions, 2, n_pairs)
        Returns (n_functions, 2, n_cells).
        """
        slopes = np.zeros((len(gradients), 2, len(self.cells)))
        for status, (own_table, own_counts) in enumerate(zip(table, counts, strict=True)):
            root = np.sqrt(own_table)  # in these units I is the identity if no result is missing
            totals = self._allows @ own_table
            scores = self._allows * root / np.where(totals > 0, totals, 1)[:, None]
            inverse = np.linalg.pinv(cross_products(scores, own_counts), _SINGULAR, hermitian=True)
            slopes[:, status] = (gradients[:, status] * root) @ inverse @ scores.T
        return slopes

    def lacks_results(self, counts: Array) -> bool:
        """Whether a class's counts, (n_cells,), leave the rate of either test open.

        That is so in serial testing, where one test is never done after some result of the other.
        """
        is_seen = np.append(counts[: self.n_pairs] > 0, counts[self.n_pairs : -1] >= _FEW_LACKING)
        seen = self._allows[:-1][is_seen]  # subjects with neither result say nothing
        is_possible = seen.any(axis=0)
        if not is_possible.any():
            return bool(counts.any())
        seen = seen[:, is_possible]
        margins = self._allows[self.n_pairs : -1, is_possible]  # of each result of one test
        unexplained = margins - margins @ np.linalg.pinv(seen) @ seen
        return bool(abs(unexplained).max() > _SINGULAR)


#: That of two binary tests. Its pairs are ++, +-, -+ and --.
BINARY = JointTable(2, 2)
CELLS = BINARY.cells
N_PAIRS = BINARY.n_pairs
DISCORDANT = slice(1, 3)


@dataclass(frozen=True)
class Differences:
    """Some measures of the first test less those of the second, as functions of a table."""

    measures: Sequence[str]
    #: For each test, its sensitivity and its specificity if they are known, and otherwise None.
    known: Sequence[Sequence[float | None]]

    def _evaluate(self, table: Array, order: int) -> list[Jet]:
        flat = table.reshape(*table.shape[:-2], 2 * N_PAIRS)

        def subjects(status: int, pairs: Array | slice = slice(None)) -> Jet:
            is_counted = np.zeros((2, N_PAIRS))
            is_counted[status, pairs] = 1
            return Jet.dot(flat, is_counted.ravel(), order)

        def rate(test: int, status: int, right_result: int) -> Jet:
            known = self.known[test][status]
            if known is not None:
                return Jet.constant(np.full(flat.shape[:-1], known), 2 * N_PAIRS, order)
            return subjects(status, CELLS[:N_PAIRS, test] == right_result) / subjects(status)

        with np.errstate(all="ignore"):  # an undefined measure, 0 / 0, is NaN
            prevalence = subjects(DISEASED) / (subjects(DISEASED) + subjects(HEALTHY))
            first, second = (
                (rate(test, DISEASED, POSITIVE), rate(test, HEALTHY, NEGATIVE), prevalence)
                for test in (0, 1)
            )
            functions = [MEASURES[name].function for name in self.measures]
            return [function(*first) - function(*second) for function in functions]

    def values(self, table: Array) -> Array:
        """(..., n_measures)"""
        return np.stack([jet.value for jet in self._evaluate(table, VALUE)], axis=-1)

    def gradients(self, table: Array) -> Array:
        """At one table: (n_measures, 2, N_PAIRS)."""
        gradients = [jet.grad for jet in self._evaluate(table, FIRST)]
        return np.nan_to_num(gradients, posinf=0, neginf=0).reshape(-1, 2, N_PAIRS)

    def only(self, position: int) -> "Differences":
        return Differences([self.measures[position]], self.known)
