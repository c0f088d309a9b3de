"""A sensitivity or a specificity that is logistic in covariates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._jet import VALUE
from .._types import OTHER_STATUS, Array, Saved, rate_name
from .contract import Lookup
from .logistic import Logistic, logistic_factor
from .response import Chance, Rate, Response
from .terms import FactorTerm, Term


@dataclass(frozen=True, eq=False)
class RateFormula(Logistic, Response):
    """P(right | class, x) = expit(x beta), for one test in one class."""

    saved_as = "rate_formula"
    feature = "rate formula"
    n_starts = 24

    @property
    def rate(self) -> Rate:
        return self.rates[0]

    @property
    def probability(self) -> str:
        return self.rate.name

    @property
    def regression(self) -> Logistic:
        return self

    def name_of(self, term: str) -> str:
        return f"{self.probability}:{term}"

    @cached_property
    def _signs(self) -> Array:
        return self.rate.signs(self.rows.patterns)

    def term(self, theta: Array, order: int) -> Term:
        return FactorTerm({self.rate.status: logistic_factor(theta, self.design, self._signs)})

    def mirror(self, theta: Array, swapped: Array, lookup: Lookup) -> Array:
        """Being right in one class is being wrong in the other, so the coefficients change sign."""
        other_rate = rate_name(OTHER_STATUS[self.rate.status], self.rate.test)
        found = [lookup(f"{other_rate}:{term}") for term in self.terms]
        twins = [coefficient for coefficient in found if coefficient is not None]
        if len(twins) < len(self.terms):
            return self.with_typical(theta, swapped)
        return -np.stack(twins, axis=1)

    def draw(self, theta: Array, designs: Mapping[str, Array], chance: Chance) -> Array:
        rate = self.logit(theta, designs[self.probability], VALUE).expit().value
        return self.results(chance.uniform < rate[:, None])

    def save(self) -> Saved:
        return super().save() | self.save_formula()

    @classmethod
    def restore(cls, saved: Saved) -> RateFormula:
        return cls(cls.restore_rates(saved), terms=tuple(saved["terms"]), root=saved["root"])
