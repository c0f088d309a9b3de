"""What the components share whose rates are the same for every subject."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import TINY
from .._data.given_priors import GivenPriors
from .._types import STATUSES, Array, Mask
from .contract import Expectation, Parameter
from .prior import BetaPriors, Prior
from .response import Rate, Response


class Outcomes:
    """Which patterns hold a right result, and which a wrong one, for each of some rates."""

    def __init__(self, rates: list[Rate], patterns: Array) -> None:
        signs = np.array([rate.signs(patterns) for rate in rates])
        signs = signs.reshape(len(rates), len(patterns))
        self.right = (signs > 0).astype(float)  #: (n_rates, n_patterns)
        self.wrong = (signs < 0).astype(float)
        self.status = np.array([rate.status for rate in rates], dtype=int)
        self.in_class = np.equal.outer(STATUSES, self.status).astype(float)  #: (2, n_rates)

    def add_by_class(self, if_right: Array, if_wrong: Array) -> Array:
        """For each class and pattern, add up one value for each result seen.

        if_right, if_wrong : (batch, n_rates)
        Returns (batch, 2, n_patterns).
        """
        batch, n_rates = if_right.shape
        right = (if_right[:, None] * self.in_class).reshape(2 * batch, n_rates)
        wrong = (if_wrong[:, None] * self.in_class).reshape(2 * batch, n_rates)
        total = right @ self.right + wrong @ self.wrong
        return total.reshape(batch, 2, self.right.shape[1])

    def tabulate(self, counts: Array) -> tuple[Array, Array]:
        """How many subjects of each rate's class had a right result, and how many a wrong one.

        counts : (batch, 2, n_patterns)
        Returns two of (batch, n_rates).
        """
        n_rates, n_patterns = self.right.shape
        shape = (len(counts), 2, n_rates)
        flat = counts.reshape(-1, n_patterns)
        own_class = (slice(None), self.status, np.arange(n_rates))
        right = (flat @ self.right.T).reshape(shape)
        wrong = (flat @ self.wrong.T).reshape(shape)
        return right[own_class], wrong[own_class]


@dataclass(frozen=True, eq=False)
class ConstantRates(Response):
    """Each rate is known, or is a parameter. Those that are come first among the parameters."""

    @cached_property
    def is_free(self) -> Mask:
        return np.array([rate.stated.known is None for rate in self.rates])

    @cached_property
    def free_rates(self) -> list[Rate]:
        return [rate for rate in self.rates if rate.stated.known is None]

    @property
    def n_free(self) -> int:
        return len(self.free_rates)

    @cached_property
    def outcomes(self) -> Outcomes:
        """Those of the free rates."""
        return Outcomes(self.free_rates, self.rows.patterns)

    @cached_property
    def _known_values(self) -> Array:
        return np.array([rate.stated.known or 0.0 for rate in self.rates])

    @cached_property
    def parameters(self) -> list[Parameter]:
        return [Parameter.probability(rate.name) for rate in self.free_rates]

    @cached_property
    def validation_counts(self) -> dict[str, tuple[float, float]]:
        counts = {rate.name: rate.stated.validation_counts for rate in self.rates}
        return {name: study for name, study in counts.items() if study}

    def free_rates_at(self, theta: Array) -> Array:
        """By default each is its own coordinate."""
        return theta[:, : self.n_free]

    def typical(self, theta: Array) -> Array:
        rates = np.empty((len(theta), len(self.rates)))
        rates[:] = self._known_values
        rates[:, self.is_free] = self.free_rates_at(theta)
        return rates

    def with_typical(self, theta: Array, probabilities: Array) -> Array:
        return self.with_free_rates(theta, probabilities[:, self.is_free])

    def with_free_rates(self, theta: Array, rates: Array) -> Array:
        return np.concatenate([rates, theta[:, self.n_free :]], axis=1)

    def priors_of_rates(self, given: GivenPriors) -> BetaPriors:
        """Uniform by default, so that validation counts (c, n) amount to Beta(c + 1, n - c + 1)."""
        return BetaPriors.of(given, [rate.name for rate in self.free_rates])

    def prior(self, given: GivenPriors) -> Prior:
        return self.priors_of_rates(given)

    def em_step(self, theta: Array, expectation: Expectation) -> Array:
        """Set each rate to its share of right results, those of a validation study included."""
        right, wrong = self.outcomes.tabulate(expectation.counts)
        for j, rate in enumerate(self.free_rates if self.validation_counts else []):
            if rate.name in self.validation_counts:
                study = expectation.validation_counts[rate.name]
                right[:, j] += study[..., 0]
                wrong[:, j] += study[..., 1]
        total = right + wrong
        shares = right / np.maximum(total, TINY)
        unchanged = self.free_rates_at(theta)
        return self.with_free_rates(theta, np.where(total > 0, shares, unchanged))
