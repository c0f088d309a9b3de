"""The subjects over whom a probability with a formula is averaged."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from .._data.rows import Rows, distinct_rows
from .._types import Array, Mask

#: Whitened designs by probability, and each row's share of the population.
Contents = tuple[Mapping[str, Array], Array]


@dataclass(frozen=True, eq=False)
class Population:
    read: Callable[[], Contents]  #: called only if a formula needs it, and cheap the second time
    is_sample: bool = False  #: whether these are the study's own subjects, and so were sampled
    #: By probability, an amount that is added to its average.
    shifts: Mapping[str, float] = field(default_factory=dict)
    #: For part of the sample, which of the study's kept rows are in it.
    members: Mask | None = None

    @classmethod
    def fixed(cls, designs: Mapping[str, Array], shares: Array) -> Population:
        return cls(lambda: (designs, shares))

    @classmethod
    def of_sample(cls, get_rows: Callable[[], Rows]) -> Population:
        @cache
        def read() -> Contents:
            rows = get_rows()
            designs = rows.designs_of(slice(None))
            shares = rows.weights / rows.weights.sum()
            if rows.hierarchy.is_flat:
                return designs, shares
            codes, examples = distinct_rows(list(designs.values()), np.zeros(len(rows), np.intp))
            return {name: each[examples] for name, each in designs.items()}, np.bincount(
                codes, shares
            )

        return cls(read, is_sample=True)

    @classmethod
    def of_rows(cls, rows: Rows, weights: Array) -> Population:
        """With a line for each of the rows, however alike they are."""
        return cls.fixed(rows.designs_of(slice(None)), weights / weights.sum())

    @property
    def designs(self) -> Mapping[str, Array]:
        return self.read()[0]

    @property
    def shares(self) -> Array:
        return self.read()[1]

    def shifted(self, name: str, amount: float) -> Population:
        return replace(self, shifts={name: amount})


#: For estimands that are no averages.
NOBODY = Population.fixed({}, np.empty(0))
