"""Small operations on arrays that several layers need."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ._types import Array

#: How many numbers one temporary array may hold (16 MB). Longer work is done in batches.
MEMORY_CELLS = 2_000_000

#: How many numbers a temporary may hold and still stay in the processor's cache.
CACHE_CELLS = 8192

#: A matrix product over fewer rows than this is slow.
_LEAST_BLOCK_ROWS = 256

#: Keeps a denominator off 0 without changing any other.
TINY = 1e-300


def batches(size: int, step: int) -> Iterator[slice]:
    """Consecutive slices of at most ``step`` (at least one) that cover ``range(size)``."""
    step = max(int(step), 1)
    for start in range(0, size, step):
        yield slice(start, min(start + step, size))


def outer(a: Array, b: Array) -> Array:
    """The outer product along the last axis."""
    return a[..., :, None] * b[..., None, :]


def cross_products(design: Array, weights: Array) -> Array:
    """The sum of w x x' over the rows, taken in blocks so that a long design is never copied.

    design : (n_rows, n_terms)
    weights : (..., n_rows), which gives (..., n_terms, n_terms)
    """
    n_rows, n_terms = design.shape
    total = np.zeros((*weights.shape[:-1], n_terms, n_terms))
    cells_a_row = max(math.prod(total.shape[:-1]), 1)
    for block in batches(n_rows, max(MEMORY_CELLS // cells_a_row, _LEAST_BLOCK_ROWS)):
        total += (weights[..., None, block] * design[block].T) @ design[block]
    return total


def transpose(matrices: Array) -> Array:
    """Each matrix of a stack, transposed."""
    return matrices.swapaxes(-1, -2)


def adder(codes: Array, count: int) -> sparse.csr_array:
    """The matrix that adds up, in ``values @ matrix``, the values that share a code.

    codes : (n_values,), each below ``count``
    """
    size = len(codes)
    return sparse.csr_array((np.ones(size), (np.arange(size), codes)), (size, count))
