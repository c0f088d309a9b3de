"""The subjects over whom a probability with a formula is averaged."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from .._data.rows import Rows
from .._types import Array

#: Whitened designs by probability, and each row's share of the population.
Contents = tuple[Mapping[str, Array], Array]


@dataclass(frozen=True, eq=False)
class Population:
    read: Callable[[], Contents]  #: called only if a formula needs it, and cheap the second time
    is_sample: bool = False  #: whether these are the study's own subjects, and so were sampled
    #: By probability, an amount that is added to its average.
    shifts: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def fixed(cls, designs: Mapping[str, Array], shares: Array) -> Population:
        return cls(lambda: (designs, shares))

    @classmethod
    def of_sample(cls, get_rows: Callable[[], Rows]) -> Population:
        @cache
        def read() -> Contents:
            rows = get_rows()
            return rows.designs_of(slice(None)), rows.weights / rows.weights.sum()

        return cls(read, is_sample=True)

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
