"""Subjects collapsed to distinct rows, grouped by their pattern of results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._types import PREVALENCE, Array, Key

_PROBE = 20_000
_BLOCK = 8192


@dataclass(frozen=True)
class Rows:
    """Distinct rows, sorted by pattern.

    A *pattern* is a set of results together with any covariates of accuracy: all that the two
    class likelihoods depend on. Rows of one pattern differ only in the covariates of prevalence.
    """

    patterns: Array  #: (patterns, tests), int8
    designs: Mapping[Key, Array]  #: by pattern for a test's formula, by row for the prevalence
    pattern: Array  #: each row's pattern
    weights: Array  #: each row's number of subjects
    inverse: Array  #: the row of each line of the input

    def __len__(self) -> int:
        return len(self.pattern)

    @property
    def results(self) -> Array:
        return self.patterns[self.pattern]

    def designs_of(self, rows: Array | slice) -> dict[Key, Array]:
        """The design matrices, with one line for each of the given rows."""
        return {
            key: design[rows if key == PREVALENCE else self.pattern[rows]]
            for key, design in self.designs.items()
        }

    def weights_of(self, key: Key) -> Array:
        """The number of subjects behind each line of one design."""
        if key == PREVALENCE:
            return self.weights
        return np.bincount(self.pattern, self.weights, len(self.patterns))

    def subset(self, rows: Array, weights: Array) -> Rows:
        return collapse(self.patterns[self.pattern[rows]], self.designs_of(rows), weights)


def _first_of(codes: Array, count: int) -> Array:
    """One line for each code."""
    lines = np.empty(count, dtype=np.intp)
    lines[codes] = np.arange(len(codes))
    return lines


def _rank(keys: Array) -> tuple[Array, int]:
    """Number the distinct values of non-negative integers, in order."""
    if keys.max() < max(len(keys), 1000):
        present = np.zeros(int(keys.max()) + 1, dtype=bool)
        present[keys] = True
        return (np.cumsum(present) - 1)[keys], int(present.sum())
    values, codes = np.unique(keys, return_inverse=True)
    return codes, len(values)


def _hash(matrices: Sequence[Array], lines: slice = slice(None)) -> Array:
    state = np.zeros(len(matrices[0][lines]), dtype=np.uint64)
    for matrix in matrices:
        for column in matrix[lines].T:
            state ^= (column + 0.0).view(np.uint64)
            for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
                state ^= state >> np.uint64(31)
                state *= np.uint64(multiplier)
    return state


def distinct_lines(matrices: Sequence[Array], within: Array | None = None) -> tuple[Array, Array]:
    """Number the distinct lines of float matrices: each line's code, and a line for each code.

    Codes follow the order of ``within``, whose groups are never merged. Long data with hardly any
    repeats are not worth sorting, and every line then gets a code of its own.
    """
    size = len(within) if within is not None else len(matrices[0])
    within = np.zeros(size, dtype=np.intp) if within is None else within
    if not matrices:
        codes, count = _rank(within)
        return codes, _first_of(codes, count)
    probe = slice(None, None, max(size // _PROBE, 1))
    if size < 2 * _PROBE or len(np.unique(sample := _hash(matrices, probe))) < 0.9 * len(sample):
        inner, count = _rank(_hash(matrices))
        codes, count = _rank(within * count + inner)
        lines = _first_of(codes, count)
        twins = lines[codes]
        if all(np.array_equal(matrix[twins], matrix) for matrix in matrices):  # no hash collided
            return codes, lines
    lines = np.argsort(within.astype(np.min_scalar_type(within.max())), kind="stable")
    return _first_of(lines, size), lines


def distinct_results(results: Array) -> tuple[Array, Array]:
    """`distinct_lines` for an int8 matrix of results."""
    codes, count = np.zeros(len(results), dtype=np.intp), 1
    for start in range(0, results.shape[1], 18):  # 3**18 times any count of rows fits in 63 bits
        for column in results[:, start : start + 18].T:
            codes *= 3
            codes += column + 1
        codes, count = _rank(codes)
    return codes, _first_of(codes, count)


def take_lines(matrix: Array, lines: Array) -> Array:
    """``matrix[lines]``, stored column by column."""
    taken = np.empty((len(lines), matrix.shape[1]), dtype=matrix.dtype, order="F")
    for j in range(matrix.shape[1]):
        matrix[:, j].take(lines, out=taken[:, j], mode="clip")
    return taken


def collapse(results: Array, designs: Mapping[Key, Array], weights: Array | None = None) -> Rows:
    """Merge identical lines, adding up their weights."""
    pattern, pattern_lines = distinct_results(results)
    accuracy = {key: design for key, design in designs.items() if key != PREVALENCE}
    if accuracy:
        pattern, pattern_lines = distinct_lines(list(accuracy.values()), pattern)
    kept = {key: design[pattern_lines] for key, design in accuracy.items()}
    inverse, lines = pattern, pattern_lines
    if PREVALENCE in designs:
        inverse, lines = distinct_lines([designs[PREVALENCE]], pattern)
        kept[PREVALENCE] = take_lines(designs[PREVALENCE], lines)
    if weights is None and len(lines) == len(results):
        totals = np.ones(len(lines))
    else:
        totals = np.bincount(inverse, weights, len(lines)).astype(float)
    return Rows(results[pattern_lines], kept, pattern[lines], totals, inverse)


def triangular_root(design: Array, weights: Array) -> Array:
    """Upper-triangular R with R'R the weighted mean of x x', by QR in blocks.

    Forming x x' itself would lose the digits that a raw calendar year and its square need.
    """
    width = design.shape[1]
    blocks = [np.zeros((width, width))]
    for start in range(0, len(design), _BLOCK):
        part = slice(start, start + _BLOCK)
        blocks.append(np.linalg.qr(design[part] * np.sqrt(weights[part, None]), mode="r"))
    root = np.linalg.qr(np.vstack(blocks), mode="r") / np.sqrt(weights.sum())
    return root * np.where(np.diag(root) < 0, -1, 1)[:, None]


def redundant_columns(root: Array) -> Array:
    """Which columns the earlier ones already span."""
    return np.diag(root) <= 1e-11 * np.linalg.norm(root, axis=0)


def whitener(root: Array) -> Array:
    """W such that ``design @ W`` has orthonormal columns; the identity if there is none."""
    identity = np.eye(len(root))
    return identity if redundant_columns(root).any() else linalg.solve_triangular(root, identity)


def whiten(design: Array, matrix: Array) -> Array:
    """``design @ matrix``, stored column by column."""
    return (matrix.T @ design.T).T
