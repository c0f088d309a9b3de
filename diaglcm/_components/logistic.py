"""What the components share whose probability is logistic in covariates: p = expit(x beta).

The solver sees a whitened design, x R^-1, whose columns are orthonormal over the subjects. Its
coordinates are theta = R beta, so that the units and the centring of a covariate do not matter.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np
from scipy import special

from .._arrays import cross_products
from .._data.given_priors import GivenPriors
from .._data.whitening import redundant_columns, whitener
from .._jet import FIRST, SECOND, Jet
from .._types import Array, Mask, Saved
from .contract import Component, Parameter, Scatter
from .formula_prior import Formula, formula_prior
from .prior import Prior
from .terms import Factor

Self = TypeVar("Self", bound="Logistic")

#: A start keeps its probability this far from 0 and 1, where the likelihood has no slope.
START_MARGIN = 0.01

#: A probability is as good as 0 or 1 if it expects fewer exceptions than this among like subjects.
_NO_EXCEPTIONS = 0.01


def start_logit(probability: Array) -> Array:
    return special.logit(probability.clip(START_MARGIN, 1 - START_MARGIN))


def logistic_factor(theta: Array, design: Array, signs: Array, offset: float = 0.0) -> Factor:
    """f = expit(sign * (x theta + offset)), or 1 where the sign is 0.

    With q = 1 - f, the gradient of log f is sign * q x, and H(f) / f is q (2q - 1) x x'.

    theta : (batch, n_terms)
    design : (n, n_terms)
    signs : (n,)
    """
    logit = (theta @ design.T + offset) * signs
    is_seen = signs != 0
    q = special.expit(-logit) * is_seen

    def slopes() -> Array:
        return (q * signs)[:, None] * design.T

    def curvature(counts: Array) -> Array:
        bend = counts * q * (2 * q - 1)
        return cross_products(design, bend)

    return Factor(special.log_expit(logit) * is_seen, False, slopes, curvature)


class RowProbabilities:
    """A logistic probability at every row of a design, for a batch of coefficients.

    With ``complement``, it is 1 - p. Derivatives are in the component's own theta.
    """

    def __init__(self, theta: Array, design: Array, complement: bool) -> None:
        self._design = design
        self._sign = -1 if complement else 1
        self.value = special.expit(self._sign * theta @ design.T)  #: (batch, n_rows)

    @cached_property
    def _slope(self) -> Array:
        return self._sign * self.value * (1 - self.value)

    def gradients(self) -> Array:
        """(batch, n_terms, n_rows)"""
        return self._slope[:, None] * self._design.T

    def total(self, weights: Array, order: int) -> Jet:
        """The weighted sum over the rows. ``weights`` is (n_rows,) or (batch, n_rows)."""
        value = np.einsum("...n,...n->...", weights, self.value)
        grad = np.empty((len(value), 0))
        hess = None
        if order >= FIRST:
            weighted_slope = weights * self._slope
            grad = weighted_slope @ self._design
        if order == SECOND:
            bend = weighted_slope * self._sign * (1 - 2 * self.value)
            hess = cross_products(self._design, bend)
        return Jet(value, grad, hess)


class AtRows(Protocol):
    """A probability at every row of a design, as in `RowProbabilities`."""

    value: Array

    def gradients(self) -> Array: ...

    def total(self, weights: Array, order: int) -> Jet: ...


class Curve(Protocol):
    """A component whose probability varies with covariates, as that of a `Logistic` does."""

    def logit(self, theta: Array, design: Array, order: int) -> Jet: ...

    def at_rows(self, theta: Array, design: Array, complement: bool = False) -> AtRows: ...


@dataclass(frozen=True, eq=False)
class Logistic(Component):
    """A component with one probability, which has a formula."""

    terms: tuple[str, ...] = field(kw_only=True)  #: the names of the design's columns
    root: Array = field(kw_only=True)  #: R, upper triangular: R'R is the mean of x x'
    is_whitened: bool = field(default=True, kw_only=True)

    @property
    @abstractmethod
    def probability(self) -> str:
        """The name of the probability."""

    @abstractmethod
    def name_of(self, term: str) -> str:
        """The public name of one of the formula's terms or coefficients."""

    @cached_property
    def parameters(self) -> list[Parameter]:
        return [Parameter.coefficient(self.name_of(term), self.probability) for term in self.terms]

    @cached_property
    def _whitener(self) -> Array:
        return whitener(self.root)

    @cached_property
    def _colourer(self) -> Array:
        """The inverse of the whitener. A rank-deficient design is not whitened."""
        return np.eye(len(self.terms)) if redundant_columns(self.root).any() else self.root

    @cached_property
    def design(self) -> Array:
        whitened = self.rows.designs[self.probability]
        return whitened if self.is_whitened else whitened @ self._colourer

    @cached_property
    def centre(self) -> Array:
        """The mean of the whitened design: the coefficients nearest to a logit of 1 for all."""
        weights = self.rows.weights_of(self.probability)
        return weights @ self.design / weights.sum()

    @property
    def origin(self) -> Array:
        """Coefficients at which the likelihood has a good slope: as a rule, a logit of 0."""
        return np.zeros(len(self.terms))

    def _saturating_logit(self, squared_length: Array) -> Array:
        """N / |x|^2 counts the subjects who are like a row's: for a factor, its level's size."""
        like_subjects = self.n_subjects / np.maximum(squared_length, 1)
        return np.log(like_subjects / _NO_EXCEPTIONS)

    @cached_property
    def n_subjects(self) -> float:
        return float(self.rows.weights.sum())

    @cached_property
    def _largest_entries(self) -> Array:
        return np.maximum(self.design.max(axis=0), -self.design.min(axis=0))

    def may_saturate(self, theta: Array) -> Mask:
        """Whether any row could be saturated, by a bound that needs no pass over the rows."""
        largest = self._largest_entries
        return abs(theta) @ largest > self._saturating_logit(largest @ largest)

    def is_saturated(self, theta: Array) -> Mask:
        """Whether the probability is as good as 0 or 1 in each line of the design."""
        squared_lengths = np.einsum("nk,nk->n", self.design, self.design)
        return abs(theta @ self.design.T) > self._saturating_logit(squared_lengths)

    def to_params(self, theta: Array) -> Array:
        return theta @ self._whitener.T

    def to_theta(self, params: Array) -> Array:
        return params @ self._colourer.T

    def weighted_params(self, theta: Array, weights: Array, order: int) -> Jet:
        return Jet.dot(theta, weights @ self._whitener, order)

    def on_user_scale(self: Self) -> Self:
        return replace(self, is_whitened=False)

    def typical(self, theta: Array) -> Array:
        return special.expit(theta @ self.centre)[:, None]

    def with_typical(self, theta: Array, probabilities: Array) -> Array:
        return start_logit(probabilities) * self.centre

    def starts(self, probabilities: Array, scatter: Scatter) -> Array:
        return super().starts(probabilities, scatter) + scatter.normal

    def prior(self, given: GivenPriors) -> Prior:
        names = [self.name_of(term) for term in self.terms]
        occupied = self.design[self.rows.weights_of(self.probability) > 0]
        formula = Formula(self.probability, names, self._whitener, occupied, self.centre)
        return formula_prior(formula, given)

    def logit(self, theta: Array, design: Array, order: int) -> Jet:
        """The logit of the probability at each line of ``design``; ``theta`` broadcasts."""
        return Jet.dot(theta, design, order)

    def at_rows(self, theta: Array, design: Array, complement: bool = False) -> RowProbabilities:
        return RowProbabilities(theta, design, complement)

    def save_formula(self) -> Saved:
        return {"terms": list(self.terms), "root": self.root}
