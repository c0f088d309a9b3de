"""Observed and expected counts of each pattern of results."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np
from scipy import sparse, special

from .._likelihood.classes import ClassLikelihoods
from .._likelihood.mixture import Likelihood, batches
from .._likelihood.rows import distinct_lines, distinct_results
from .._types import MISSING, PREVALENCE, Array

_CELLS = 2_000_000


def adder(codes: Array, count: int) -> sparse.csr_array:
    """The matrix that adds up, in ``values @ matrix``, the values that share a code."""
    return sparse.csr_array(
        (np.ones(len(codes)), (np.arange(len(codes)), codes)), (len(codes), count)
    )


def _number(group: Array, results: Array) -> tuple[Array, Array]:
    """Codes for the distinct (group, results), and a line for each."""
    codes, lines = distinct_results(results)
    return distinct_lines([], group * len(lines) + codes)


def _matches(left: Array, right: Array) -> tuple[Array, Array]:
    """All (i, j) with ``left[i] == right[j]``."""
    order = np.argsort(right, kind="stable")
    first, last = (np.searchsorted(right[order], left, side) for side in ("left", "right"))
    i = np.repeat(np.arange(len(left)), last - first)
    return i, order[np.arange(len(i)) - np.repeat(np.cumsum(last - first) - last, last - first)]


class Cells:
    """A table with a cell for each group of covariates and pattern of results.

    Which tests a subject had is taken as fixed. A reference (the last test) is instead compared
    given the other results, which may have decided who got it. Cells that nobody fell in are
    listed only if ``complete``; neither G^2 nor X^2 needs them.
    """

    def __init__(
        self, likelihood: Likelihood, group: Array, reference: bool, complete: bool
    ) -> None:
        self.likelihood, self.reference = likelihood, reference
        rows = likelihood.rows
        # A unit is a pattern within a group: few, even when the rows are many.
        self._unit, lines = distinct_lines([], group * len(rows.patterns) + rows.pattern)
        self._pattern = rows.pattern[lines]
        results, group = rows.patterns[self._pattern], group[lines]
        units = len(lines)
        if complete:
            results, group = self._with_empty(results, group)
        cell, lines = _number(group, results)
        self.results, self.group, self._cell = results[lines], group[lines], cell[:units]
        studied = self.results.copy()
        if reference:
            studied[:, -1] = MISSING
        self._margin, lines = _number(self.group, studied)  # a cell without its reference
        self._studied = studied[lines]
        self._layer, layers = _number(self.group[lines], np.minimum(self._studied, 0))
        done = (self._studied[layers] != MISSING).sum(1)
        verified = np.unique(self._margin[self._cell][self.results[self._cell, -1] != MISSING])
        #: How many counts are free to vary.
        self.dimension = float((2.0**done - 1).sum() + reference * len(verified))

    def _with_empty(self, results: Array, group: Array) -> tuple[Array, Array]:
        blocks, groups = [results], [group]
        for line in _number(group, np.minimum(results, 0))[1]:
            done = results[line] != MISSING
            block = np.tile(results[line], (2 ** done.sum(), 1))
            block[:, done] = list(itertools.product((0, 1), repeat=done.sum()))
            blocks.append(block)
            groups.append(np.full(len(block), group[line]))
        return np.vstack(blocks), np.concatenate(groups)

    def _by_unit(self, values: Array) -> Array:
        count = len(self._pattern)
        return np.array([np.bincount(self._unit, line, count) for line in values])

    def observed(self, weights: Array) -> Array:
        """(batch, cells), from a batch of row weights."""
        return self._by_unit(weights) @ adder(self._cell, len(self.results))

    def _expected_margins(self, theta: Array, weights: Array) -> Array:
        layout, rows = self.likelihood.layout, self.likelihood.rows
        sizes = np.stack([self._by_unit(weights)] * 2, axis=1)  # a constant prevalence comes later
        if PREVALENCE in rows.designs:
            logit = theta[:, layout.index[PREVALENCE]] @ rows.designs[PREVALENCE].T
            ill = self._by_unit(weights * special.expit(logit))
            sizes = np.stack([ill, sizes[:, 0] - ill], axis=1)
        designs = {key: d[self._pattern] for key, d in rows.designs.items() if key != PREVALENCE}
        layer = self._layer[self._margin[self._cell]]
        stratum, lines = distinct_lines(list(designs.values()), layer)
        sizes = (sizes.reshape(-1, len(stratum)) @ adder(stratum, len(lines))).reshape(
            len(theta), 2, -1
        )
        i, j = _matches(layer[lines], self._layer)
        expected, slots = np.zeros((len(theta), len(self._studied))), layout.expand(theta)[0]
        step = _CELLS // (layout.n_slots * (50 if layout.effect else 1) * len(theta))
        for part in batches(len(i), step):
            own = {key: design[lines[i[part]]] for key, design in designs.items()}
            log = ClassLikelihoods(layout, self._studied[j[part]], own)(slots).log
            expected += (np.exp(log) * sizes[..., i[part]]).sum(1) @ adder(
                j[part], expected.shape[1]
            )
        return expected

    def expected(self, theta: Array, weights: Array) -> Array:
        """(batch, cells), at a batch of estimates."""
        expected = self._expected_margins(theta, weights)[:, self._margin]
        if not self.reference:
            return expected
        likelihood, rows = self.likelihood, self.likelihood.rows
        blind = rows.patterns.copy()
        blind[:, -1] = MISSING
        without = Likelihood(likelihood.layout, replace(rows, patterns=blind))
        with np.errstate(invalid="ignore"):
            same = np.nan_to_num(np.exp(likelihood.by_row(theta)[0] - without.by_row(theta)[0]))
        observed, kept = self.observed(weights), self.observed(weights * same)
        margins = adder(self._margin, len(self._studied))
        verified = self.results[:, -1] != MISSING
        # A verified cell keeps part of its own subjects, and gets the rest of its twin's.
        moved = (((observed - kept) * verified) @ margins)[:, self._margin] - (observed - kept)
        total = (observed @ margins)[:, self._margin]
        cells_in_margin = np.bincount(self._margin)[self._margin]
        share = np.where(verified, kept + moved, observed) / np.maximum(total, 1e-300)
        return expected * np.where(total > 0, share, 1 / cells_in_margin)
