"""The chance that one test is done, given the earlier results and the covariates.

A tree of questions about the earlier results sorts the subjects into leaves. Where everyone in a
leaf had the test, or nobody did, the chance is exactly 1 or 0: a protocol is kept to the letter.
The other leaves share a logistic regression on the leaf, the positives so far and the covariates.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._arrays import TINY
from .._data.grades import at_cutoffs
from .._data.rows import Rows, distinct_results
from .._data.whitening import independent_columns
from .._fitting.firth import firth_logistic
from .._types import MISSING, NEGATIVE, POSITIVE, Array, Mask

#: The chance that a leaf is split by a question that has no bearing.
_FALSE_SPLIT = 0.01

#: A tie-breaker follows a disagreement between two of the first few tests.
_FIRST_FEW = 5

#: Protocols count results, as in "two positives", but not far.
_COUNTS_ASKED = (1, 2, 3)

#: A leaf has slopes of its own if, for each, it has so many tested and so many untested subjects.
_SUBJECTS_PER_SLOPE = 20

#: A leaf, as the questions that lead to it and their answers.
Path = tuple[tuple[int, bool], ...]


def association(is_done: Mask, signs: Array, counts: Array) -> Array:
    """G^2 of each 2 x 2 table of being tested against a sign, where that is known.

    is_done : (n_patterns, n_tests)
    signs : (n_patterns, n_signs), coded like results
    counts : (n_patterns,)
    Returns (n_tests, n_signs).
    """
    subjects = [counts * is_done.T, counts * ~is_done.T]
    answers = [signs == POSITIVE, signs == NEGATIVE]
    observed = np.array([[row @ column for column in answers] for row in subjects])
    total = np.maximum(observed.sum(axis=(0, 1)), TINY)
    expected = observed.sum(axis=1, keepdims=True) * observed.sum(axis=0, keepdims=True) / total
    return 2 * special.xlogy(observed, observed / np.maximum(expected, TINY)).sum(axis=(0, 1))


def agreements(results: Array) -> Array:
    """Whether each pair of the first few tests agrees, coded like results: (n, n_pairs)."""
    n_tests = min(results.shape[1], _FIRST_FEW)
    first, second = np.triu_indices(n_tests, k=1)
    is_known = (results[:, first] != MISSING) & (results[:, second] != MISSING)
    return np.where(is_known, results[:, first] == results[:, second], np.int8(MISSING))


def covariates_of(rows: Rows, which: Array) -> Array:
    """The columns of every design, side by side."""
    return np.hstack([np.empty((len(which), 0)), *rows.designs_of(which).values()])


def _answers(results: Array) -> Mask:
    """Every question that a tree may ask of the earlier results: (n, n_questions)."""
    is_positive = results == POSITIVE
    is_negative = results == NEGATIVE
    enough = [
        is_kind.sum(axis=1) >= count
        for is_kind, count in itertools.product((is_positive, is_negative), _COUNTS_ASKED)
    ]
    is_discordant = is_positive.any(axis=1) & is_negative.any(axis=1)
    pair_differs = agreements(results) == NEGATIVE
    is_missing = results == MISSING
    return np.column_stack(
        [is_positive, is_negative, is_missing, pair_differs, is_discordant, *enough]
    )


def _follows(answers: Mask, path: Path) -> Mask:
    follows = np.ones(len(answers), dtype=bool)
    for question, answer in path:
        follows &= answers[:, question] == answer
    return follows


def _grow(answers: Mask, is_done: Mask, counts: Array) -> list[Path]:
    """Split each leaf by its most telling question, for as long as that is significant."""
    critical = special.chdtri(1, _FALSE_SPLIT / answers.shape[1])
    leaves = []
    waiting: list[Path] = [()]
    while waiting:
        path = waiting.pop()
        inside = _follows(answers, path)
        (evidence,) = association(is_done[inside, None], answers[inside], counts[inside])
        question = int(evidence.argmax())
        if evidence[question] > critical:
            waiting += [(*path, (question, answer)) for answer in (False, True)]
        else:
            leaves.append(path)
    return leaves


@dataclass(frozen=True, eq=False)
class Decision:
    leaves: list[Path]
    share_done: Array  #: (n_leaves,)
    has_own_slopes: Mask  #: (n_leaves,)
    n_grades: Array  #: of the earlier tests, each of whose cut-offs counts as a test here
    columns: Array | None = None  #: those of `_design` that have a coefficient
    coefficients: Array | None = None

    @classmethod
    def fit(cls, rows: Rows, test: int, earlier: list[int]) -> Decision:
        is_done = rows.patterns[:, test] != MISSING
        counts = np.bincount(rows.pattern, rows.weights)
        n_grades = rows.n_grades[earlier]
        answers = _answers(at_cutoffs(rows.patterns[:, earlier], n_grades))
        leaves = _grow(answers, is_done, counts)
        in_leaf = np.array([_follows(answers, path) for path in leaves])
        n_done = in_leaf @ (counts * is_done)
        n_not_done = in_leaf @ (counts * ~is_done)
        n_slopes = sum(design.shape[1] for design in rows.designs.values())
        has_own_slopes = np.minimum(n_done, n_not_done) > _SUBJECTS_PER_SLOPE * n_slopes
        tree = cls(leaves, n_done / (n_done + n_not_done), has_own_slopes, n_grades)
        return tree._with_regression(rows, test, earlier)

    def _with_regression(self, rows: Rows, test: int, earlier: list[int]) -> Decision:
        results = at_cutoffs(rows.results[:, earlier], self.n_grades)
        leaf = self._leaf(results)
        uncertain = np.flatnonzero(self._is_uncertain[leaf])
        if not len(uncertain):
            return self
        is_done = rows.results[uncertain, test] != MISSING
        weights = rows.weights[uncertain]
        covariates = covariates_of(rows, uncertain)
        design = self._design(leaf[uncertain], results[uncertain], covariates)
        columns = independent_columns(design, weights)
        coefficients, _ = firth_logistic(design[:, columns], is_done, weights)
        return replace(self, columns=columns, coefficients=coefficients)

    @property
    def _is_uncertain(self) -> Mask:
        return (self.share_done > 0) & (self.share_done < 1)

    def _leaf(self, results: Array) -> Array:
        pattern, examples = distinct_results(results)
        answers = _answers(results[examples])
        return np.argmax([_follows(answers, path) for path in self.leaves], axis=0)[pattern]

    def _design(self, leaf: Array, results: Array, covariates: Array) -> Array:
        in_leaf = leaf[:, None] == np.flatnonzero(self._is_uncertain)
        n_positive = (results == POSITIVE).sum(axis=1, keepdims=True)
        own = [covariates * (leaf == each)[:, None] for each in np.flatnonzero(self.has_own_slopes)]
        return np.hstack([in_leaf, n_positive, covariates, *own])

    def chance(self, results: Array, covariates: Array) -> Array:
        """From the earlier results (n, n_earlier) and the covariates (n, n_columns), to (n,)."""
        results = at_cutoffs(results, self.n_grades)
        leaf = self._leaf(results)
        chance = self.share_done[leaf]
        if self.coefficients is not None:
            uncertain = self._is_uncertain[leaf]
            design = self._design(leaf[uncertain], results[uncertain], covariates[uncertain])
            chance[uncertain] = special.expit(design[:, self.columns] @ self.coefficients)
        return chance
