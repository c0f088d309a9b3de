"""Observed and expected counts in a table of results by groups of covariates.

Cells and outcomes are defined in `saturated`. Who got which test may depend on the results, so the
model alone does not say how many subjects a cell should hold. The saturated model fits the observed
count O exactly, and the two share the chance that just those tests were done. Hence

    E(cell) = O(cell) P(cell | fit) / P(cell | saturated model)

and G^2 = 2 sum O log(O / E) is twice the gap between the two log-likelihoods. With no results
missing, E is the usual sum over the group's subjects of P(cell | x). With a random effect,
x includes the effect of the subject's own herd, as the data estimate it.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import MEMORY_CELLS, TINY, adder, batches
from .._components.mixture import Mixture
from .._data.rows import Rows, distinct_rows
from .._jet import VALUE
from .._likelihood.likelihood import Likelihood
from .._types import DISEASED, HEALTHY, MISSING, PREVALENCE, Array
from .grouping import Grouping, Split, count_patterns
from .replicas import validation_probabilities
from .saturated import Completions, Patterns, complete, likelihood_ratios

#: Up to so many patterns of results, every outcome is listed. Simulated studies can then share one
#: table. That is five binary tests, or three with a few grades.
FEW_PATTERNS = 50

#: The relative precision of a G^2 that is reported, and of one that is only compared.
PRECISE = 1e-11
ROUGH = 1e-6


def class_probabilities(
    mixture: Mixture, theta: Array, results: Array, designs: dict[str, Array]
) -> Array:
    """P(results | class, x), with ``designs`` for the rates' formulas: (batch, 2, n)."""
    each = np.arange(len(results))
    rows = Rows(results, designs, pattern=each, weights=np.ones(len(results)), inverse=each)
    return np.exp(mixture.on(rows).response_term(theta, VALUE).likelihoods.log)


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
    expected: Array  #: (batch, n_cells); of use only where somebody was observed


class _Batch(NamedTuple):
    """Data sets of the same rows, each with its own parameters."""

    theta: Array  #: (batch, n_params)
    weights: Array  #: (batch, n_rows)
    prevalence: Array  #: (batch, n_rows), or (batch, 1) without covariates
    class_sizes: Array  #: the diseased and the healthy that it predicts: (batch, 2, n_subtotals)
    observed: Array  #: (batch, n_cells)


class Cells:
    """The cells of a likelihood's rows.

    limit : with more completions than this, it raises `TooManyCompletions`
    """

    def __init__(self, likelihood: Likelihood, grouping: Grouping, limit: float = np.inf) -> None:
        self._likelihood = likelihood
        self._grouping = grouping
        rows = likelihood.rows

        # Rows are first added up by their pattern and group. These subtotals are few, even when the
        # rows are many.
        keys = grouping.group * len(rows.patterns) + rows.pattern
        self._subtotal_of_row, examples = distinct_rows([], within=keys)
        pattern = rows.pattern[examples]
        self._subtotals = Patterns(grouping.group[examples], rows.patterns[pattern])
        self._rate_designs = {
            name: design[pattern] for name, design in rows.designs.items() if name != PREVALENCE
        }
        self.seen, self._cell_of_subtotal = self._subtotals.distinct()

        self._completions = None
        if (rows.patterns == MISSING).any():
            mixture = likelihood.mixture
            in_full = count_patterns(mixture) <= FEW_PATTERNS
            self._completions = complete(self.seen, mixture.n_grades, in_full=in_full, limit=limit)

    def _by_subtotal(self, by_row: Array) -> Array:
        """From (batch, n_rows) to (batch, n_subtotals)."""
        return np.array([np.bincount(self._subtotal_of_row, values) for values in by_row])

    def _by_class(self, weights: Array, prevalence: Array, totals: Array) -> Array:
        """Subtotals of w p and of w (1 - p), given the ``totals`` of w: (batch, 2, n_subtotals)."""
        diseased = self._by_subtotal(weights * prevalence)
        healthy = totals - diseased
        return np.stack([diseased, healthy.clip(0)], axis=1)

    def _batch(self, theta: Array, weights: Array) -> _Batch:
        prevalence = self._likelihood.fitted_prevalence(theta)
        subjects = self._by_subtotal(weights)
        class_sizes = self._by_class(weights, prevalence, subjects)
        observed = subjects @ adder(self._cell_of_subtotal, self.seen.size)
        return _Batch(theta, weights, prevalence, class_sizes, observed)

    def _predict(self, theta: Array, sizes: Array, group: Array, wanted: Patterns) -> Array:
        """For each wanted pattern, the sum over its group of size * P(pattern | class, x).

        A stratum holds the subjects of one group who share their covariates of accuracy, and so
        share P(results | class, x). Each stratum adds to each pattern of its group.

        sizes : (batch, 2, n_subtotals)
        group : (n_subtotals,)
        Returns (batch, n_wanted).
        """
        mixture = self._likelihood.mixture
        designs = self._rate_designs
        stratum_of_subtotal, examples = distinct_rows(list(designs.values()), within=group)
        by_stratum = sizes.reshape(-1, len(group)) @ adder(stratum_of_subtotal, len(examples))
        class_sizes = by_stratum.reshape(len(theta), 2, len(examples))

        strata, patterns = _equal_pairs(group[examples], wanted.group)
        numbers_per_pair = max(2 * len(theta), mixture.size, len(mixture.rates)) * mixture.n_nodes
        predicted = np.zeros((len(theta), wanted.size))
        for part in batches(len(strata), MEMORY_CELLS // numbers_per_pair):
            stratum = strata[part]
            pattern = patterns[part]
            covariates = {name: design[examples[stratum]] for name, design in designs.items()}
            chances = class_probabilities(mixture, theta, wanted.results[pattern], covariates)
            subjects = (class_sizes[..., stratum] * chances).sum(axis=1)
            predicted += subjects @ adder(pattern, wanted.size)
        return predicted

    def _if_all_tested(self, batch: _Batch, wanted: Patterns) -> Array:
        """How many would show each pattern, if its whole group had had its tests: (batch, n)."""
        return self._predict(batch.theta, batch.class_sizes, self._subtotals.group, wanted)

    def _imputed(self, batch: _Batch, completions: Completions) -> Array:
        """The sum over a cell's subjects of P(outcome | x) / P(cell | x): (batch, n_pairs)."""
        mixture = self._likelihood.mixture
        own_results = self._subtotals.results
        in_class = class_probabilities(mixture, batch.theta, own_results, self._rate_designs)
        if_diseased = in_class[:, DISEASED].take(self._subtotal_of_row, axis=1)
        if_healthy = in_class[:, HEALTHY].take(self._subtotal_of_row, axis=1)
        chance_of_cell = batch.prevalence * if_diseased + (1 - batch.prevalence) * if_healthy
        weights = batch.weights / np.maximum(chance_of_cell, TINY)
        sizes = self._by_class(weights, batch.prevalence, self._by_subtotal(weights))
        wanted = Patterns(completions.cell, completions.outcomes.results[completions.outcome])
        return self._predict(batch.theta, sizes, self._cell_of_subtotal, wanted)

    def _factors(self, batch: _Batch, completions: Completions) -> Array:
        """The a(cell, outcome) of `likelihood_ratios`: (batch, n_pairs).

            a = mean over the cell's subjects of P(outcome | cell, x)
                / sum over the group's subjects of P(outcome | x)

        Each subject's own covariates complete their results, so that who was tested may depend on
        a covariate that the table pools. In a stratum of size n, all share x: a = 1 / (n P(cell)).
        """
        if self._grouping.split is Split.STRATA:
            predicted = self._if_all_tested(batch, self.seen)
            return 1 / np.maximum(predicted[:, completions.cell], TINY)
        imputed = self._imputed(batch, completions)
        chances = imputed / np.maximum(batch.observed[:, completions.cell], TINY)
        predicted = self._if_all_tested(batch, completions.outcomes)
        return chances / np.maximum(predicted[:, completions.outcome], TINY)

    def _expected(self, batch: _Batch, tolerance: float) -> Array:
        if self._completions is None:
            return self._if_all_tested(batch, self.seen)
        factors = self._factors(batch, self._completions)
        ratios = likelihood_ratios(self._completions, factors, batch.observed, tolerance)
        return batch.observed / ratios

    def discrepancy(self, theta: Array, weights: Array, tolerance: float = PRECISE) -> Discrepancy:
        """G^2 = 2 sum O log(O / E) and X^2 = sum O (O / E - 1).

        The sums run over the cells, and over the right and wrong results of validation studies.
        As O and E have the same total, X^2 is Pearson's sum of (O - E)^2 / E.

        theta : (batch, n_params)
        weights : (batch, n_weights)
        """
        likelihood = self._likelihood
        row_weights, validation_observed = np.hsplit(weights, [len(likelihood.rows)])
        batch = self._batch(theta, row_weights)
        observed = batch.observed
        expected = self._expected(batch, tolerance)
        study_sizes = likelihood.validation.sum(axis=1, keepdims=True)
        validation_expected = study_sizes * validation_probabilities(likelihood.mixture, theta)

        all_observed = np.hstack([observed, validation_observed])
        all_expected = np.hstack([expected, validation_expected.reshape(len(theta), -1)])
        ratio = all_observed / np.maximum(all_expected, TINY)
        g2 = 2 * special.xlogy(all_observed, ratio).sum(axis=1)
        chi2 = (all_observed * (ratio - 1)).sum(axis=1)
        return Discrepancy(g2.clip(0), chi2.clip(0), observed, expected)

    def unseen(self, theta: Array, found: Discrepancy) -> tuple[Patterns, Array]:
        """The outcomes that nobody showed, and the subjects that the fit still expects of each.

        That is the outcome's count if all had been tested, less its part in the expected counts of
        the incomplete cells. So the expected counts add up to the subjects.

        theta : (n_params,)
        found : the discrepancy of the likelihood's own data, without the batch axis
        """
        batch = self._batch(theta[None], self._likelihood.rows.weights[None])
        n_grades = self._likelihood.mixture.n_grades
        results = np.array(list(itertools.product(*map(range, n_grades))), np.int8)
        n_groups = self._grouping.n_groups
        group = np.repeat(np.arange(n_groups), len(results))
        every = Patterns(group, np.tile(results, (n_groups, 1)))
        (expected,) = self._if_all_tested(batch, every)

        completions = complete(self.seen, n_grades, in_full=True)
        number = np.ravel_multi_index(tuple(completions.outcomes.results.T), tuple(n_grades))
        position = (completions.outcomes.group * len(results) + number)[completions.outcome]
        (imputed,) = self._imputed(batch, completions)
        accounted_for = imputed * (found.expected / found.observed)[completions.cell]
        expected -= np.bincount(position, accounted_for, every.size)

        is_complete = (self.seen.results != MISSING).all(axis=1)
        unseen = np.setdiff1d(np.arange(every.size), position[is_complete[completions.cell]])
        return every.take(unseen), expected[unseen].clip(0)
