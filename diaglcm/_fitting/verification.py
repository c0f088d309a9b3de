"""Who was verified, and with what result. The reference is the last column of results."""

import numpy as np

from .._components.mixture import Mixture
from .._data.rows import Rows
from .._data.study import Study
from .._types import MISSING, NEGATIVE, POSITIVE, PREVALENCE, Array, Mask

#: The axes of a verification table.
TEST_RESULTS = (POSITIVE, NEGATIVE)
REFERENCE_RESULTS = (POSITIVE, NEGATIVE, MISSING)


def verification_table(rows: Rows, test: int, weights: Array | None = None) -> Array:
    """Subjects by a test's result and the reference's: (2, 3), or a batch of those."""
    own = rows.patterns[rows.pattern, test]
    reference = rows.patterns[rows.pattern, -1]
    cells = [(own == t) & (reference == r) for t in TEST_RESULTS for r in REFERENCE_RESULTS]
    weights = rows.weights if weights is None else weights[..., : len(rows)]
    counts = weights @ np.transpose(cells)
    return counts.reshape(*counts.shape[:-1], 2, 3)


def none_verified(table: Array) -> Mask:
    """For a test's positives and its negatives: whether there are some, and none was verified."""
    verified = table[..., :2].sum(axis=-1)
    unverified = table[..., 2]
    return (verified == 0) & (unverified > 0)


def tests_needing_verification(study: Study, mixture: Mixture) -> list[int]:
    """The tests whose accuracy rests on verifying both their positives and their negatives."""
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
    is_positive = results[:, :-1] == POSITIVE
    is_missing = results[:, :-1] == MISSING
    columns = [np.ones((len(like), 1)), is_positive, is_missing, *designs.values()]
    for name, design in designs.items():
        if name != PREVALENCE:
            columns.append(design * is_positive[:, mixture.rates[name].column, None])
    return np.hstack(columns)
