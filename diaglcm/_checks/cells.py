"""Observed and expected counts in a table of results by groups of covariates.

    cell     a group, and a result (or none) of every test
    margin   a cell without its reference's result; with no reference, the cell itself
    arm      a group, and which of the tests under study were done

The size of each arm is taken as fixed, and the model shares it out over the arm's margins:

    E(margin) = sum over the arm's subjects and both classes of  P(class | x) P(results | class, x)

The other results may have decided who got a reference. So each margin's verified share is taken as
it was observed, and the model only divides the verified between the reference's two results.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import MEMORY_CELLS, TINY, adder, batches
from .._data.rows import Rows, distinct_results, distinct_rows
from .._jet import VALUE
from .._likelihood.likelihood import Likelihood
from .._types import MISSING, NEGATIVE, POSITIVE, PREVALENCE, Array
from .replicas import validation_probabilities


class _Entries(NamedTuple):
    """A list of cells, of margins or of arms."""

    group: Array  #: (n,)
    results: Array  #: (n, n_tests)

    @property
    def size(self) -> int:
        return len(self.group)

    def distinct(self) -> tuple[_Entries, Array]:
        """The distinct entries, and which of them each entry is."""
        pattern, examples = distinct_results(self.results)
        codes, examples = distinct_rows([], within=self.group * len(examples) + pattern)
        return _Entries(self.group[examples], self.results[examples]), codes

    def tests_done(self) -> _Entries:
        """The entries with every result made negative, so that they tell only what was done."""
        return _Entries(self.group, np.minimum(self.results, NEGATIVE))

    def with_every_outcome(self) -> _Entries:
        """These entries, followed by all that the same tests could have given in each group."""
        groups = [self.group]
        blocks = [self.results]
        arms, _ = self.tests_done().distinct()
        for group, results in zip(arms.group, arms.results, strict=True):
            is_done = results != MISSING
            outcomes = list(itertools.product((NEGATIVE, POSITIVE), repeat=is_done.sum()))
            block = np.tile(results, (len(outcomes), 1))
            block[:, is_done] = outcomes
            blocks.append(block)
            groups.append(np.full(len(block), group))
        return _Entries(np.concatenate(groups), np.vstack(blocks))


def _without_reference(results: Array) -> Array:
    hidden = results.copy()
    hidden[:, -1] = MISSING
    return hidden


def _equal_pairs(left: Array, right: Array) -> tuple[Array, Array]:
    """The positions i and j of every pair with ``left[i] == right[j]``."""
    order = np.argsort(right, kind="stable")
    first_match = np.searchsorted(right[order], left, side="left")
    n_matches = np.searchsorted(right[order], left, side="right") - first_match
    i = np.repeat(np.arange(len(left)), n_matches)
    first_pair = np.cumsum(n_matches) - n_matches
    rank_among_matches = np.arange(len(i)) - first_pair[i]
    return i, order[first_match[i] + rank_among_matches]


class Discrepancy(NamedTuple):
    """How far each of a batch of data sets is from its fit."""

    g2: Array  #: (batch,)
    chi2: Array  #: (batch,)
    observed: Array  #: (batch, n_cells)
    expected: Array  #: (batch, n_cells)


class Cells:
    """The table of a likelihood's rows. In its methods theta and weights have a batch axis.

    group : (n_rows,), integers from 0
    with_empty : whether to list the cells that nobody fell in. Neither G^2 nor X^2 needs them.
    """

    def __init__(
        self, likelihood: Likelihood, group: Array, has_reference: bool, *, with_empty: bool = False
    ) -> None:
        self._likelihood = likelihood
        self._has_reference = has_reference
        rows = likelihood.rows

        # Rows are first added up by their pattern and group. These subtotals are few, even when the
        # rows are many.
        keys = group * len(rows.patterns) + rows.pattern
        self._subtotal_of_row, examples = distinct_rows([], within=keys)
        self._pattern_of_subtotal = rows.pattern[examples]
        seen = _Entries(group[examples], rows.patterns[self._pattern_of_subtotal])

        cells, codes = (seen.with_every_outcome() if with_empty else seen).distinct()
        self._cell_of_subtotal = codes[: seen.size]
        self.group = cells.group  #: (n_cells,)
        self.results = cells.results  #: (n_cells, n_tests)

        studied = _without_reference(cells.results) if has_reference else cells.results
        self._margins, self._margin_of_cell = _Entries(cells.group, studied).distinct()
        self._arms, self._arm_of_margin = self._margins.tests_done().distinct()

    @property
    def n_free(self) -> float:
        """How many counts can vary: 2^k - 1 in an arm of k tests, and 1 in a verified margin."""
        n_done = (self._arms.results != MISSING).sum(axis=1)
        n_free = float((2.0**n_done - 1).sum())
        if self._has_reference:
            occupied = self._cell_of_subtotal
            verified = occupied[self.results[occupied, -1] != MISSING]
            n_free += len(np.unique(self._margin_of_cell[verified]))
        return n_free

    def _subtotals(self, by_row: Array) -> Array:
        """From (batch, n_rows) to (batch, n_subtotals)."""
        return np.array([np.bincount(self._subtotal_of_row, values) for values in by_row])

    def _by_cell(self, by_row: Array) -> Array:
        """From (batch, n_rows) to (batch, n_cells)."""
        return self._subtotals(by_row) @ adder(self._cell_of_subtotal, len(self.results))

    def _margin_totals(self, by_cell: Array) -> Array:
        """For each cell, the sum over the cells of its margin."""
        totals = by_cell @ adder(self._margin_of_cell, self._margins.size)
        return totals[:, self._margin_of_cell]

    def _class_sizes(self, theta: Array, weights: Array) -> Array:
        """The diseased and the healthy that the covariates predict: (batch, 2, n_subtotals)."""
        mixture = self._likelihood.mixture
        designs = self._likelihood.rows.designs_of(slice(None))
        own, *_ = mixture.split(theta)
        prevalence = [mixture.prevalence.chance_of_disease(point[None], designs) for point in own]
        diseased = self._subtotals(weights * np.array(prevalence))
        healthy = self._subtotals(weights) - diseased
        return np.stack([diseased, healthy], axis=1)

    def _class_probabilities(
        self, theta: Array, results: Array, designs: dict[str, Array]
    ) -> Array:
        """P(results | class, x), with ``designs`` for the rates' formulas: (batch, 2, n)."""
        each = np.arange(len(results))
        rows = Rows(results, designs, pattern=each, weights=np.ones(len(results)), inverse=each)
        term = self._likelihood.mixture.on(rows).response_term(theta, VALUE)
        return np.exp(term.likelihoods.log)

    def _expected_margins(self, theta: Array, weights: Array) -> Array:
        """E(margin): (batch, n_margins).

        A stratum holds the subjects of one arm who share their covariates of accuracy, and so share
        P(results | class, x). Each stratum adds to each margin of its arm.
        """
        mixture = self._likelihood.mixture
        designs = {
            name: design[self._pattern_of_subtotal]
            for name, design in self._likelihood.rows.designs.items()
            if name != PREVALENCE
        }
        arm = self._arm_of_margin[self._margin_of_cell[self._cell_of_subtotal]]
        stratum_of_subtotal, examples = distinct_rows(list(designs.values()), within=arm)
        by_subtotal = self._class_sizes(theta, weights).reshape(-1, len(arm))
        by_stratum = by_subtotal @ adder(stratum_of_subtotal, len(examples))
        class_sizes = by_stratum.reshape(len(theta), 2, len(examples))

        strata, margins = _equal_pairs(arm[examples], self._arm_of_margin)
        numbers_per_pair = len(theta) * max(mixture.size, len(mixture.rates)) * mixture.n_nodes
        expected = np.zeros((len(theta), self._margins.size))
        for part in batches(len(strata), MEMORY_CELLS // numbers_per_pair):
            stratum = strata[part]
            margin = margins[part]
            covariates = {name: design[examples[stratum]] for name, design in designs.items()}
            chances = self._class_probabilities(theta, self._margins.results[margin], covariates)
            subjects = (class_sizes[..., stratum] * chances).sum(axis=1)
            expected += subjects @ adder(margin, self._margins.size)
        return expected

    def _chance_of_own_reference(self, theta: Array) -> Array:
        """P(a row's reference result | its other results, x): (batch, n_rows)."""
        rows = self._likelihood.rows
        unverified = replace(rows, patterns=_without_reference(rows.patterns))
        log_joint, _ = self._likelihood.by_row(theta)
        log_others, _ = Likelihood(self._likelihood.mixture, unverified).by_row(theta)
        with np.errstate(invalid="ignore"):  # an impossible row has no subjects
            return np.nan_to_num(np.exp(log_joint - log_others))

    def _shares_of_margin(self, theta: Array, weights: Array) -> Array:
        """Each cell's expected share of its margin: (batch, n_cells).

        A verified subject counts in their own cell by the chance of their reference result, and
        for the rest in the cell of the opposite result. An empty margin is shared out equally.
        """
        is_verified = self.results[:, -1] != MISSING
        observed = self._by_cell(weights)
        staying = self._by_cell(weights * self._chance_of_own_reference(theta))
        leaving = (observed - staying) * is_verified
        arriving = self._margin_totals(leaving) - leaving
        subjects = np.where(is_verified, staying + arriving, observed)

        total = self._margin_totals(observed)
        n_cells = np.bincount(self._margin_of_cell)[self._margin_of_cell]
        return np.where(total > 0, subjects / np.maximum(total, TINY), 1 / n_cells)

    def _expected(self, theta: Array, weights: Array) -> Array:
        expected = self._expected_margins(theta, weights)[:, self._margin_of_cell]
        if self._has_reference:
            return expected * self._shares_of_margin(theta, weights)
        return expected

    def discrepancy(self, theta: Array, weights: Array) -> Discrepancy:
        """G^2 = 2 sum O log(O / E) and X^2 = sum O (O / E - 1).

        The sums run over the cells, and over the right and wrong results of validation studies.
        As O and E have the same total, X^2 is Pearson's sum of (O - E)^2 / E.

        theta : (batch, n_params)
        weights : (batch, n_weights)
        """
        likelihood = self._likelihood
        row_weights, validation_observed = np.hsplit(weights, [len(likelihood.rows)])
        observed = self._by_cell(row_weights)
        expected = self._expected(theta, row_weights)
        study_sizes = likelihood.validation.sum(axis=1, keepdims=True)
        validation_expected = study_sizes * validation_probabilities(likelihood.mixture, theta)

        all_observed = np.hstack([observed, validation_observed])
        all_expected = np.hstack([expected, validation_expected.reshape(len(theta), -1)])
        ratio = all_observed / np.maximum(all_expected, TINY)
        g2 = 2 * special.xlogy(all_observed, ratio).sum(axis=1)
        chi2 = (all_observed * (ratio - 1)).sum(axis=1)
        return Discrepancy(g2.clip(0), chi2.clip(0), observed, expected)
