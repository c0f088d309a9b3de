"""One prevalence p for everyone. It is its own coordinate, so it can be exactly 0 or 1."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._data.given_priors import GivenPriors
from .._types import DISEASED, HEALTHY, PREVALENCE, Array, Saved
from .contract import Expectation, Parameter
from .logistic import start_logit
from .prevalence import Prevalence, Shift
from .prior import BetaPriors, Prior
from .terms import FLOOR, ClassLikelihoods, Posteriors, Term

#: The derivatives of p and of 1 - p.
_DIRECTIONS = np.array([1.0, -1.0])


class _ConstantTerm(Term):
    """The factors p and 1 - p."""

    def __init__(self, theta: Array, n_rows: int) -> None:
        chances = np.concatenate([theta, 1 - theta], axis=1)
        floored = np.maximum(chances, FLOOR)
        self._slopes = _DIRECTIONS / floored  #: (batch, 2)
        self._n_rows = n_rows
        impossible = chances[..., None] <= 0
        self.likelihoods = ClassLikelihoods(
            np.log(floored)[..., None].repeat(n_rows, axis=2),
            impossible.repeat(n_rows, axis=2) if impossible.any() else None,
        )

    def slopes(self, status: int) -> Array:
        return self._slopes[:, status, None, None].repeat(self._n_rows, axis=2)

    def score(self, counts: Array) -> Array:
        return (counts.sum(axis=2) * self._slopes).sum(axis=1, keepdims=True)

    def hessian(self, posteriors: Posteriors, between: Array) -> Array:
        """-(t / p - (1 - t) / (1 - p))^2, multiplied out."""
        within = (posteriors.squares.sum(axis=2) * self._slopes**2).sum(axis=1)
        across = posteriors.variance.sum(axis=1) * self._slopes.prod(axis=1)
        return -(within + 2 * across)[:, None, None]


@dataclass(frozen=True, eq=False)
class ConstantPrevalence(Prevalence):
    saved_as = "constant_prevalence"
    has_exact_em_step = True

    @cached_property
    def parameters(self) -> list[Parameter]:
        return [Parameter.probability(PREVALENCE)]

    def typical(self, theta: Array) -> Array:
        return theta

    def with_typical(self, theta: Array, probabilities: Array) -> Array:
        return probabilities

    def shifted(self, theta: Array, shift: Shift) -> Array:
        return special.expit(shift.stretch * start_logit(theta) + shift.offset)

    def term(self, theta: Array, order: int) -> Term:
        return _ConstantTerm(theta, len(self.rows))

    def em_step(self, theta: Array, expectation: Expectation) -> Array:
        """The expected share of the diseased."""
        sizes = expectation.counts.sum(axis=2)
        share = sizes[:, DISEASED] / (sizes[:, DISEASED] + sizes[:, HEALTHY])
        return share[:, None]

    def prior(self, given: GivenPriors) -> Prior:
        return BetaPriors.of(given, [PREVALENCE])

    def chance_of_disease(self, theta: Array, designs: Mapping[str, Array]) -> Array:
        return theta[:, 0]

    def save(self) -> Saved:
        return {}

    @classmethod
    def restore(cls, saved: Saved) -> ConstantPrevalence:
        return cls()
