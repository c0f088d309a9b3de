"""The joint table of two tests and disease, and the differences in accuracy that follow from it.

A *table* is (..., 2, 4): the diseased and the healthy, by the pair's results ++, +-, -+ and --.
What is seen of a subject is one of nine *cells*: those four, then five that lack a result.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import TINY
from ..._estimands.measures import MEASURES
from ..._jet import FIRST, VALUE, Jet
from ..._types import DISEASED, HEALTHY, MISSING, NEGATIVE, POSITIVE, Array

#: The results of the first test and of the second in each cell.
CELLS = np.array(
    [
        (POSITIVE, POSITIVE),
        (POSITIVE, NEGATIVE),
        (NEGATIVE, POSITIVE),
        (NEGATIVE, NEGATIVE),
        (POSITIVE, MISSING),
        (NEGATIVE, MISSING),
        (MISSING, POSITIVE),
        (MISSING, NEGATIVE),
        (MISSING, MISSING),
    ]
)
N_CELLS = len(CELLS)
N_PAIRS = 4  #: the cells with both results
DISCORDANT = slice(1, 3)

#: 1 where a subject of a cell may have a pair of results: (N_CELLS, N_PAIRS).
_ALLOWS = ((CELLS[:, None] == CELLS[:N_PAIRS]) | (CELLS[:, None] == MISSING)).all(axis=2) * 1.0

#: EM stops when no count moves by more than this share of the subjects.
_TOLERANCE = 1e-11
_MAX_ITERATIONS = 20_000

#: A count that EM leaves below this is on its way to 0.
_NOBODY = 1e-4

#: Rounding error leaves less than this of an eigenvalue or a residual that is 0.
_SINGULAR = 1e-9

#: If nothing says what results fewer subjects than this lack, sharing them evenly does no harm.
_FEW_LACKING = 2


def cell_of(first: Array, second: Array) -> Array:
    """The position in CELLS of each pair of results."""
    position = np.empty((3, 3), dtype=int)
    position[CELLS[:, 0] - MISSING, CELLS[:, 1] - MISSING] = np.arange(N_CELLS)
    return position[first - MISSING, second - MISSING]


def complete(counts: Array) -> Array:
    """The table of maximum likelihood, from counts by class and cell: (..., 2, N_CELLS).

    EM shares the subjects who lack a result among the pairs that they may have had. So a test may
    have been left out because of the other's result.
    """
    if not counts[..., N_PAIRS:].any():
        return counts[..., :N_PAIRS]
    table = np.ones_like(counts[..., :N_PAIRS])
    tolerance = _TOLERANCE * counts.sum(axis=(-2, -1)).max()
    for _ in range(_MAX_ITERATIONS):
        previous = table
        table = table * ((counts / (table @ _ALLOWS.T + TINY)) @ _ALLOWS)
        if abs(table - previous).max() < tolerance:
            break
    return np.where(table < _NOBODY, 0, table)


def slopes_in_counts(gradients: Array, table: Array, counts: Array) -> Array:
    """From gradients in the table to gradients in the counts that it was completed from.

    In a class the table m solves sum_c n_c a_c / (a_c m) = 1, where a_c is a line of _ALLOWS. So
    dm / dn_c = I^-1 a_c / (a_c m), with I = sum_c n_c a_c a_c' / (a_c m)^2. Empty pairs stay empty.

    gradients : (n_functions, 2, N_PAIRS)
    Returns (n_functions, 2, N_CELLS).
    """
    slopes = np.zeros((len(gradients), 2, N_CELLS))
    for status, (own_table, own_counts) in enumerate(zip(table, counts, strict=True)):
        root = np.sqrt(own_table)  # in these units I is the identity if no result is missing
        totals = _ALLOWS @ own_table
        scores = _ALLOWS * root / np.where(totals > 0, totals, 1)[:, None]
        inverse = np.linalg.pinv((scores.T * own_counts) @ scores, _SINGULAR, hermitian=True)
        slopes[:, status] = (gradients[:, status] * root) @ inverse @ scores.T
    return slopes


def lacks_results(counts: Array) -> bool:
    """Whether a class's counts, (N_CELLS,), leave the rate of either test open.

    That is so in serial testing, where one test is never done after some result of the other.
    """
    is_seen = np.append(counts[:N_PAIRS] > 0, counts[N_PAIRS:-1] >= _FEW_LACKING)
    seen = _ALLOWS[:-1][is_seen]  # subjects with neither result say nothing
    is_possible = seen.any(axis=0)
    if not is_possible.any():
        return bool(counts.any())
    seen = seen[:, is_possible]
    positives = (CELLS[:N_PAIRS][is_possible] == POSITIVE).T * 1.0
    unexplained = positives - positives @ np.linalg.pinv(seen) @ seen
    return bool(abs(unexplained).max() > _SINGULAR)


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
