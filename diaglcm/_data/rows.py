"""Subjects collapsed to distinct rows, grouped by their pattern of results.

The order of the distinct rows decides what a seeded bootstrap draws. So the hash, and the rule
for when rows are worth merging, cannot change without changing users' results.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import batches
from .._types import MISSING, POSITIVE, PREVALENCE, Array
from .hierarchy import FLAT, Hierarchy

#: How many rows of long data are sampled to see whether they repeat.
PROBE_ROWS = 20_000

#: If this share of the sample is distinct, merging would save less than the sort costs.
MOSTLY_DISTINCT = 0.9

#: Keys below this are ranked through a table of them all, however few there are.
SMALL_KEY = 1000

#: The bits of an int64 that can hold a key, with one to spare.
KEY_BITS = 62

#: The hash spreads a number's bits by xor-shifts and products, with SplitMix64's multipliers.
HASH_SHIFT = np.uint64(31)
HASH_MULTIPLIERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))


@dataclass(frozen=True)
class Rows:
    """Distinct rows, sorted by pattern.

    A *pattern* is a set of results together with any covariates of accuracy: all that the two
    class likelihoods depend on. Rows of one pattern differ only in the covariates of prevalence,
    and in what they belong to.
    """

    patterns: Array  #: (n_patterns, n_tests), int8
    designs: Mapping[str, Array]  #: by pattern for a rate's formula, by row for the prevalence's
    pattern: Array  #: (n_rows,): each row's pattern
    weights: Array  #: (n_rows,): each row's number of subjects
    inverse: Array  #: for each row that was collapsed, the distinct row that it became
    hierarchy: Hierarchy = FLAT

    def __len__(self) -> int:
        return len(self.pattern)

    @property
    def results(self) -> Array:
        """(n_rows, n_tests)"""
        return self.patterns[self.pattern]

    @property
    def n_grades(self) -> Array:
        """How many results each test has. A real study's rows hold every grade: (n_tests,)."""
        return self.patterns.max(axis=0, initial=POSITIVE).astype(int) + 1

    def designs_of(self, rows: Array | slice) -> dict[str, Array]:
        """Every design matrix, with one row for each of the given rows."""
        return {
            name: design[rows if name == PREVALENCE else self.pattern[rows]]
            for name, design in self.designs.items()
        }

    def weights_of(self, name: str) -> Array:
        """The number of subjects behind each row of one design matrix."""
        if name == PREVALENCE:
            return self.weights
        return np.bincount(self.pattern, self.weights, len(self.patterns))

    def subset(self, rows: Array, weights: Array) -> Rows:
        """The given rows alone, with new weights."""
        results = self.patterns[self.pattern[rows]]
        return collapse(results, self.designs_of(rows), weights, self.hierarchy.take(rows))


def collapse(
    results: Array,
    designs: Mapping[str, Array],
    weights: Array | None = None,
    hierarchy: Hierarchy = FLAT,
) -> Rows:
    """Merge identical rows, adding up their weights.

    results : (n, n_tests), int8
    designs : each (n, n_columns), by the name of its probability
    weights : (n,), or None for one subject a row
    """
    rate_designs = {name: design for name, design in designs.items() if name != PREVALENCE}
    pattern, pattern_examples = distinct_results(results)
    if rate_designs:
        pattern, pattern_examples = distinct_rows(list(rate_designs.values()), within=pattern)
    collapsed = {name: design[pattern_examples] for name, design in rate_designs.items()}

    if PREVALENCE in designs:
        inverse, examples = distinct_rows([designs[PREVALENCE]], within=hierarchy.refine(pattern))
        collapsed[PREVALENCE] = _take_rows(designs[PREVALENCE], examples)
    elif not hierarchy.is_flat:
        inverse, examples = distinct_rows([], within=hierarchy.refine(pattern))
    else:
        inverse = pattern
        examples = pattern_examples

    if weights is None and len(examples) == len(results):
        totals = np.ones(len(examples))
    else:
        totals = np.bincount(inverse, weights, len(examples)).astype(float)
    patterns = results[pattern_examples]
    return Rows(patterns, collapsed, pattern[examples], totals, inverse, hierarchy.take(examples))


def distinct_results(results: Array) -> tuple[Array, Array]:
    """Number the distinct rows of results in dictionary order, with MISSING first.

    A row is read as the digits of one integer. Where that would overflow, the tests are taken a
    few at a time, and the rank of the digits so far stands in for them.

    results : (n, n_tests), int8
    Returns each row's code (n,), and a row that has each code (n_distinct,).
    """
    n_rows, n_tests = results.shape
    base = int(results.max(initial=POSITIVE)) - MISSING + 1
    free_bits = KEY_BITS - n_rows.bit_length()
    tests_at_once = int(free_bits / math.log2(base))

    codes = np.zeros(n_rows, dtype=np.intp)
    n_distinct = 1
    for tests in batches(n_tests, tests_at_once):
        for column in results[:, tests].T:
            codes *= base
            codes += np.subtract(column, MISSING, dtype=np.int16)
        codes, n_distinct = _rank(codes)
    return codes, _examples(codes, n_distinct)


def distinct_rows(matrices: Sequence[Array], within: Array | None = None) -> tuple[Array, Array]:
    """Number the distinct rows of matrices that stand side by side.

    Rows that share a code are always equal. But long data with hardly any repeats are not worth
    sorting, and every row then gets a code of its own.

    matrices : each (n, n_columns)
    within : (n,), integers from 0. Codes follow their order, and their groups are never merged.
    Returns each row's code (n,), and a row that has each code (n_distinct,).
    """
    if within is None:
        within = np.zeros(len(matrices[0]), dtype=np.intp)
    if not matrices:
        codes, n_distinct = _rank(within)
        return codes, _examples(codes, n_distinct)

    if _is_worth_merging(matrices):
        hash_rank, n_hashes = _rank(_hash_rows(matrices))
        codes, n_distinct = _rank(within * n_hashes + hash_rank)
        examples = _examples(codes, n_distinct)
        twins = examples[codes]
        no_hash_collided = all(np.array_equal(matrix[twins], matrix) for matrix in matrices)
        if no_hash_collided:
            return codes, examples

    narrowest = np.min_scalar_type(within.max())  # NumPy sorts narrow integers in linear time
    order = np.argsort(within.astype(narrowest), kind="stable")
    place_in_order = _examples(order, len(order))
    return place_in_order, order


def _is_worth_merging(matrices: Sequence[Array]) -> bool:
    """Whether the data are short, or an evenly spaced sample of their rows has many repeats."""
    step = len(matrices[0]) // PROBE_ROWS
    if step < 2:
        return True
    hashes = _hash_rows([matrix[::step] for matrix in matrices])
    return len(np.unique(hashes)) < MOSTLY_DISTINCT * len(hashes)


def _hash_rows(matrices: Sequence[Array]) -> Array:
    """One uint64 for each row. Equal rows get the same."""
    hashes = np.zeros(len(matrices[0]), dtype=np.uint64)
    for matrix in matrices:
        for column in matrix.T:
            hashes ^= (column + 0.0).view(np.uint64)  # adding 0.0 makes floats, and -0.0 into 0.0
            for multiplier in HASH_MULTIPLIERS:
                hashes ^= hashes >> HASH_SHIFT
                hashes *= multiplier
    return hashes


def _rank(keys: Array) -> tuple[Array, int]:
    """Number the distinct values of non-negative integers in order, and count them."""
    largest = int(keys.max())
    if largest < max(len(keys), SMALL_KEY):  # a table of every key is cheaper than a sort
        is_present = np.zeros(largest + 1, dtype=bool)
        is_present[keys] = True
        rank_of_key = np.cumsum(is_present) - 1
        return rank_of_key[keys], int(is_present.sum())
    distinct, ranks = np.unique(keys, return_inverse=True)
    return ranks, len(distinct)


def _examples(codes: Array, n_distinct: int) -> Array:
    """For each code, the position of a row that has it."""
    examples = np.empty(n_distinct, dtype=np.intp)
    examples[codes] = np.arange(len(codes))
    return examples


def _take_rows(matrix: Array, rows: Array) -> Array:
    """``matrix[rows]``, stored column by column."""
    taken = np.empty((len(rows), matrix.shape[1]), dtype=matrix.dtype, order="F")
    for source, target in zip(matrix.T, taken.T, strict=True):
        source.take(rows, out=target, mode="clip")  # the default mode would buffer a copy
    return taken
