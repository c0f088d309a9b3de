"""Who was verified, and with what result. The reference is the last column of results."""

import numpy as np

from .._components.mixture import Mixture
from .._data.grades import at_cutoffs
from .._data.rows import Rows
from .._data.study import Study
from .._types import MISSING, NEGATIVE, POSITIVE, PREVALENCE, Array, Mask

#: The axes of a verification table.
TEST_RESULTS = (POSITIVE, NEGATIVE)
REFERENCE_RESULTS = (POSITIVE, NEGATIVE, MISSING)


def by_grade(rows: Rows, column: int, weights: Array | None = None) -> Array:
    """Subjects by a test's result, lowest first, and by the reference's: (..., n_grades, 3)."""
    own = rows.patterns[rows.pattern, column]
    reference = rows.patterns[rows.pattern, -1]
    grades = range(rows.n_grades[column])
    cells = [(own == grade) & (reference == r) for grade in grades for r in REFERENCE_RESULTS]
    weights = rows.weights if weights is None else weights[..., : len(rows)]
    counts = weights @ np.transpose(cells)
    return counts.reshape(*counts.shape[:-1], len(grades), 3)


def verification_table(rows: Rows, column: int, cutoff: int = POSITIVE) -> Array:
    """A test's positives and negatives, by the reference's result: (2, 3)."""
    negative, positive = np.split(by_grade(rows, column), [cutoff])
    return np.array([positive.sum(axis=0), negative.sum(axis=0)])


def none_verified(table: Array) -> Mask:
    """For each result of a test: whether some subjects have it, and none of them was verified."""
    verified = table[..., :2].sum(axis=-1)
    unverified = table[..., 2]
    return (verified == 0) & (unverified > 0)


def tests_needing_verification(study: Study, mixture: Mixture) -> list[int]:
    """The tests whose accuracy rests on verifying some subjects with each result."""
    if not study.has_reference:
        return []
    return [k for k in range(len(study.studied)) if not mixture.is_anchor[k]]


def predictors(mixture: Mixture, rows: Rows, results: Array, like: Array) -> Array:
    """A design of all that is seen before verification: the covariates and the tests' results.

    A test whose accuracy has covariates interacts with them.

    results : (n_subjects, n_tests)
    like : (n_subjects,), the row whose covariates each has
    """
    designs = rows.designs_of(like)
    is_positive = at_cutoffs(results, mixture.n_grades)[:, :-1] == POSITIVE
    is_missing = results[:, :-1] == MISSING
    columns = [np.ones((len(like), 1)), is_positive, is_missing, *designs.values()]
    for name, design in designs.items():
        if name != PREVALENCE:
            columns.append(
                design * is_positive[:, mixture.tests.index(mixture.rates[name].test), None]
            )
    return np.hstack(columns)
