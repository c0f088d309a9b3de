"""Independence Metropolis jumps, from a mixture of t densities fitted to earlier draws.

A point y from the mixture q replaces x with the probability min(1, w(y) / w(x)), where
w = density / q. Jumps reach the long tails and the other modes that Hamiltonian steps are slow to.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._arrays import transpose
from ..._types import Array
from .chains import Chains, Target, metropolis

#: The degrees of freedom of each t density. Its tails must be heavier than the target's.
_DF = 6

_JUMPS_PER_ITERATION = 2

_EM_STEPS = 8

#: EM uses at most so many draws for each component.
_DRAWS_PER_COMPONENT = 400

#: Candidates do not depend on the chains, so about this many are drawn and evaluated at once.
_CANDIDATES_AT_ONCE = 1024


def _outer_means(deviations: Array, weights: Array) -> Array:
    """Weighted sums of outer products.

    deviations : (n_components, n_dimensions, n_points)
    weights : (n_components, n_points)
    """
    return (deviations * weights[:, None]) @ transpose(deviations)


class TMixture:
    """shares : (n_components,)
    centres : (n_components, n_dimensions)
    scales : (n_components, n_dimensions, n_dimensions), each S = L L'
    """

    def __init__(self, shares: Array, centres: Array, scales: Array) -> None:
        self._shares = shares
        self._centres = centres
        self._roots = np.linalg.cholesky(scales)
        self._inverse_roots = np.linalg.inv(self._roots)
        log_determinants = np.log(self._roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        self._log_heights = np.log(shares) - log_determinants

    def _log_terms(self, x: Array) -> Array:
        """log(share |S|^(-1/2) (1 + distance^2 / df)^(-(df + d) / 2)): (n_components, n_points)."""
        whitened = self._inverse_roots @ (x.T - self._centres[..., None])
        squared_distances = np.einsum("kdn,kdn->kn", whitened, whitened)
        power = (_DF + x.shape[1]) / 2
        return self._log_heights[:, None] - power * np.log(1 + squared_distances / _DF)

    def log_density(self, x: Array) -> Array:
        """Up to a constant."""
        terms = self._log_terms(x)
        peak = terms.max(axis=0)
        return peak + np.log(np.exp(terms - peak).sum(axis=0))

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        component = rng.choice(len(self._shares), size, p=self._shares)
        normal = rng.standard_normal((size, self._centres.shape[1]))
        x = normal * np.sqrt(_DF / rng.chisquare(_DF, (size, 1)))
        for k, (centre, root) in enumerate(zip(self._centres, self._roots, strict=True)):
            is_own = component == k
            x[is_own] = centre + x[is_own] @ root.T
        return x

    @classmethod
    def fitted(
        cls, draws: Array, covariance: Array, n_components: int, rng: np.random.Generator
    ) -> TMixture:
        """A few steps of EM, in which each component takes the mean and covariance of its draws.

        Each also counts one imaginary draw with the whole ``covariance``, so that none collapses.
        """
        size = min(len(draws), _DRAWS_PER_COMPONENT * n_components)
        x = draws[rng.choice(len(draws), size, replace=False)]
        equal_shares = np.full(n_components, 1 / n_components)
        mixture = cls(equal_shares, x[:n_components], np.tile(covariance, (n_components, 1, 1)))
        for _ in range(_EM_STEPS):
            membership = special.softmax(mixture._log_terms(x), axis=0)
            counts = membership.sum(axis=1) + 1
            centres = (membership @ x + x.mean(axis=0)) / counts[:, None]
            scatter = _outer_means(x.T - centres[..., None], membership)
            scales = (scatter + covariance) / counts[:, None, None]
            mixture = cls(counts / counts.sum(), centres, scales)
        return mixture


class _Candidates(NamedTuple):
    chains: Chains
    log_weight: Array  #: log w, and -inf outside the target's region


class Jumps:
    """The jumps of a fixed number of chains, from one mixture."""

    def __init__(
        self, target: Target, mixture: TMixture, n_chains: int, rng: np.random.Generator
    ) -> None:
        self._target = target
        self._mixture = mixture
        self._rng = rng
        self._candidates = self._endless_candidates(n_chains)

    def _endless_candidates(self, n_chains: int) -> Iterator[_Candidates]:
        """One for each chain at a time."""
        n_sets = max(_CANDIDATES_AT_ONCE // n_chains, 1)
        while True:
            drawn = Chains.at(self._target, self._mixture.draw(n_sets * n_chains, self._rng))
            log_weight = drawn.log_density - self._mixture.log_density(drawn.x)
            log_weight[~self._target.allows(drawn.x)] = -np.inf
            for start in range(0, n_sets * n_chains, n_chains):
                own = slice(start, start + n_chains)
                yield _Candidates(drawn.take(own), log_weight[own])

    def step(self, chains: Chains) -> Chains:
        log_weight = chains.log_density - self._mixture.log_density(chains.x)
        for _ in range(_JUMPS_PER_ITERATION):
            candidates = next(self._candidates)
            accepted = metropolis(candidates.log_weight - log_weight, self._rng)
            chains = chains.moved(accepted, candidates.chains)
            log_weight = np.where(accepted, candidates.log_weight, log_weight)
        return chains
