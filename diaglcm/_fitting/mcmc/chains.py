"""The density that is sampled, and where each chain stands on it."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from ..._components.terms import Evaluation
from ..._types import Array, Mask


class Target(Protocol):
    """A smooth density on an unbounded space, cut to a region. ``x`` is (batch, n_dimensions)."""

    def log_density(self, x: Array) -> Evaluation:
        """The value, up to a constant, and the gradient, both as if there were no cut."""

    def allows(self, x: Array) -> Mask:
        """Whether each point is in the region."""

    def mirror(self, x: Array) -> Array:
        """For points outside the region, any inside it that may have the same density."""


class Chains(NamedTuple):
    """A point for each chain."""

    x: Array  #: (n_chains, n_dimensions)
    log_density: Array  #: (n_chains,)
    gradient: Array  #: (n_chains, n_dimensions)

    @classmethod
    def at(cls, target: Target, x: Array) -> Chains:
        """Where the density or its gradient is not finite, the density counts as 0 and as flat."""
        value, gradient, _ = target.log_density(x)
        is_finite = np.isfinite(value) & np.isfinite(gradient).all(axis=1)
        if is_finite.all():
            return cls(x, value, gradient)
        return cls(
            x, np.where(is_finite, value, -np.inf), np.where(is_finite[:, None], gradient, 0)
        )

    def take(self, which: Array | slice) -> Chains:
        return Chains(*(field[which] for field in self))

    def moved(self, accepted: Mask, proposal: Chains) -> Chains:
        return Chains(
            np.where(accepted[:, None], proposal.x, self.x),
            np.where(accepted, proposal.log_density, self.log_density),
            np.where(accepted[:, None], proposal.gradient, self.gradient),
        )


def metropolis(log_ratio: Array, rng: np.random.Generator) -> Mask:
    """True with the probability min(1, ratio), and never for NaN."""
    return -rng.standard_exponential(len(log_ratio)) < log_ratio
