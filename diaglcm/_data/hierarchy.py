"""What rows of subjects belong to, where the likelihood does not take them one by one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Array


class Hierarchy(NamedTuple):
    """Each array has a whole number for each row, or is None if the study has no such thing."""

    group: Array | None = None  #: from 0. The subjects of a group share a random effect.
    pool: Array | None = None  #: from 0, where one pool's members may differ in their covariates
    pool_size: Array | None = None  #: the members of the row's pool, or of each of its like pools

    @property
    def is_flat(self) -> bool:
        return all(codes is None for codes in self)

    def take(self, rows: Array | slice) -> Hierarchy:
        return Hierarchy(*(None if codes is None else codes[rows] for codes in self))

    def of_pools(self, chances: Array) -> Array:
        """From each row's chance of disease, that of any member of its pool."""
        if self.pool_size is None:
            return chances
        with np.errstate(divide="ignore"):
            log_healthy = np.log1p(-chances)
        if self.pool is None:
            return -np.expm1(self.pool_size * log_healthy)
        by_member = np.broadcast_to(log_healthy, self.pool.shape)
        return -np.expm1(np.bincount(self.pool, by_member))[self.pool]

    def refine(self, within: Array) -> Array:
        """Codes from 0, in the order of ``within``, that also keep apart what differs here."""
        for codes in self:
            if codes is not None:
                _, within = np.unique(within * (codes.max() + 1) + codes, return_inverse=True)
        return within


#: That of independent subjects.
FLAT = Hierarchy()
