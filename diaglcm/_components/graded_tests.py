"""Tests with ordered grades, independent within a class, with a free chance for each grade.

The parameters are the sensitivity and the specificity at each cut-off. The solver's coordinates are
those of the *steps*: step k asks whether a subject who has reached grade k - 1 goes on to k.

    P(grade >= k | diseased) = Se_k     = product over j <= k of  theta_j
    P(grade >= k | healthy)  = 1 - Sp_k = product over j <= k of  1 - theta_j

The steps are then independent binary tests, each done only after a positive result of the one
before. So they have the likelihood and the exact M-step of `BinaryTests`, and any grade can be
empty. A *chain* is the steps of one test in one class.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from .._combinations import refuse
from .._data.distributions import Beta
from .._data.given_priors import GivenPriors
from .._jet import SECOND, VALUE, Jet
from .._messages import joined
from .._types import CLASS_NAMES, DISEASED, MISSING, POSITIVE, Array, Mask, Saved
from ..exceptions import DataError
from .binary_tests import BinaryTests
from .contract import ROUNDING, Expectation, Parameter, Scatter
from .prior import BetaPriors, Description, Prior
from .response import Chance, Rate, Response
from .terms import FLOOR, Factor, FactorTerm, ProductTerm, Term

#: The coordinate of a step that nobody reaches. It changes nothing, and is kept off the bounds so
#: that every grade beyond it has a slope again as soon as the step before it opens.
_UNREACHED = 0.5

#: How much of a start's difference between the classes is kept when the grades are evened.
_EVENED_TILT = 0.3


def _shifted(values: Array, first: float = 1.0) -> Array:
    """Along the last axis, each one's predecessor."""
    return np.concatenate([np.full_like(values[..., :1], first), values[..., :-1]], axis=-1)


@dataclass(frozen=True, eq=False)
class GradedTests(Response):
    """``rates`` runs chain by chain, each from its lowest cut-off to its highest."""

    saved_as = "graded_tests"
    feature = "graded test"
    n_starts = 48
    has_exact_em_step = True

    labels: Mapping[str, list[str]] = field(kw_only=True)  #: by test, its grades as text
    is_by_steps: bool = field(default=True, kw_only=True)  #: or else theta is the params

    # From the vector of parameters to chains, and back

    @cached_property
    def _step(self) -> Array:
        """Each parameter's place in its chain, from 0."""
        return np.array([rate.cutoff - POSITIVE for rate in self.rates])

    @cached_property
    def _chain(self) -> Array:
        return np.cumsum(self._step == 0) - 1

    @cached_property
    def _is_diseased(self) -> Mask:
        return np.array([rate.status == DISEASED for rate in self.rates])

    def _by_chain(self, values: Array, filler: float) -> Array:
        """From (..., n_params) to (..., n_chains, n_steps). Shorter chains are filled up."""
        chains = np.full((*values.shape[:-1], self._chain[-1] + 1, self._step.max() + 1), filler)
        chains[..., self._chain, self._step] = values
        return chains

    def _flat(self, chains: Array) -> Array:
        return chains[..., self._chain, self._step]

    def _as_positive(self, values: Array) -> Array:
        """From the chances of a right result to those of a positive one, or the other way."""
        return np.where(self._is_diseased, values, 1 - values)

    def _reached(self, theta: Array) -> Array:
        """P(grade >= k), by chain."""
        return self._by_chain(self._as_positive(theta), 1.0).cumprod(axis=-1)

    # Parameters and bounds

    @cached_property
    def parameters(self) -> list[Parameter]:
        """A high step that few subjects reach is vague, though its parameter is not."""
        rates = [Parameter.probability(rate.name) for rate in self.rates]
        return [
            parameter if step == 0 else replace(parameter, vague_se=np.inf)
            for parameter, step in zip(rates, self._step, strict=True)
        ]

    def to_params(self, theta: Array) -> Array:
        return self._as_positive(self._flat(self._reached(theta))) if self.is_by_steps else theta

    def to_theta(self, params: Array) -> Array:
        if not self.is_by_steps:
            return params
        reached = self._as_positive(params)
        before = self._flat(_shifted(self._by_chain(reached, 0.0)))
        # To pass a cut-off without passing the one below is inadmissible, so outside the box.
        if_unreached = np.where(abs(reached) <= ROUNDING, _UNREACHED, np.inf)
        return self._as_positive(np.divide(reached, before, out=if_unreached, where=before > 0))

    def on_user_scale(self) -> GradedTests:
        return replace(self, is_by_steps=False)

    def weighted_params(self, theta: Array, weights: Array, order: int) -> Jet:
        """With c the chances of going on, R_k = c_1 ... c_k, and T_j = v_j + c_(j+1) T_(j+1),

            the sum of v_k R_k  has the slopes  R_(j-1) T_j,

        and for i < j the second derivatives  R_(i-1) c_(i+1) ... c_(j-1) T_j.
        """
        if not self.is_by_steps:
            return super().weighted_params(theta, weights, order)
        value = (weights * self.to_params(theta)).sum(axis=-1)
        if order == VALUE:
            return Jet.constant(value)
        sign = np.where(self._is_diseased, 1.0, -1.0)
        theta, weights = np.broadcast_arrays(theta, weights)
        going_on = self._by_chain(self._as_positive(theta), 1.0)
        before = _shifted(going_on.cumprod(axis=-1))
        tails = self._by_chain(weights * sign, 0.0)
        for step in reversed(range(1, tails.shape[-1])):
            tails[..., step - 1] += going_on[..., step] * tails[..., step]
        grad = sign * self._flat(before * tails)
        if order < SECOND:
            return Jet(value, grad, None)

        hess = np.zeros((*grad.shape, grad.shape[-1]))
        others = self._flat(before)  # for each i, the product without c_i, up to j - 1
        for gap in range(1, tails.shape[-1]):
            j = np.flatnonzero(self._step >= gap)
            i = j - gap
            hess[..., i, j] = hess[..., j, i] = others[..., i] * self._flat(tails)[..., j]
            others[..., i] *= self._flat(going_on)[..., j]
        return Jet(value, grad, hess)

    def is_idle(self, theta: Array) -> Mask:
        return self._flat(_shifted(self._reached(theta))) <= 0

    def on_boundary(self, theta: Array) -> Mask:
        return super().on_boundary(theta) | self.is_idle(theta)

    def at_end_of_range(self, theta: Array) -> Mask:
        """An empty inner grade leaves two cut-offs equal, and both keep their standard errors."""
        params = self.to_params(theta)
        return (params <= 0) | (params >= 1)

    def other_edges(self, theta: Array) -> list[str]:
        is_empty = (self._step > 0) & (self.is_idle(theta) | (self._as_positive(theta) >= 1))
        rates = [rate for rate, empty in zip(self.rates, is_empty, strict=True) if empty]
        return [
            f"p_{CLASS_NAMES[rate.status]}[{rate.graded}={self._grade_below(rate)}]"
            for rate in rates
        ]

    def _grade_below(self, rate: Rate) -> str:
        return self.labels[str(rate.graded)][rate.cutoff - 1]

    # Starts

    def typical(self, theta: Array) -> Array:
        return self.to_params(theta)

    def with_typical(self, theta: Array, probabilities: Array) -> Array:
        """No cut-off can be passed by more subjects than the one below it."""
        reached = np.minimum.accumulate(self._by_chain(self._as_positive(probabilities), 0.0), -1)
        return self.to_theta(self._as_positive(self._flat(reached)))

    def starts(self, probabilities: Array, scatter: Scatter) -> Array:
        """They are taken as the steps' rates, which leaves no grade empty."""
        return probabilities

    def evened(self, theta: Array) -> Array:
        """All grades are equally likely if, with m grades above, the odds of going on are m."""
        n_above = [len(self.labels[str(rate.graded)]) - rate.cutoff for rate in self.rates]
        tilt = _EVENED_TILT * special.logit(self._as_positive(theta))
        return self._as_positive(special.expit(np.log(n_above) + tilt))

    # The likelihood

    @cached_property
    def _steps(self) -> BinaryTests:
        own = self.rows.patterns[:, [rate.column for rate in self.rates]]
        results = np.where(own >= self._step, own > self._step, MISSING).astype(np.int8)
        rates = [Rate(rate.status, rate.test, column) for column, rate in enumerate(self.rates)]
        return BinaryTests(tuple(rates)).on(replace(self.rows, patterns=results))

    def _chain_factor(self, params: Array, rates: list[Rate]) -> Factor:
        """The chance of a grade is the difference between the rates on either side of it."""
        results = self.rows.patterns[:, rates[0].column]
        cutoffs = np.array([[rate.cutoff] for rate in rates])
        signs = (results == cutoffs).astype(float) - (results == cutoffs - 1)
        at_start = results == 0
        if rates[0].status != DISEASED:
            signs = -signs
            at_start = results == len(rates)
        chance = params @ signs + (at_start | (results == MISSING))
        floored = np.maximum(chance, FLOOR)
        return Factor(np.log(floored), chance <= 0, lambda: signs / floored[:, None], _no_curvature)

    def term(self, theta: Array, order: int) -> Term:
        if self.is_by_steps:
            return self._steps.term(theta, order)
        chains = [np.flatnonzero(self._chain == chain) for chain in np.unique(self._chain)]
        terms = []
        for own in chains:
            rates = [self.rates[j] for j in own]
            terms.append(FactorTerm({rates[0].status: self._chain_factor(theta[:, own], rates)}))
        return ProductTerm(terms, [len(own) for own in chains])

    def em_step(self, theta: Array, expectation: Expectation) -> Array:
        return self._steps.em_step(theta, expectation)

    def prior(self, given: GivenPriors) -> Prior:
        """A uniform Dirichlet. With m grades above, going on is then Beta(m, 1)."""
        betas = []
        for rate in self.rates:
            if rate.name in given:
                refuse("graded test", "a prior of its own", test=repr(rate.graded))
            n_above = len(self.labels[str(rate.graded)]) - rate.cutoff
            betas.append(Beta(n_above, 1) if rate.status == DISEASED else Beta(1, n_above))
        prior = BetaPriors(betas)
        uniform = Description("uniform Dirichlet", is_default=True, is_informative=False)
        prior.descriptions = [uniform for _ in betas]
        return prior

    def draw(self, theta: Array, designs: Mapping[str, Array], chance: Chance) -> Array:
        """The grade is the number of cut-offs that are passed. Each of a chain's rates gets it."""
        is_passed = chance.uniform < self._as_positive(self.to_params(theta))
        return self._by_chain(is_passed, 0.0).sum(axis=-1)[:, self._chain].astype(np.int8)

    def check_drawable(self, theta: Array) -> None:
        reached = self._by_chain(self._as_positive(self.to_params(theta)), 0.0)
        rises = self._flat(reached > _shifted(reached) + ROUNDING).any(axis=0)
        if rises.any():
            raise DataError(
                f"{self.rates[rises.argmax()].name} would make more subjects positive than the "
                "cut-off below it does. Give sensitivities that fall, and specificities that rise."
            )

    def notes(self) -> Iterator[str]:
        tests_by_order: dict[str, list[str]] = {}
        for test, labels in self.labels.items():
            tests_by_order.setdefault(" < ".join(labels), []).append(test)
        for order, tests in tests_by_order.items():
            yield f"Grades of {joined(tests)}: {order}. Each cut-off is reported as a binary test."

    def save(self) -> Saved:
        return super().save() | {"labels": dict(self.labels)}

    @classmethod
    def restore(cls, saved: Saved) -> GradedTests:
        return cls(cls.restore_rates(saved), labels=saved["labels"])


def _no_curvature(counts: Array) -> Array:
    return np.zeros((len(counts), 1, 1))
