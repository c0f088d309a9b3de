"""The groups of a study in blocks that fit the cache, and the odds of disease in a block's cells.

A *cell* holds the subjects of a block who have the same results and covariates, whatever their
group. Its likelihood at each node of the grid is computed once, and is shared by those groups.
With pools, each kind of pool is a cell.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import TINY, transpose
from .._data.rows import Rows, distinct_rows
from .._types import Array
from .pools import Kinds

#: A block holds about so many distinct rows, or one group if that has more.
_ROWS_PER_BLOCK = 600

#: A table of counts with a larger share of its entries filled is multiplied as a dense matrix.
_DENSE = 0.08

#: Each part of a logit is cut off here, far beyond where p is 0 or 1, so that the odds are finite.
MAX_LOGIT = 150.0

#: For the fineness of the grid, a pool tells as much of its group's effect as so many subjects can,
#: and the first pool's likelihood bends as sharply as that of so many more.
_SUBJECTS_PER_POOL = 2.6
_SUBJECTS_FOR_BEND = 12


class Odds(ABC):
    """The odds of disease in some cells, at a batch of theta = (beta, sd) and at each node z."""

    value: Array  #: (n_cells, batch, n_nodes)

    @abstractmethod
    def slopes(self) -> Array:
        """D, the gradient of their log. It broadcasts to (n_cells, batch, n_nodes, n_params)."""

    @abstractmethod
    def gradient(self, weights: Array) -> Array:
        """The sum of ``weights`` times D: (batch, n_params)."""

    def curvature(self, weights: Array) -> Array | float:
        """The sum of ``weights`` times the Hessian of their log: (batch, n_params, n_params)."""
        return 0.0


class SubjectOdds(Odds):
    """exp(x beta + sd z), whose log has the gradient (x, z)."""

    def __init__(self, design: Array, theta: Array, z: Array) -> None:
        self._design = design
        self._z = z
        fixed = (design @ theta[:, :-1].T).clip(-MAX_LOGIT, MAX_LOGIT)
        random = (theta[:, -1:] * z).clip(-MAX_LOGIT, MAX_LOGIT)
        self.value = np.exp(fixed)[..., None] * np.exp(random)

    def slopes(self) -> Array:
        n_cells, n_terms = self._design.shape
        slopes = np.empty((n_cells, 1, len(self._z), n_terms + 1))
        slopes[..., :-1] = self._design[:, None, None]
        slopes[..., -1] = self._z
        return slopes

    def gradient(self, weights: Array) -> Array:
        in_beta = weights.sum(axis=2).T @ self._design
        return np.column_stack([in_beta, weights.sum(axis=0) @ self._z])


class PoolOdds(Odds):
    """exp(A) - 1, with A as in `pooled_logistic`. Their log has the derivatives

    D = A' / P    and    A'' / P - Q D D'.
    """

    def __init__(self, design: Array, kinds: Kinds, theta: Array, z: Array) -> None:
        self._kinds = kinds
        self._of_members = SubjectOdds(design, theta, z)
        self._members = kinds.members[:, None, None]
        total = kinds.add_up(self._members * np.log1p(self._of_members.value), axis=0)
        self.value = np.expm1(np.minimum(total, 2 * MAX_LOGIT))

    @cached_property
    def _shares(self) -> Array:
        """By row, its members' p over its pool's P."""
        odds = self._of_members.value
        diseased = self.value / (1 + self.value) + TINY
        return self._members * odds / (1 + odds) / diseased[self._kinds.of_row]

    def slopes(self) -> Array:
        return self._kinds.add_up(self._shares[..., None] * self._of_members.slopes(), axis=0)

    def gradient(self, weights: Array) -> Array:
        return self._of_members.gradient(weights[self._kinds.of_row] * self._shares)

    def curvature(self, weights: Array) -> Array:
        x = self._of_members.slopes()
        by_row = weights[self._kinds.of_row] * self._shares / (1 + self._of_members.value)
        of_members = (transpose(by_row[..., None] * x) @ x).sum(axis=0)
        slopes = self.slopes()
        by_pool = weights / (1 + self.value)
        return of_members - (transpose(by_pool[..., None] * slopes) @ slopes).sum(axis=0)


class Block(NamedTuple):
    """Some groups, and their cells in the order of the patterns."""

    groups: Array  #: (n_groups,), their numbers in the study
    counts: Any  #: the observations of each group in each cell: (n_groups, n_cells), maybe sparse
    largest: float  #: the subjects of the largest group, or as many as its pools are worth
    pattern: Array  #: (n_cells,)
    odds: Callable[[Array, Array], Odds]  #: from theta and the nodes
    rows: Array  #: the study's rows that are in these groups
    group_of_row: Array  #: positions in ``groups``
    cell_of_row: Array
    width: int  #: for how many lines the odds are worked out

    def by_group(self, by_cell: Array) -> Array:
        """Add up over each group's observations: from (n_cells, ...) to (n_groups, ...)."""
        totals = self.counts @ by_cell.reshape(len(by_cell), -1)
        return totals.reshape(len(totals), *by_cell.shape[1:])

    def by_cell(self, by_group: Array) -> Array:
        """Add up over each cell's observations: from (n_groups, ...) to (n_cells, ...)."""
        totals = self.counts.T @ by_group.reshape(len(by_group), -1)
        return totals.reshape(len(totals), *by_group.shape[1:])

    def by_pattern(self, by_cell: Array) -> tuple[Array, Array]:
        """The patterns that occur, and the totals of their cells along the first axis."""
        starts = np.flatnonzero(np.diff(self.pattern, prepend=-1))
        return self.pattern[starts], np.add.reduceat(by_cell, starts, axis=0)


def _block_of_pools(rows: Rows, design: Array, group: Array, chosen: Array) -> Block:
    groups, group_of_row = np.unique(group[chosen], return_inverse=True)
    kinds = Kinds.of(rows, chosen)
    cells = np.arange(len(kinds.starts))
    counts = sparse.csr_array((kinds.copies, (group_of_row[kinds.starts], cells)))
    largest = _SUBJECTS_PER_POOL * float(counts.sum(axis=1).max()) + _SUBJECTS_FOR_BEND
    odds = partial(PoolOdds, design[chosen], kinds)
    pattern = rows.pattern[chosen[kinds.starts]]
    return Block(
        groups, counts, largest, pattern, odds, chosen, group_of_row, kinds.of_row, len(chosen)
    )


def _block(rows: Rows, design: Array, group: Array, chosen: Array) -> Block:
    groups, group_of_row = np.unique(group[chosen], return_inverse=True)
    cell_of_row, examples = distinct_rows([design[chosen]], within=rows.pattern[chosen])
    counts: Any = sparse.csr_array((rows.weights[chosen], (group_of_row, cell_of_row)))
    largest = float(counts.sum(axis=1).max())
    if counts.nnz > _DENSE * len(groups) * len(examples):
        counts = counts.toarray()
    cells = chosen[examples]
    odds = partial(SubjectOdds, design[cells])
    return Block(
        groups,
        counts,
        largest,
        rows.pattern[cells],
        odds,
        chosen,
        group_of_row,
        cell_of_row,
        len(cells),
    )


def split_into_blocks(rows: Rows, design: Array, group: Array) -> list[Block]:
    """Groups of like size go together, since the largest decides how fine a block's grid is.

    design : (n_rows, n_terms)
    group : (n_rows,)
    """
    by_size = np.argsort(np.bincount(group, rows.weights), kind="stable")
    n_rows = np.bincount(group)[by_size]
    block_of_group = np.empty(len(by_size), dtype=np.intp)
    block_of_group[by_size] = (np.cumsum(n_rows) - 1) // _ROWS_PER_BLOCK
    block_of_row = block_of_group[group]
    order = np.argsort(block_of_row, kind="stable")
    edges = np.flatnonzero(np.diff(block_of_row[order])) + 1
    build = _block if rows.hierarchy.pool_size is None else _block_of_pools
    return [build(rows, design, group, chosen) for chosen in np.split(order, edges)]
