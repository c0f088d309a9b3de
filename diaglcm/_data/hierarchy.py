"""What rows of subjects belong to, where the likelihood does not take them one by one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Array


class Hierarchy(NamedTuple):
    """Each array has a whole number for each row, or is None if the study has no such thing."""

    group: Array | None = None  #: from 0. The subjects of a group share a random effect.

    @property
    def is_flat(self) -> bool:
        return all(codes is None for codes in self)

    def take(self, rows: Array | slice) -> Hierarchy:
        return Hierarchy(*(None if codes is None else codes[rows] for codes in self))

    def refine(self, within: Array) -> Array:
        """Codes from 0, in the order of ``within``, that also keep apart what differs here."""
        for codes in self:
            if codes is not None:
                _, within = np.unique(within * (codes.max() + 1) + codes, return_inverse=True)
        return within


#: That of independent subjects.
FLAT = Hierarchy()
