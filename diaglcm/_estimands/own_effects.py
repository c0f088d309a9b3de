"""Estimands that use the effects of particular groups, as far as their subjects' results tell."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._arrays import MEMORY_CELLS, adder, batches
from .._components.prevalence import Effects
from .._jet import Jet
from .._likelihood.likelihood import Likelihood
from .._types import PREVALENCE, Array
from .estimands import Draw, Estimands, Query

#: The group of a row that names none. It is averaged over the groups' distribution.
NO_GROUP = -1

#: The effects' draws are the same on every call.
_SEED = 1972


def _estimands(mean: Callable[[Array, Array], Array], draw: Draw, size: int) -> Estimands:
    """``mean`` goes from points and the estimands' numbers to (n_points, n_estimands)."""

    def function(query: Query) -> Jet:
        points = query.theta.reshape(-1, query.theta.shape[-1])
        values = mean(points, query.numbers)
        return Jet.constant(values.reshape(*query.theta.shape[:-2], len(query.numbers)))

    return replace(Estimands.of(function, size), draw=draw)


def posteriors(likelihood: Likelihood) -> Estimands:
    """The probability of disease in each of the likelihood's rows, given its whole group."""

    def mean(thetas: Array, numbers: Array) -> Array:
        parts = batches(len(thetas), MEMORY_CELLS // len(likelihood.rows))
        return np.vstack([likelihood.by_row(thetas[part]).posterior[:, numbers] for part in parts])

    def draw(thetas: Array, numbers: Array, n_draws: int) -> Array:
        return mean(thetas, numbers)[:, None]

    return _estimands(mean, draw, len(likelihood.rows))


def _quantiles(effects: Effects, levels: Array) -> Array:
    """Each posterior is taken as a histogram. ``levels`` is (n_groups, n_points, n_draws)."""
    ends = effects.chances.cumsum(axis=2)
    node = np.empty(levels.shape, dtype=np.intp)
    for j in range(levels.shape[2]):
        node[..., j] = (ends[..., :-1] < levels[..., j, None]).sum(axis=2)
    beyond = np.take_along_axis(ends, node, axis=2) - levels
    share_beyond = beyond / np.take_along_axis(effects.chances, node, axis=2)
    first = effects.values[:, :1]
    step = effects.values[:, 1:2] - first
    return first + step * (node + 0.5 - share_beyond.clip(0, 1))


@dataclass(frozen=True)
class GroupPrevalences:
    """The mean of expit(x beta + the group's effect) over the rows of each level.

    Each array has an entry for each row. Groups from the study's number on were not sampled.
    """

    likelihood: Likelihood
    design: Array  #: whitened
    group: Array
    level: Array
    share: Array  #: of its level

    def estimands(self) -> Estimands:
        return _estimands(self._mean, self._draw, int(self.level.max()) + 1)

    def _of_levels(self, numbers: Array) -> "GroupPrevalences":
        """The rows of these levels, which are numbered anew in that order."""
        place = np.full(self.level.max() + 1, -1)
        place[numbers] = np.arange(len(numbers))
        kept = place[self.level] >= 0
        arrays = (self.design, self.group, place[self.level], self.share)
        return GroupPrevalences(self.likelihood, *(array[kept] for array in arrays))

    @property
    def _is_sampled(self) -> Array:
        sampled = self.likelihood.rows.hierarchy.group
        assert sampled is not None
        return (self.group != NO_GROUP) & (self.group <= sampled.max())

    def _add(self, totals: Array, points: Array | slice, rows: Array, values: Array) -> None:
        """From (n_points, n_draws, n_rows) into ``totals``: (all points, n_draws, n_levels)."""
        levels, level_of_row = np.unique(self.level[rows], return_inverse=True)
        sums = (values * self.share[rows]).reshape(-1, len(rows)) @ adder(level_of_row, len(levels))
        points = np.arange(len(totals))[points]
        totals[points[:, None], :, levels] += sums.reshape(*values.shape[:2], -1).swapaxes(1, 2)

    def _add_averaged(self, totals: Array, thetas: Array, rows: Array) -> None:
        curve, own = self.likelihood.mixture.curve(PREVALENCE)
        for part in batches(len(rows), MEMORY_CELLS // len(thetas)):
            means = curve.at_rows(thetas[:, own], self.design[rows[part]]).value
            self._add(totals, slice(None), rows[part], means[:, None])

    def _fixed_logits(self, thetas: Array, rows: Array) -> Array:
        """x beta: (n_points, 1, n_rows)."""
        beta = thetas[:, self.likelihood.mixture.where[PREVALENCE]]
        return (beta @ self.design[rows].T)[:, None]

    def _sampled(self, thetas: Array) -> Iterator[tuple[Effects, Array, Array]]:
        """Posteriors of effects, the rows in those groups, and each one's place among them."""
        rows_by_block: dict[int, tuple[Array, Array]] = {}
        for effects in self.likelihood.effects(thetas):
            block = int(effects.groups[0])
            if block not in rows_by_block:
                rows = np.flatnonzero(np.isin(self.group, effects.groups))
                rows_by_block[block] = (rows, np.searchsorted(effects.groups, self.group[rows]))
            rows, places = rows_by_block[block]
            for part in batches(len(rows), MEMORY_CELLS // effects.values.size):
                yield effects, rows[part], places[part]

    def _mean(self, thetas: Array, numbers: Array) -> Array:
        own = self._of_levels(numbers)
        totals = np.zeros((len(thetas), 1, len(numbers)))
        own._add_averaged(totals, thetas, np.flatnonzero(~own._is_sampled))
        for effects, rows, places in own._sampled(thetas):
            logits = own._fixed_logits(thetas[effects.points], rows) + effects.values[..., None]
            means = np.einsum("bkr,rbk->br", special.expit(logits), effects.chances[places])
            own._add(totals, effects.points, rows, means[:, None])
        return totals[:, 0]

    def _draw(self, thetas: Array, numbers: Array, n_draws: int) -> Array:
        own = self._of_levels(numbers)
        totals = np.zeros((len(thetas), n_draws, len(numbers)))
        own._add_averaged(totals, thetas, np.flatnonzero(own.group == NO_GROUP))
        rng = np.random.default_rng(_SEED)
        drawn_for = None
        for effects, rows, places in own._sampled(thetas):
            if effects is not drawn_for:  # a group's rows may come in several parts
                drawn_for = effects
                drawn = _quantiles(effects, _stratified(effects.chances.shape[:2], n_draws, rng))
            logits = own._fixed_logits(thetas[effects.points], rows)
            logits = logits + drawn[places].transpose(1, 2, 0)
            own._add(totals, effects.points, rows, special.expit(logits))

        mixture = self.likelihood.mixture
        sd = mixture.prevalence.effect_sd(thetas[:, mixture.positions[0]])
        for group in np.unique(own.group[(own.group != NO_GROUP) & ~own._is_sampled]):
            rows = np.flatnonzero(own.group == group)
            z = special.ndtri(_stratified((len(thetas),), n_draws, rng))
            for part in batches(len(rows), MEMORY_CELLS // z.size):
                logits = own._fixed_logits(thetas, rows[part]) + (sd[:, None] * z)[..., None]
                own._add(totals, slice(None), rows[part], special.expit(logits))
        return totals


def _stratified(shape: tuple[int, ...], n_draws: int, rng: np.random.Generator) -> Array:
    """Uniform numbers, one in each of ``n_draws`` equal parts, in a random order on a last axis."""
    levels = (np.arange(n_draws) + rng.random((*shape, n_draws))) / n_draws
    return rng.permuted(levels, axis=-1)
