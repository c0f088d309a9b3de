"""How many counts of a table are free to vary: the parameters that its saturated model identifies.

With every result in hand that is 2^tests - 1 in each group. Holes can only lower it: nothing is
learnt of tests that nobody had together, or of a test after results that never lead to it.
"""

import numpy as np

from .._types import MISSING, NEGATIVE, POSITIVE, Array, Mask
from .saturated import Patterns

#: Beyond these sizes a lower bound stands in for the count. Such a table is so sparse that the
#: chi-squared law is of no use.
_MOST_TESTS_COUNTED = 22
_MOST_HISTORIES_RANKED = 500


def _count_subsets(arms: Mask) -> float:
    """How many sets of tests, the empty one included, were done together on somebody.

    arms : (n_arms, n_tests), whether each test was done
    """
    arms = arms[:, arms.any(axis=0)]
    n_tests = arms.shape[1]
    most_done = int(arms.sum(axis=1).max())
    if most_done == n_tests or n_tests > _MOST_TESTS_COUNTED:
        return 2.0**most_done
    was_done = np.zeros(2**n_tests, dtype=bool)
    was_done[arms @ 2 ** np.arange(n_tests)] = True
    for test in range(n_tests):  # a set that was done was also done without any one of its tests
        halves = was_done.reshape(-1, 2, 2**test)
        halves[:, 0] |= halves[:, 1]
    return float(was_done.sum())


def _rank(histories: Array) -> int:
    """How many of these distinct sets of results are linearly independent events.

    "a+" adds nothing to "a+ b+" and "a+ b-". Over the complete patterns, the cosine between two
    events is 0 if they disagree, and otherwise 2^(-d/2), where d tests are in only one of them.

    histories : (n_histories, n_tests)
    """
    is_positive = (histories == POSITIVE).astype(float)
    is_negative = (histories == NEGATIVE).astype(float)
    if len(histories) > _MOST_HISTORIES_RANKED:  # events with different positives are independent
        return len(np.unique(is_positive, axis=0))
    is_done = is_positive + is_negative
    disagreements = is_positive @ is_negative.T
    only_in_first = is_done @ (1 - is_done).T
    cosines = 2 ** (-(only_in_first + only_in_first.T) / 2)
    cosines[disagreements + disagreements.T > 0] = 0
    return int(np.linalg.matrix_rank(cosines, hermitian=True))


def _by_group(patterns: Patterns) -> list[Array]:
    """The distinct results of each group."""
    distinct, _ = patterns.distinct()  # in the order of their groups
    return np.split(distinct.results, np.flatnonzero(np.diff(distinct.group)) + 1)


def count_free(cells: Patterns, ordered: list[int]) -> float:
    """The free counts of the cells that subjects fell in.

    The tests that are not ``ordered`` could have given any results, and have one count for each set
    of them that was done together. Each ordered test has one for each history that led to it.

    ordered : the tests that were done or not according to earlier results, in their order
    """
    earlier = [test for test in range(cells.results.shape[1]) if test not in ordered]
    arms = Patterns(cells.group, np.minimum(cells.results[:, earlier], NEGATIVE))
    n_free = sum(_count_subsets(own != MISSING) - 1 for own in _by_group(arms))
    for test in ordered:
        tested = cells.take(np.flatnonzero(cells.results[:, test] != MISSING))
        if tested.size:
            histories = Patterns(tested.group, tested.results[:, earlier])
            n_free += sum(_rank(own) for own in _by_group(histories))
        earlier.append(test)
    return n_free


def least_free(cells: Patterns) -> int:
    """A quick lower bound of `count_free`: cells with different positives are independent."""
    positives, _ = Patterns(cells.group, np.maximum(cells.results, NEGATIVE)).distinct()
    return positives.size - len(np.unique(cells.group))
