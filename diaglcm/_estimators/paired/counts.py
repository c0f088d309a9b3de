"""The subjects by a pair's results and by disease, as each way of estimating counts them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ..._arrays import adder
from ..._data.grades import at_cutoffs
from ..._data.study import Study
from ..._fitting.sampling import Units
from ..._types import MISSING, POSITIVE, Array
from .joint_table import JointTable


class PairCounts(ABC):
    """Each test's result is how many of its ``cutoffs`` are passed.

    A subclass says how far each row of the ``study`` counts as diseased.
    """

    def __init__(self, study: Study, joint: JointTable, cutoffs: Iterable[Array]) -> None:
        self.study = study
        self.joint = joint
        rows = study.rows
        self._weights = rows.weights
        binary = at_cutoffs(rows.patterns, rows.n_grades)
        first, second = (binary[:, own].sum(axis=1).clip(MISSING) for own in cutoffs)
        self._cells = joint.cell_of(first, second)[rows.pattern]
        self._by_cell = adder(self._cells, len(joint.cells))
        reference = rows.patterns[rows.pattern, -1]
        self._is_verified = reference != MISSING
        self._is_diseased = (reference == POSITIVE).astype(float)

    def _tabulate(self, weights: Array, diseased_shares: Array) -> Array:
        diseased = (weights * diseased_shares) @ self._by_cell
        healthy = (weights * (1 - diseased_shares)) @ self._by_cell
        return np.stack([diseased, healthy], axis=-2)

    @cached_property
    def verified(self) -> Array:
        """The verified subjects by class and cell: (2, n_cells)."""
        return self._tabulate(self._weights * self._is_verified, self._is_diseased)

    @cached_property
    def unverified(self) -> Array:
        """(n_cells,)"""
        return (self._weights * ~self._is_verified) @ self._by_cell

    @cached_property
    @abstractmethod
    def counts(self) -> Array:
        """All the subjects by class and cell: (2, n_cells)."""

    @property
    @abstractmethod
    def cells_per_resample(self) -> int:
        """About how many numbers `resampled_counts` holds in memory for each."""

    @abstractmethod
    def resampled_counts(self, weights: Array) -> Array:
        """`counts` for each line of a likelihood's weights, with any models fitted anew."""

    @abstractmethod
    def influences(self, gradients: Array, units: Units) -> tuple[Array, Array]:
        """How one unit of each kind moves functions of `counts`, and how many there are of each.

        gradients : (n_functions, 2, n_cells)
        Returns (n_kinds, n_functions) and (n_kinds,).
        """
