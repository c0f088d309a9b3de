"""What the components share whose observations are pools of members.

A pool is diseased if any member is. With independent members, it is healthy with the chance

    Q = product over its members of (1 - p) = exp(-A),     A = sum of -log(1 - p)

The prevalence stays that of a member, and so do the rows: their weights count members. A *kind*
of pool is a run of rows, of which the study may hold many copies.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import MEMORY_CELLS, batches
from .._data.rows import Rows
from .._types import Array, Saved
from .prevalence import ByRow, Mixed, Prevalence, RowScores
from .terms import ClassLikelihoods, Evaluation, Posteriors, Term

#: A pool is as good as certainly positive if fewer than this are expected to be truly negative.
NO_NEGATIVES = 0.01


class Kinds(NamedTuple):
    """The kinds of pool among some rows.

    Three pools that each hold one woman and four men are one kind, with ``size`` 5 and 3
    ``copies``. It has two rows, whose weights are 3 and 12, and whose ``members`` are 1 and 4.
    """

    starts: Array  #: (n_kinds,), the first row of each
    of_row: Array  #: (n_rows,)
    size: Array  #: (n_kinds,), the members of one pool
    copies: Array  #: (n_kinds,), the pools of that kind
    members: Array  #: (n_rows,), how many of one pool's members each row holds

    @classmethod
    def of(cls, rows: Rows, chosen: Array | slice = slice(None)) -> Kinds:
        """``chosen`` holds whole pools, in order."""
        _, pool, pool_size = rows.hierarchy.take(chosen)
        assert pool_size is not None
        weights = rows.weights[chosen]
        is_first = np.ones(len(weights), bool) if pool is None else np.diff(pool, prepend=-1) != 0
        starts = np.flatnonzero(is_first)
        of_row = np.cumsum(is_first) - 1
        copies = np.add.reduceat(weights, starts) / pool_size[starts]
        return cls(starts, of_row, pool_size[starts], copies, weights / copies[of_row])

    def add_up(self, by_row: Array, axis: int = -1) -> Array:
        if len(self.starts) == len(self.of_row):
            return by_row
        return np.add.reduceat(by_row, self.starts, axis=axis)


@dataclass(frozen=True, eq=False)
class Pooled(Prevalence):
    """Its term is by kind of pool, and not by row."""

    smallest: int = field(kw_only=True)  #: of the pools' sizes
    largest: int = field(kw_only=True)

    @cached_property
    def kinds(self) -> Kinds:
        return Kinds.of(self.rows)

    @cached_property
    def _pattern(self) -> Array:
        return self.rows.pattern[self.kinds.starts]

    def member_starts(self, probabilities: Array) -> Array:
        """Each is read as the chance that a pool is positive, for pools from large to small."""
        sizes = np.geomspace(self.largest, self.smallest, len(probabilities))[:, None]
        return -np.expm1(np.log1p(-probabilities) / sizes)

    def mix(self, theta: Array, responses: Term, weights: Array, order: int) -> Mixed:
        log, impossible = responses.likelihoods
        pools = self.kinds.add_up(weights) / self.kinds.size
        parts = []
        for part in batches(len(theta), MEMORY_CELLS // (len(self.rows) * theta.shape[1])):
            classes = ClassLikelihoods(log[part], None if impossible is None else impossible[part])
            own = pools if pools.ndim == 1 else pools[part]
            parts.append(self._mix_classes(theta[part], classes, own, order))
        if len(parts) == 1:
            return parts[0]
        own_parts, posteriors, cross, _ = zip(*parts, strict=True)
        return Mixed(
            Evaluation(*map(np.concatenate, zip(*own_parts, strict=True))),
            Posteriors(*map(np.concatenate, zip(*posteriors, strict=True))),
            np.concatenate(cross),
        )

    def given_results(self, theta: Array, classes: ClassLikelihoods) -> ByRow:
        """The posterior is that of the row's pool."""
        loglik, posterior = super().given_results(theta, classes)
        of_row = self.kinds.of_row
        return ByRow((loglik / self.kinds.size)[:, of_row], posterior[:, of_row])

    def row_scores(self, theta: Array, classes: ClassLikelihoods) -> RowScores:
        own, posteriors = super().row_scores(theta, classes)
        size = self.kinds.size
        of_row = self.kinds.of_row
        return RowScores((own / size[:, None])[of_row], (posteriors / size)[:, of_row])

    def notes(self) -> Iterator[str]:
        sizes = f"{self.smallest} to " if self.smallest < self.largest else ""
        yield (
            f"The prevalence is that of one member of the pools, which hold {sizes}{self.largest}. "
            "Assumed: members are independent, and the sensitivity and specificity are those of "
            "the test on a pool of any size (no dilution)."
        )

    def save_sizes(self) -> Saved:
        return {"smallest": self.smallest, "largest": self.largest}
