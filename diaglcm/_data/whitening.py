"""Turning a design matrix into one with orthonormal columns, for the solver to work on."""

import numpy as np
from scipy import linalg

from .._arrays import MEMORY_CELLS, batches
from .._types import Array, Mask

#: How many rows are factorised at once: few enough to stay in the processor's cache.
QR_BLOCK_ROWS = 8192

#: A column is redundant if less than this share of its length lies outside the earlier columns.
#: Rounding leaves about 1e-16, and the square of a raw calendar year about 1e-6.
REDUNDANT_SHARE = 1e-11

#: A whitened design's mean cross-product has no smaller eigenvalue but for rounding error.
NULL_EIGENVALUE = 1e-11


def triangular_root(design: Array, weights: Array) -> Array:
    """The upper-triangular R, with no negative diagonal, for which R'R = sum(w x x') / sum(w).

    It is found by QR, since forming x x' would lose the digits that a raw calendar year and its
    square need. The R of the blocks' own Rs, stacked, is that of the whole.

    design : (n, n_columns)
    weights : (n,)
    """
    n_rows, n_columns = design.shape
    block_roots = [np.zeros((n_columns, n_columns))]  # keeps R square if there are few rows
    for block in batches(n_rows, QR_BLOCK_ROWS):
        weighted = design[block] * np.sqrt(weights[block, None])
        block_roots.append(np.linalg.qr(weighted, mode="r"))
    root = np.linalg.qr(np.vstack(block_roots), mode="r") / np.sqrt(weights.sum())
    signs = np.where(np.diag(root) < 0, -1, 1)
    return root * signs[:, None]


def redundant_columns(root: Array) -> Mask:
    """Which columns of a design the earlier ones already span, from its `triangular_root`."""
    lengths = np.linalg.norm(root, axis=0)
    return np.diag(root) <= REDUNDANT_SHARE * lengths


def independent_columns(design: Array, weights: Array) -> Array:
    """The positions of columns that span the design, with none to spare."""
    kept = np.arange(design.shape[1])
    while True:
        is_redundant = redundant_columns(triangular_root(design[:, kept], weights))
        if not is_redundant.any():
            return kept
        # One at a time: after a redundant column, the rest of the root cannot be trusted.
        kept = np.delete(kept, is_redundant.argmax())


def whitener(root: Array) -> Array:
    """W = inverse(R), so that ``design @ W`` is orthonormal. The identity if R is singular."""
    identity = np.eye(len(root))
    if redundant_columns(root).any():
        return identity
    return linalg.solve_triangular(root, identity)


def whiten(design: Array, whitener: Array) -> Array:
    """``design @ whitener``, stored column by column."""
    return (whitener.T @ design.T).T


def whiten_in_place(design: Array, whitener: Array) -> Array:
    """The same for a long design that nothing else uses, without the memory of a second one."""
    if design.size <= MEMORY_CELLS or not design.flags.f_contiguous:
        return whiten(design, whitener)
    for block in batches(len(design), QR_BLOCK_ROWS):
        design[block] = whiten(design[block], whitener)
    return design
