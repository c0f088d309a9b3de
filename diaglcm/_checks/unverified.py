"""Patterns of results that nobody verified. The reference is the last column of results."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from .._components.mixture import Mixture
from .._data.grades import at_cutoffs
from .._fitting.maximum import Maximum
from .._types import DISEASED, HEALTHY, MISSING, NEGATIVE, POSITIVE, Array, rate_name

#: A pattern matters if its subjects are this share of the smaller class: were they all of that
#: class, its rates would move by about as much.
_SHARE_OF_CLASS = 0.1

#: With more than two tests a pattern is one among many, unless it has this share of all subjects.
_SHARE_OF_SUBJECTS = 0.1

#: A pattern was passed over by design if verifying at random would miss all its subjects less
#: often than this. Otherwise it is merely small.
_BY_CHANCE = 1e-3


class UnverifiedPattern(NamedTuple):
    results: dict[str, int]  #: by test
    subjects: float


def _of_pairs(tests: list[str], patterns: Array, subjects: Array) -> Iterator[UnverifiedPattern]:
    """Those of two tests. ``subjects`` is by pattern."""
    is_verified = patterns[:, -1] != MISSING
    has = {result: patterns[:, :-1] == result for result in (NEGATIVE, POSITIVE)}
    for first, second in product(has, repeat=2):
        # Single precision is quicker, and tells 0 from the rest as well.
        verified = has[first][is_verified].T.astype(np.float32) @ has[second][is_verified]
        is_unverified = np.triu(verified == 0, k=1)
        if is_unverified.any():
            totals = (has[first].T * subjects) @ has[second]
            for j, k in np.argwhere(is_unverified & (totals > 0)):
                yield UnverifiedPattern({tests[j]: first, tests[k]: second}, totals[j, k])


def _of_all(tests: list[str], patterns: Array, subjects: Array) -> Iterator[UnverifiedPattern]:
    """The common ones of more than two tests. ``subjects`` is by pattern."""
    is_verified = patterns[:, -1] != MISSING
    results = patterns[:, :-1]
    unverified = np.ascontiguousarray(results[~is_verified])
    keys = unverified.view(f"V{len(tests)}").ravel()  # rate formulas repeat a set of results
    _, examples, codes = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.bincount(codes, subjects[~is_verified])
    is_common = totals >= _SHARE_OF_SUBJECTS * subjects.sum()
    for pattern, total in zip(unverified[examples[is_common]], totals[is_common], strict=True):
        done = np.flatnonzero(pattern != MISSING)
        has_verified = (results[is_verified][:, done] == pattern[done]).all(axis=1).any()
        if len(done) > 2 and not has_verified:
            yield UnverifiedPattern({tests[k]: pattern[k] for k in done}, total)


def _rests_on_independence(pattern: UnverifiedPattern, mixture: Mixture) -> bool:
    """Not if a stated rate fixes how many of its results are false, or its tests are joined."""
    for test, result in pattern.results.items():
        wrong_in = DISEASED if result == NEGATIVE else HEALTHY
        if mixture.rates[rate_name(wrong_in, test)].stated.value is not None:
            return False
    joined = [set(response.tests) for response in mixture.responses if response.joins_tests]
    return not any(tests >= set(pattern.results) for tests in joined)


def unverified_patterns(maximum: Maximum) -> list[UnverifiedPattern]:
    """The patterns that matter, largest first. Any of pairs stand for the longer ones."""
    problem = maximum.problem
    study = problem.study
    rows = study.rows
    subjects = np.bincount(rows.pattern, rows.weights)
    share_unverified = subjects @ (rows.patterns[:, -1] == MISSING) / subjects.sum()
    if share_unverified == 0:
        return []
    least = _SHARE_OF_SUBJECTS * subjects.sum() if len(study.studied) > 2 else 0
    for find in (_of_pairs, _of_all):
        found = list(find(study.reported, at_cutoffs(rows.patterns, rows.n_grades), subjects))
        found = [each for each in found if each.subjects >= least]
        found = [each for each in found if share_unverified**each.subjects < _BY_CHANCE]
        found = [each for each in found if _rests_on_independence(each, problem.mixture)]
        if found:
            _, (posterior,) = problem.likelihood.by_row(maximum.theta[None])
            smaller_class = min(rows.weights @ posterior, rows.weights @ (1 - posterior))
            found = [each for each in found if each.subjects >= _SHARE_OF_CLASS * smaller_class]
        if found:
            return sorted(found, key=lambda each: -each.subjects)
    return []
