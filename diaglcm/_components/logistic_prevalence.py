"""A prevalence that is logistic in covariates: p = expit(x beta)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import CACHE_CELLS, batches
from .._jet import FIRST, SECOND, VALUE
from .._types import DISEASED, HEALTHY, PREVALENCE, Array, Saved
from .contract import Expectation, Lookup
from .logistic import Logistic, logistic_factor
from .prevalence import Mixed, Prevalence, Shift, rule_out
from .terms import Evaluation, FactorTerm, Posteriors, Term

#: The odds stay finite up to this logit, far beyond where p is 0 or 1 in floating point.
_MAX_LOGIT = 300.0

#: A whitened coefficient beyond this leaves the likelihood almost no slope to climb.
MAX_START_COEFFICIENT = 4.0

#: The most that a whitened coefficient moves in one approximate EM step.
_MAX_EM_STEP = 1.0


class _Block(NamedTuple):
    """A run of rows that fits the cache. Rows are sorted by pattern."""

    rows: slice
    x: Array  #: their design, transposed: (n_terms, n_rows)
    patterns: slice
    starts: Array  #: where in the run each of those patterns starts
    lengths: Array  #: and how many rows it has there

    def by_row(self, by_pattern: Array) -> Array:
        return by_pattern[:, self.patterns].repeat(self.lengths, axis=1)

    def by_pattern(self, by_row: Array) -> Array:
        return np.add.reduceat(by_row, self.starts, axis=-1)


class _RowPass:
    """The sums of `Prevalence.mix`, added up block by block with one exponential a row.

    With o the odds of disease, and L_1 and L_0 the class likelihoods, a row of w subjects has

        log-likelihood   w log((o L_1 + L_0) / (1 + o))
        posterior        t = o L_1 / (o L_1 + L_0)
        score            w (t - p) x
        Hessian          w (t (1 - t) - p (1 - p)) x x'
    """

    def __init__(self, theta: Array, likelihoods: Array, order: int) -> None:
        self._theta = theta
        self._likelihoods = likelihoods  #: (batch, 2, n_patterns)
        self._order = order
        batch, n_terms = theta.shape
        n_patterns = likelihoods.shape[2]
        self.value = np.zeros(batch)
        self.score = np.zeros((batch, n_terms))
        self.hessian = np.zeros((batch, n_terms, n_terms))
        self.counts = np.zeros((batch, 2, n_patterns))
        self.squares = np.zeros((batch, 2, n_patterns))
        self.variance = np.zeros((batch, n_patterns))
        self.cross = np.zeros((batch, n_terms, n_patterns))

    def add(self, block: _Block, part: slice, weights: Array) -> None:
        """Add one block of rows, for one ``part`` of the batch."""
        x = block.x
        odds = np.exp((self._theta[part] @ x).clip(-_MAX_LOGIT, _MAX_LOGIT))
        one_plus_odds = 1 + odds
        diseased = odds * block.by_row(self._likelihoods[part, DISEASED])
        healthy = block.by_row(self._likelihoods[part, HEALTHY])
        total = diseased + healthy
        self.value[part] += np.einsum("...n,...n->...", weights, np.log(total / one_plus_odds))
        if self._order == VALUE:
            return

        t_diseased = diseased / total
        t_healthy = healthy / total
        n_diseased = weights * t_diseased
        n_healthy = weights * t_healthy
        prior_diseased = weights * (odds / one_plus_odds)
        self.score[part] += (n_diseased - prior_diseased) @ x.T
        if self._order == FIRST:
            self.counts[part, DISEASED, block.patterns] += block.by_pattern(n_diseased)
            self.counts[part, HEALTHY, block.patterns] += block.by_pattern(n_healthy)
            return

        variance = n_diseased * t_healthy
        self.squares[part, DISEASED, block.patterns] += block.by_pattern(n_diseased * t_diseased)
        self.squares[part, HEALTHY, block.patterns] += block.by_pattern(n_healthy * t_healthy)
        self.variance[part, block.patterns] += block.by_pattern(variance)
        self.cross[part, :, block.patterns] += block.by_pattern(variance[:, None] * x)
        prior_variance = prior_diseased / one_plus_odds
        bent = (variance - prior_variance)[:, None] * x
        # One large product is faster than a stack of small ones.
        stacked = bent.reshape(-1, x.shape[1]) @ x.T
        self.hessian[part] += stacked.reshape(-1, len(x), len(x))


@dataclass(frozen=True, eq=False)
class LogisticPrevalence(Logistic, Prevalence):
    saved_as = "logistic_prevalence"

    @property
    def probability(self) -> str:
        return PREVALENCE

    @property
    def regression(self) -> Logistic:
        return self

    def name_of(self, term: str) -> str:
        return term

    def mirror(self, theta: Array, swapped: Array, lookup: Lookup) -> Array:
        return -theta

    def shifted(self, theta: Array, shift: Shift) -> Array:
        theta = theta.clip(-MAX_START_COEFFICIENT, MAX_START_COEFFICIENT)
        mean_logit = theta @ self.centre[:, None]
        slopes = theta - mean_logit * self.centre
        new_mean = shift.stretch * mean_logit + shift.offset
        return new_mean * self.centre + shift.steepen * slopes

    def term(self, theta: Array, order: int) -> Term:
        ones = np.ones(len(self.rows))
        diseased = logistic_factor(theta, self.design, ones)
        healthy = logistic_factor(theta, self.design, -ones)
        return FactorTerm({DISEASED: diseased, HEALTHY: healthy})

    @cached_property
    def _blocks(self) -> list[_Block]:
        pattern = self.rows.pattern
        edges = np.append(self._pattern_starts, len(pattern))
        blocks = []
        for rows in batches(len(pattern), CACHE_CELLS):
            patterns = slice(pattern[rows.start], pattern[rows.stop - 1] + 1)
            own_edges = edges[patterns.start : patterns.stop + 1]
            own_edges = own_edges.clip(rows.start, rows.stop) - rows.start
            x = self.design.T[:, rows]
            blocks.append(_Block(rows, x, patterns, own_edges[:-1], np.diff(own_edges)))
        return blocks

    def mix(self, theta: Array, responses: Term, weights: Array, order: int) -> Mixed:
        classes = responses.likelihoods
        # Dividing by the larger class likelihood keeps many tests from underflowing.
        peak = np.maximum(classes.log[:, DISEASED], classes.log[:, HEALTHY])
        sums = _RowPass(theta, np.exp(classes.log - peak[:, None]), order)
        for block in self._blocks:
            for part in batches(len(theta), CACHE_CELLS // block.x.shape[1]):
                own = weights[block.rows] if weights.ndim == 1 else weights[part, block.rows]
                sums.add(block, part, own)

        counts = sums.squares + sums.variance[:, None] if order == SECOND else sums.counts
        if order == VALUE:
            subjects = self.by_pattern(weights)
        else:
            subjects = counts[:, DISEASED] + counts[:, HEALTHY]
        value = sums.value + (subjects * peak).sum(axis=1)
        value = rule_out(value, classes.impossible, subjects)
        if order == VALUE:
            return Mixed(Evaluation(value))
        if order == FIRST:
            return Mixed(Evaluation(value, sums.score), Posteriors(counts))
        posteriors = Posteriors(counts, sums.squares, sums.variance)
        return Mixed(Evaluation(value, sums.score, sums.hessian), posteriors, sums.cross)

    def em_step(self, theta: Array, expectation: Expectation) -> Array:
        """One scoring step. Whitening makes the information about n p (1 - p) times I."""
        sizes = expectation.counts.sum(axis=2)
        information = sizes.prod(axis=1) / sizes.sum(axis=1) + 1
        step = expectation.prevalence_score / information[:, None]
        return theta + step.clip(-_MAX_EM_STEP, _MAX_EM_STEP)

    def chance_of_disease(self, theta: Array, designs: Mapping[str, Array]) -> Array:
        return special.expit(self.logit(theta, designs[PREVALENCE], VALUE).value)

    def save(self) -> Saved:
        return self.save_formula()

    @classmethod
    def restore(cls, saved: Saved) -> LogisticPrevalence:
        return cls(terms=tuple(saved["terms"]), root=saved["root"])
