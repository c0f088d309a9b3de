"""The likelihood of groups with a random effect, which is summed out over an even grid.

At the node z, a subject with the odds of disease o and the class likelihoods L_1 and L_0 has

    f = (o L_1 + L_0) / (1 + o),    p = o / (1 + o),    t = o L_1 / (o L_1 + L_0)

A group's likelihood is the sum over the nodes of  weight(z) * product of its subjects' f,  and each
node's share of that sum is its posterior probability. With S(z) and H(z) the group's score and
Hessian if z were known, and means taken over that posterior,

    score = E S(z)           Hessian = E H(z) + Var S(z)

Gauss-Hermite's nodes would be too far apart for the narrow posterior of a large group.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._arrays import batches, transpose
from .._jet import FIRST, SECOND
from .._types import DISEASED, HEALTHY, Array
from .group_blocks import Block
from .logit_normal import REACH, normal_grid
from .terms import Term

#: How many numbers an array over cells, points and nodes should hold.
_CELLS_AT_ONCE = 60_000

#: The grid is widened while some group's log density at an end is within this of its peak. That
#: happens to an outlying group, or far from the maximum.
_NEGLIGIBLE_AT_END = 12.0
_FURTHEST = 16 * REACH

#: A log density is cut off here, since arithmetic that underflows is slow.
_LOWEST_LOG = -200.0

#: A grid of more nodes than this is first scanned at steps of _SCAN_STEP on the logit scale, or of
#: 1 in z. It is then cut to where some group's log density is within _NEGLIGIBLE of its peak.
_LONG_GRID = 200
_SCAN_STEP = 0.5
_NEGLIGIBLE = 25.0


class Integrand:
    """A block at some points and nodes. Arrays by cell are (n_cells, batch, n_nodes).

    likelihoods : P(results | class), up to a factor: (batch, 2, n_patterns)
    """

    def __init__(
        self, block: Block, theta: Array, likelihoods: Array, z: Array, log_weights: Array
    ) -> None:
        self.block = block
        self.z = z
        self.odds = block.odds(theta, z)
        by_cell = likelihoods[..., block.pattern].T[..., None]
        self._diseased = self.odds.value * by_cell[:, DISEASED]
        self._healthy = by_cell[:, HEALTHY]
        self._total = self._diseased + self._healthy
        self._one_plus_odds = 1 + self.odds.value
        log_density = block.by_group(np.log(self._total / self._one_plus_odds))
        log_density += log_weights
        self._peak = log_density.max(axis=2)
        log_density -= self._peak[..., None]
        self.below_peak = log_density  #: (n_groups, batch, n_nodes)

    @cached_property
    def _density(self) -> tuple[Array, Array]:
        density = np.exp(np.maximum(self.below_peak, _LOWEST_LOG))
        return density, density.sum(axis=2)

    @property
    def loglik(self) -> Array:
        """(n_groups, batch)"""
        _, total = self._density
        return self._peak + np.log(total)

    def chances(self, copies: Array | float = 1.0) -> Array:
        """Each group's posterior, times its number of ``copies``: (n_groups, batch, n_nodes)."""
        density, total = self._density
        return density * (copies / total)[..., None]

    @cached_property
    def prevalence(self) -> Array:
        return self.odds.value / self._one_plus_odds

    @cached_property
    def posteriors(self) -> tuple[Array, Array]:
        """t and 1 - t."""
        return self._diseased / self._total, self._healthy / self._total

    def mean_by_row(self, by_cell: Array) -> Array:
        """The posterior mean in each row's group: from (n_cells, batch, n_nodes, ...)."""
        block = self.block
        chances = self.chances()[block.group_of_row]
        return np.einsum("rbk,rbk...->rb...", chances, by_cell[block.cell_of_row])


def _support(scan: Integrand, stride: int) -> slice:
    """The stretch of the whole grid that matters. A narrow peak shows as a local maximum."""
    heights = scan.below_peak
    matters = heights > -_NEGLIGIBLE
    inner = heights[..., 1:-1]
    matters[..., 1:-1] |= (inner > heights[..., :-2]) & (inner > heights[..., 2:])
    first, last = np.flatnonzero(matters.any(axis=(0, 1)))[[0, -1]]
    return slice(max(first - 1, 0) * stride, (last + 1) * stride + 1)


def _on_grid(
    block: Block, theta: Array, likelihoods: Array, reach: float, fineness: float
) -> Integrand:
    sd = float(abs(theta[:, -1]).max())
    z, log_weights = normal_grid(sd, block.largest, reach, fineness)
    stride = int(_SCAN_STEP / max(sd, _SCAN_STEP) / (z[1] - z[0]))
    is_one_large_group = len(block.groups) < len(block.pattern) / _LONG_GRID
    if len(z) > _LONG_GRID and stride > 1 and is_one_large_group:
        scan = Integrand(block, theta, likelihoods, z[::stride], log_weights[::stride])
        kept = _support(scan, stride)
        z = z[kept]
        log_weights = log_weights[kept]
    return Integrand(block, theta, likelihoods, z, log_weights)


def integrands(
    blocks: list[Block], theta: Array, likelihoods: Array, reach: float, fineness: float
) -> Iterator[tuple[Array, Integrand]]:
    """Each block at each part of the batch, and the positions of that part.

    Points with a like sd go together, since the largest decides how fine their grid is.
    """
    theta = np.nan_to_num(theta)
    allowed = _NEGLIGIBLE_AT_END * (reach / REACH) ** 2  # a shorter grid has a coarser purpose
    order = np.argsort(theta[:, -1])
    median_sd = float(theta[order[len(order) // 2], -1])
    for block in blocks:
        z, _ = normal_grid(median_sd, block.largest, reach, fineness)
        size = max(block.width, len(block.groups)) * len(z)
        for part in batches(len(theta), _CELLS_AT_ONCE // size):
            points = order[part]
            own_reach = reach
            while True:
                found = _on_grid(block, theta[points], likelihoods[points], own_reach, fineness)
                at_ends = found.below_peak[..., [0, -1]]
                if not (at_ends > -allowed).any() or own_reach >= _FURTHEST:
                    break
                own_reach *= 1.5
            yield points, found


class GroupSums:
    """The sums of `Prevalence.mix`, added up block by block. D is the slope of the log odds.

        score                      sum of  w (t - p) D
        Hessian, given the nodes   sum of  w (t (1 - t) - p (1 - p)) D D' + w (t - p) D_theta

    Here w is the number of subjects in a cell, each weighted by their group's posterior.
    """

    def __init__(self, theta: Array, responses: Term, order: int) -> None:
        self._order = order
        batch, n_params = theta.shape
        n_patterns = responses.likelihoods.log.shape[2]
        self.value = np.zeros(batch)
        self.score = np.zeros((batch, n_params))
        self.counts = np.zeros((batch, 2, n_patterns))
        if order == SECOND:
            #: For each class: (n_patterns, batch, n_params of the responses).
            self._slopes = [responses.slopes(c).transpose(2, 0, 1) for c in (DISEASED, HEALTHY)]
            size = n_params + self._slopes[0].shape[2]
            self.hessian = np.zeros((batch, n_params, n_params))
            self.squares = np.zeros((batch, 2, n_patterns))
            self.variance = np.zeros((batch, n_patterns))
            self.cross = np.zeros((batch, n_params, n_patterns))
            self.shared = np.zeros((batch, size, size))

    @staticmethod
    def _add_by_pattern(total: Array, points: Array, block: Block, by_cell: Array) -> None:
        """From (n_cells, batch, ...) into (batch, ..., n_patterns)."""
        patterns, sums = block.by_pattern(by_cell)
        np.moveaxis(total, -1, 0)[patterns[:, None], points] += sums

    def add(self, points: Array, found: Integrand, copies: Array) -> None:
        """``copies`` is how often each group counts: (n_groups, batch or 1)."""
        block = found.block
        self.value[points] += (copies * found.loglik).sum(axis=0)
        if self._order < FIRST:
            return
        chances = found.chances(copies)
        weights = block.by_cell(chances)
        diseased, healthy = found.posteriors
        counts = [np.einsum("cbk,cbk->cb", weights, share) for share in (diseased, healthy)]
        self._add_by_pattern(self.counts, points, block, np.stack(counts, axis=2))
        self.score[points] += found.odds.gradient(weights * (diseased - found.prevalence))
        if self._order == SECOND:
            self._add_mean_hessian(points, found, weights)
            self._add_variance_of_scores(points, found, chances)

    def _add_mean_hessian(self, points: Array, found: Integrand, weights: Array) -> None:
        block = found.block
        diseased, healthy = found.posteriors
        p = found.prevalence
        slopes = found.odds.slopes()
        variance = weights * diseased * healthy
        squares = [(weights * share**2).sum(axis=2) for share in (diseased, healthy)]
        self._add_by_pattern(self.squares, points, block, np.stack(squares, axis=2))
        self._add_by_pattern(self.variance, points, block, variance.sum(axis=2))
        self._add_by_pattern(self.cross, points, block, (variance[:, :, None] @ slopes)[:, :, 0])
        bend = variance - weights * p * (1 - p)
        self.hessian[points] += (transpose(bend[..., None] * slopes) @ slopes).sum(axis=0)
        self.hessian[points] += found.odds.curvature(weights * (diseased - p))

    def _add_variance_of_scores(self, points: Array, found: Integrand, chances: Array) -> None:
        block = found.block
        diseased, healthy = found.posteriors
        own = (diseased - found.prevalence)[..., None] * found.odds.slopes()
        by_class = np.stack([slopes[block.pattern][:, points] for slopes in self._slopes], axis=2)
        of_responses = np.stack([diseased, healthy], axis=3) @ by_class
        scores = np.concatenate([block.by_group(own), block.by_group(of_responses)], axis=3)
        scores -= found.chances()[:, :, None] @ scores
        self.shared[points] += (transpose(chances[..., None] * scores) @ scores).sum(axis=0)
