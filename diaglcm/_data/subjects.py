"""The rows of the user's table that a study keeps, as arrays."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing
from .._types import NEGATIVE, POSITIVE, Array, Mask
from ..exceptions import DataError
from .groups import Coded, code_labels, first_split
from .hierarchy import Hierarchy
from .rows import Rows, collapse
from .table import Table


@dataclass(eq=False)
class Subjects:
    """The rows that were kept. Each stands for one subject, or for its count of them."""

    results: Array  #: (n_kept, n_tests), int8
    matrices: dict[str, Array]  #: the design matrices on the user's scale, each (n_kept, k)
    covariates: dict[str, pd.Series]
    counts: Array | None  #: None means one each
    positives: Array | None  #: with ``trials=``, how many of each row's count were positive
    sample_weights: Array | None  #: as they were given
    index: pd.Index  #: of all the rows that were offered
    kept: Array | None  #: positions in ``index``, unless all were kept
    table: Table | None = field(default=None, repr=False)  #: for clusters named later; not saved
    #: By what the rows belong to, "group" or "pool", its labels. Each Series has its column's name.
    labels: dict[str, pd.Series] = field(default_factory=dict)
    #: If each row is a pool, or a count of like pools, their size. It has its column's name.
    pool_sizes: pd.Series | None = None
    #: The matrices of what the user said of verification, under the names in `selection`.
    selection: dict[str, Array] = field(default_factory=dict)

    @property
    def row_labels(self) -> pd.Index:
        return self.index if self.kept is None else self.index[self.kept]

    @property
    def is_somebody(self) -> Mask:
        """Whether each row stands for any subjects."""
        return np.ones(len(self.results), bool) if self.counts is None else self.counts > 0

    @cached_property
    def coded(self) -> dict[str, Coded]:
        """The ``labels`` as numbers."""
        return {role: code_labels(column, self.is_somebody) for role, column in self.labels.items()}

    @cached_property
    def hierarchy(self) -> Hierarchy:
        hierarchy = Hierarchy(**{role: each.codes for role, each in self.coded.items()})
        if hierarchy.pool is not None:
            sizes = np.bincount(hierarchy.pool, self.counts).astype(np.int64)
            return hierarchy._replace(pool_size=sizes[hierarchy.pool])
        if self.pool_sizes is not None:
            return hierarchy._replace(pool_size=self.pool_sizes.to_numpy())
        return hierarchy

    @property
    def columns(self) -> dict[str, pd.Series]:
        """By name, the covariates, the labels and the sizes of pools."""
        others = [*self.labels.values(), self.pool_sizes]
        return self.covariates | {str(each.name): each for each in others if each is not None}

    def count(self, is_chosen: Mask | None = None) -> int:
        """How many subjects the chosen rows, or all rows, stand for. An unknown count adds none.

        Where subjects were tested in pools, it counts those.
        """
        if "pool" in self.labels:
            is_counted = self.is_somebody if is_chosen is None else self.is_somebody & is_chosen
            return int(self.labels["pool"][is_counted].nunique())
        if self.counts is None:
            return len(self.results) if is_chosen is None else int(np.count_nonzero(is_chosen))
        return int(np.nansum(self.counts if is_chosen is None else self.counts[is_chosen]))

    def alike(self) -> tuple[Array | slice, Array, Array | None]:
        """The sets of subjects who share a row and their results: each one's row, results, size.

        A row is one set. With ``trials=`` it is two, and all the sets of positives come first.
        Empty sets are left out. Sizes of None mean one each.
        """
        if self.counts is None or (self.positives is None and self.counts.all()):
            return slice(None), self.results, self.counts  # a slice, so that nothing is copied
        rows = np.arange(len(self.results))
        results = self.results
        sizes = self.counts
        if self.positives is not None:
            results = np.repeat(np.array([[POSITIVE], [NEGATIVE]], np.int8), len(rows), axis=0)
            sizes = np.concatenate([self.positives, self.counts - self.positives])
            rows = np.concatenate([rows, rows])
        is_occupied = sizes > 0
        return rows[is_occupied], results[is_occupied], sizes[is_occupied]

    def survey_weights(self) -> Array | None:
        """Each row's weight per subject, scaled so that the mean over subjects is 1."""
        if self.sample_weights is None:
            return None
        rows, _, sizes = self.alike()
        return self.sample_weights / np.average(self.sample_weights[rows], weights=sizes)

    def row_factors(self) -> Array | None:
        """What each row's count is multiplied by: its survey weight, and the size of its pools."""
        weights = self.survey_weights()
        if self.pool_sizes is None:
            return weights
        return self.pool_sizes.to_numpy(float) * (1 if weights is None else weights)

    def distinct_rows(self) -> Rows:
        """The sets of `alike` merged, with `row_factors`, and designs on the user's scale."""
        rows, results, weights = self.alike()
        factors = self.row_factors()
        if factors is not None:
            weights = factors[rows] if weights is None else weights * factors[rows]
        designs = {name: matrix[rows] for name, matrix in self.matrices.items()}
        hierarchy = self.hierarchy.take(rows)
        if all(matrix.shape[1] == 1 and np.ptp(matrix) == 0 for matrix in designs.values()):
            hierarchy = hierarchy._replace(pool=None)  # then a pool's size is all that matters
        return collapse(results, designs, weights, hierarchy)

    def check_whole(self, outer: Array, label: str, kinds: str) -> None:
        """Refuse ``outer`` codes, such as those of clusters, that cut through a group or a pool."""
        is_used = self.is_somebody
        for role, column in self.labels.items():
            row = first_split(self.coded[role].codes[is_used], outer[is_used])
            if row is not None:
                raise DataError(
                    f"The {role} {listing(column[is_used].iloc[[row]])} of {column.name!r} lies in "
                    f"two {kinds} of {label[0].lower()}{label[1:]}. Each {role} must lie within "
                    f"one: correct the labels, or use larger {kinds}."
                )

    def lookup(self, given: Any, argument: str) -> tuple[pd.Series, str]:
        """A column for the kept rows, by name or as values, and what to call it in a message.

        Values may be for the kept rows, for all that were offered, or for the whole frame.
        """
        if isinstance(given, str) and given in self.columns:
            return self.columns[given].set_axis(self.row_labels), f"Column {given!r} ({argument})"
        if isinstance(given, str) and self.table is None:
            raise DataError(
                f"Saved results keep only the columns that the model used, so {given!r} cannot "
                "be looked up. Pass the labels themselves."
            )
        table = Table(pd.DataFrame(index=self.index)) if self.table is None else self.table
        if isinstance(given, pd.Series):
            is_by_kept_row = given.index.equals(self.row_labels)
        else:
            is_by_kept_row = np.shape(given) == (len(self.results),)
        if is_by_kept_row and not table.is_for_whole_frame(given):
            return Table(pd.DataFrame(index=self.row_labels)).lookup(given, argument)
        column, label = table.lookup(given, argument)
        if self.kept is not None:
            column = column.iloc[self.kept]
        return column, label
