"""What a component gives the likelihood: its factor of each class's probability.

A subject's likelihood is f_1 + f_0, where f_1 is the probability of being diseased and having these
results, and f_0 that of being healthy and having them. Each is a product over the components.
With t = f_1 / (f_1 + f_0) the posterior probability of disease, and g_c the gradient of log f_c,

    score    = t g_1 + (1 - t) g_0
    Hessian  = t H(f_1) / f_1 + (1 - t) H(f_0) / f_0 - score score'

Between two parameters of different factors, the Hessian reduces to

    t (1 - t) d d',   where d = g_1 - g_0.

The arrays' last axis, n, runs over patterns of results; for the prevalence it runs over rows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import transpose
from .._types import DISEASED, HEALTHY, Array, Mask

#: Stands in for a probability of 0. Posteriors and slopes are then tiny and huge in step, and
#: their products are the finite limits, so that an estimate can sit exactly on 0 or 1.
FLOOR = 1e-30

#: The log that stands in for a 0 that is known, as when the reference rules a class out. It needs
#: no slope, and many tests or a large pool could outweigh the floor.
RULED_OUT = -1e6

#: In place of a derivative, or a sum, that was not asked for.
NOT_ASKED = np.empty(0)


class Evaluation(NamedTuple):
    """A log-likelihood, with its derivatives as far as they were asked for."""

    value: Array  #: (batch,)
    score: Array = NOT_ASKED  #: (batch, n_params)
    hessian: Array = NOT_ASKED  #: (batch, n_params, n_params)

    def take(self, which: int | Array) -> Evaluation:
        """Part of the batch."""
        return Evaluation(*(part[which] if len(part) else part for part in self))


class Posteriors(NamedTuple):
    """Sums of the posterior probabilities t and 1 - t over the subjects of each pattern."""

    counts: Array  #: of t and 1 - t: (batch, 2, n)
    squares: Array = NOT_ASKED  #: of t^2 and (1 - t)^2: (batch, 2, n)
    variance: Array = NOT_ASKED  #: of t (1 - t): (batch, n)

    @classmethod
    def of_known_status(cls, counts: Array) -> Posteriors:
        """The sums if each subject's status were known, so that t is 0 or 1."""
        return cls(counts, counts, np.zeros_like(counts[:, DISEASED]))


class ClassLikelihoods(NamedTuple):
    """The probability of each pattern of results, among the diseased and among the healthy."""

    log: Array  #: (batch, 2, n), with FLOOR for a factor of 0
    impossible: Mask | None  #: where the probability is really 0; None if nowhere

    @property
    def exact_log(self) -> Array:
        """The log with -inf where the probability is 0."""
        if self.impossible is None:
            return self.log
        return np.where(self.impossible, -np.inf, self.log)


def product(factors: Sequence[ClassLikelihoods]) -> ClassLikelihoods:
    log, impossible = factors[0]
    for factor in factors[1:]:
        log = log + factor.log
        if impossible is None:
            impossible = factor.impossible
        elif factor.impossible is not None:
            impossible = impossible | factor.impossible
    return ClassLikelihoods(log, impossible)


def weighted_products(left: Array, weights: Array, right: Array) -> Array:
    """The sum over n of ``weights`` times the outer product of ``left`` and ``right``.

    left, right : (batch, n_params, n)
    weights : (batch, n)
    """
    return (left * weights[:, None]) @ transpose(right)


class Term(ABC):
    """One component's factor of f_1 and f_0, at a batch of values of its own parameters."""

    likelihoods: ClassLikelihoods

    @abstractmethod
    def slopes(self, status: int) -> Array:
        """The gradient g of the log factor in one class: (batch, n_params, n)."""

    @abstractmethod
    def hessian(self, posteriors: Posteriors, between: Array) -> Array:
        """The component's own block of the Hessian: (batch, n_params, n_params).

        ``between`` holds the sum of t (1 - t) d d', and may be overwritten.
        """

    def log_ratio_slopes(self) -> Array:
        """d = g_1 - g_0: (batch, n_params, n)."""
        return self.slopes(DISEASED) - self.slopes(HEALTHY)

    def score(self, counts: Array) -> Array:
        """(batch, n_params), from the expected ``counts``: (batch, 2, n)."""
        diseased = self.slopes(DISEASED) * counts[:, DISEASED, None]
        healthy = self.slopes(HEALTHY) * counts[:, HEALTHY, None]
        return (diseased + healthy).sum(axis=-1)


class Factor(NamedTuple):
    """A factor f of one class's probability. Its derivatives are computed only when called."""

    log: Array  #: log f: (batch, n)
    impossible: Mask | bool  #: where f is really 0
    slopes: Callable[[], Array]  #: the gradient of log f: (batch, n_params, n)
    curvature: Callable[[Array], Array]  #: from counts, the sum of counts * H(f) / f


class FactorTerm(Term):
    """The term of a component that is a single `Factor` in one class, or in each."""

    def __init__(self, factors: dict[int, Factor]) -> None:
        self._factors = factors
        self._slopes: dict[int, Array] = {}
        batch, n = next(iter(factors.values())).log.shape
        log = np.zeros((batch, 2, n))
        impossible = np.zeros(log.shape, dtype=bool)
        for status, factor in factors.items():
            log[:, status] = factor.log
            impossible[:, status] = factor.impossible
        self.likelihoods = ClassLikelihoods(log, impossible)

    def slopes(self, status: int) -> Array:
        if status not in self._factors:
            return np.zeros_like(self.slopes(next(iter(self._factors))))
        if status not in self._slopes:
            self._slopes[status] = self._factors[status].slopes()
        return self._slopes[status]

    def score(self, counts: Array) -> Array:
        """A class without a factor adds nothing."""
        parts = [
            np.einsum("...pn,...n->...p", self.slopes(status), counts[:, status])
            for status in self._factors
        ]
        return sum(parts[1:], start=parts[0])

    def hessian(self, posteriors: Posteriors, between: Array) -> Array:
        """The module's formula, with score score' multiplied out.

        Written so, no two large terms cancel when a probability is near 0.
        """
        hessian = np.zeros_like(between)
        for status, factor in self._factors.items():
            slopes = self.slopes(status)
            hessian += factor.curvature(posteriors.counts[:, status])
            hessian -= weighted_products(slopes, posteriors.squares[:, status], slopes)
        if len(self._factors) == 2:
            diseased = self.slopes(DISEASED)
            cross = weighted_products(diseased, posteriors.variance, self.slopes(HEALTHY))
            hessian -= cross + transpose(cross)
        return hessian


class ProductTerm(Term):
    """The product of several components' terms. Their parameters are laid end to end."""

    def __init__(self, terms: Sequence[Term], sizes: Sequence[int]) -> None:
        self._terms = terms
        self._sizes = sizes
        self.likelihoods = product([term.likelihoods for term in terms])

    def slopes(self, status: int) -> Array:
        return np.concatenate([term.slopes(status) for term in self._terms], axis=1)

    def log_ratio_slopes(self) -> Array:
        return np.concatenate([term.log_ratio_slopes() for term in self._terms], axis=1)

    def score(self, counts: Array) -> Array:
        return np.concatenate([term.score(counts) for term in self._terms], axis=1)

    def hessian(self, posteriors: Posteriors, between: Array) -> Array:
        start = 0
        for term, size in zip(self._terms, self._sizes, strict=True):
            own = slice(start, start + size)
            between[:, own, own] = term.hessian(posteriors, between[:, own, own])
            start += size
        return between
