"""Binary tests that are independent within a class, each with a constant rate.

    P(results | class) = product over the tests done of  r  if right,  1 - r  if wrong

All such rates of a model are one component, so that a thousand tests cost a few matrix products.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import DISEASED, HEALTHY, Array, Saved
from .constant_rates import ConstantRates, Outcomes
from .response import Chance
from .terms import FLOOR, ClassLikelihoods, Posteriors, Term, product


class _IndependentTerm(Term):
    """``rates`` is (batch, n_rates). ``known`` is the factor of rates that are no parameters."""

    def __init__(self, rates: Array, outcomes: Outcomes, known: ClassLikelihoods | None) -> None:
        self._outcomes = outcomes
        self._p_right = np.maximum(rates, FLOOR)
        self._p_wrong = np.maximum(1 - rates, FLOOR)
        log = outcomes.add_by_class(np.log(self._p_right), np.log(self._p_wrong))
        never_right = rates <= 0
        never_wrong = rates >= 1
        impossible = None
        if never_right.any() or never_wrong.any():
            impossible = outcomes.add_by_class(never_right, never_wrong) > 0
        self.likelihoods = ClassLikelihoods(log, impossible)
        if known is not None:
            log, impossible = product([self.likelihoods, known])
            if impossible is not None:  # the known factor has one line for the whole batch
                impossible = np.broadcast_to(impossible, log.shape)
            self.likelihoods = ClassLikelihoods(log, impossible)

    def _slopes_times(self, factor: Array) -> Array:
        """d log P / dr is 1 / r after a right result, and -1 / (1 - r) after a wrong one."""
        if_right = (factor / self._p_right)[..., None]
        if_wrong = (factor / self._p_wrong)[..., None]
        return self._outcomes.right * if_right - self._outcomes.wrong * if_wrong

    def slopes(self, status: int) -> Array:
        return self._slopes_times(self._outcomes.in_class[status])

    def log_ratio_slopes(self) -> Array:
        in_class = self._outcomes.in_class
        return self._slopes_times(in_class[DISEASED] - in_class[HEALTHY])

    def score(self, counts: Array) -> Array:
        right, wrong = self._outcomes.tabulate(counts)
        return right / self._p_right - wrong / self._p_wrong

    def hessian(self, posteriors: Posteriors, between: Array) -> Array:
        """Each rate is a factor of its own, and linear, so the diagonal is -(t g)^2."""
        right, wrong = self._outcomes.tabulate(posteriors.squares)
        diagonal = np.arange(right.shape[1])
        between[:, diagonal, diagonal] = -right / self._p_right**2 - wrong / self._p_wrong**2
        return between


@dataclass(frozen=True, eq=False)
class BinaryTests(ConstantRates):
    """Sensitivities and specificities that are free, known or validated."""

    saved_as = "binary_tests"
    has_exact_em_step = True

    @cached_property
    def _known_factor(self) -> ClassLikelihoods | None:
        known = [rate for rate in self.rates if rate.stated.known is not None]
        if not known:
            return None
        values = np.array([[rate.stated.known for rate in known]])
        return _IndependentTerm(values, Outcomes(known, self.rows.patterns), None).likelihoods

    def term(self, theta: Array, order: int) -> Term:
        return _IndependentTerm(theta, self.outcomes, self._known_factor)

    def draw(self, theta: Array, designs: Mapping[str, Array], chance: Chance) -> Array:
        return self.results(chance.uniform < self.typical(theta))

    @classmethod
    def restore(cls, saved: Saved) -> BinaryTests:
        return cls(cls.restore_rates(saved))
