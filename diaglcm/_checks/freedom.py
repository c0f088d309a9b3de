"""How many counts of a table are free to vary: the parameters that its saturated model identifies.

With every result in hand that is the number of patterns less 1, in each group. Holes can only lower
it: nothing is learnt of tests that nobody had together, or of a test after results that never lead
to it.
"""

import numpy as np

from .._types import MISSING, NEGATIVE, Array, Mask
from .saturated import Patterns

#: Beyond these sizes a lower bound stands in for the count. Such a table is so sparse that the
#: chi-squared law is of no use.
_MOST_TESTS_COUNTED = 22
_MOST_HISTORIES_RANKED = 500


def _count_subsets(arms: Mask, n_grades: Array) -> float:
    """The free counts of the sets of tests that were done together on somebody, and 1 for none.

    A set has as many as the product of its tests' numbers of cut-offs.

    arms : (n_arms, n_tests), whether each test was done
    """
    is_used = arms.any(axis=0)
    arms = arms[:, is_used]
    n_grades = n_grades[is_used].astype(float)
    n_tests = arms.shape[1]
    if arms.all(axis=1).any() or n_tests > _MOST_TESTS_COUNTED:
        return float(np.where(arms, n_grades, 1).prod(axis=1).max())
    was_done = np.zeros(2**n_tests, dtype=bool)
    was_done[arms @ 2 ** np.arange(n_tests)] = True
    n_free = np.ones(1)
    for test in range(n_tests):  # a set that was done was also done without any one of its tests
        halves = was_done.reshape(-1, 2, 2**test)
        halves[:, 0] |= halves[:, 1]
        n_free = np.append(n_free, n_free * (n_grades[test] - 1))
    return float(n_free[was_done].sum())


def _rank(histories: Array, n_grades: Array) -> int:
    """How many of these distinct sets of results are linearly independent events.

    "a+" adds nothing to "a+ b+" and "a+ b-". Over the complete patterns, the cosine between two
    events is 0 if they disagree. Otherwise each test with K results that is in only one of them
    multiplies it by K^(-1/2).

    histories : (n_histories, n_tests)
    """
    if len(histories) > _MOST_HISTORIES_RANKED:  # events with different positives are independent
        return len(np.unique(np.maximum(histories, NEGATIVE), axis=0))
    is_done = (histories != MISSING).astype(float)
    has = [(histories == result).astype(float) for result in range(n_grades.max(initial=1))]
    disagreements = is_done @ is_done.T - sum(each @ each.T for each in has)
    only_in_first = (is_done * np.log(n_grades)) @ (1 - is_done).T
    cosines = np.exp(-(only_in_first + only_in_first.T) / 2)
    cosines[disagreements > 0] = 0
    return int(np.linalg.matrix_rank(cosines, hermitian=True))


def _by_group(patterns: Patterns) -> list[Array]:
    """The distinct results of each group."""
    distinct, _ = patterns.distinct()  # in the order of their groups
    return np.split(distinct.results, np.flatnonzero(np.diff(distinct.group)) + 1)


def count_free(cells: Patterns, ordered: list[int], n_grades: Array) -> float:
    """The free counts of the cells that subjects fell in.

    The tests that are not ``ordered`` could have given any results, and have counts for each set of
    them that was done together. An ordered test has one a cut-off for each history that led to it.

    ordered : the tests that were done or not according to earlier results, in their order
    """
    earlier = [test for test in range(cells.results.shape[1]) if test not in ordered]
    arms = Patterns(cells.group, np.minimum(cells.results[:, earlier], NEGATIVE))
    n_free = sum(_count_subsets(own != MISSING, n_grades[earlier]) - 1 for own in _by_group(arms))
    for test in ordered:
        tested = cells.take(np.flatnonzero(cells.results[:, test] != MISSING))
        if tested.size:
            histories = Patterns(tested.group, tested.results[:, earlier])
            rank = sum(_rank(own, n_grades[earlier]) for own in _by_group(histories))
            n_free += rank * (n_grades[test] - 1)
        earlier.append(test)
    return n_free


def least_free(cells: Patterns) -> int:
    """A quick lower bound of `count_free`: cells with different positives are independent."""
    positives, _ = Patterns(cells.group, np.maximum(cells.results, NEGATIVE)).distinct()
    return positives.size - len(np.unique(cells.group))
