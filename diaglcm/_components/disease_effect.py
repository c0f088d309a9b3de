"""Verification that depends on disease (Kosinski and Barnhart 2003).

    logit P(verified | class, x) = x gamma + delta   among the diseased
                                   x gamma           among the healthy

where x holds results and covariates, and delta is the *disease effect*. At delta = 0 the factor is
the same in both classes, and the other parameters are as they would be without it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._data.given_priors import GivenPriors
from .._data.rows import Rows
from .._data.selection import VERIFICATION
from .._jet import Jet
from .._messages import Concern
from .._types import DISEASED, HEALTHY, MISSING, Array, Mask, Saved
from .contract import Component, Parameter, Scatter
from .logistic import Logistic, logistic_factor
from .prior import IndependentPriors, NormalPriors, Prior
from .response import Chance, Response
from .terms import FactorTerm, Term

EFFECT = "disease_effect"

#: An estimate of this size stands for infinity: the unverified are then all in one class.
MAX_EFFECT = 10.0

#: An estimated effect is first held at each of these, on either side of 0.
_HELD_AT = (1.0, 2.0, 3.5, 6.0)

#: A fixed effect is approached from 0 in steps of at most this.
_LONGEST_STEP = 1.5


def _signs(rows: Rows) -> Array:
    """By pattern, 1 for the verified and -1 for the others."""
    return np.where(rows.patterns[:, -1] == MISSING, -1.0, 1.0)


@dataclass(frozen=True, eq=False)
class _Healthy(Logistic):
    """The coefficients gamma, which give the chance that a healthy subject is verified."""

    shift: float = field(default=0.0, kw_only=True)  #: of the logit, among the diseased

    @property
    def probability(self) -> str:
        return VERIFICATION

    def name_of(self, term: str) -> str:
        return f"{VERIFICATION}:{term}"

    def is_saturated(self, theta: Array) -> Mask:
        return super().is_saturated(theta) & super().is_saturated(theta + self.shift * self.centre)

    def term(self, theta: Array, order: int) -> Term:
        return FactorTerm({HEALTHY: logistic_factor(theta, self.design, _signs(self.rows))})

    def save(self) -> Saved:
        return self.save_formula()

    @classmethod
    def restore(cls, saved: Saved) -> _Healthy:
        return cls(terms=tuple(saved["terms"]), root=saved["root"], shift=saved["effect"] or 0.0)


@dataclass(frozen=True, eq=False)
class DiseaseEffect(Response):
    """Whether a subject is verified is one more response. It has no rates.

    Its theta is gamma, and then delta if that is estimated.
    """

    saved_as = "disease_effect"
    feature = "disease_effect"

    formula: _Healthy
    fixed: float | None  #: delta, unless it is estimated
    held: float | None = None  #: on a walk, the value that is used in its place

    @classmethod
    def restore(cls, saved: Saved) -> DiseaseEffect:
        return cls((), _Healthy.restore(saved), saved["effect"])

    def save(self) -> Saved:
        return self.formula.save() | {"effect": self.fixed}

    def on(self, rows: Rows) -> DiseaseEffect:
        return replace(self, formula=self.formula.on(rows), _rows=rows)

    def on_user_scale(self) -> DiseaseEffect:
        return replace(self, formula=self.formula.on_user_scale())

    @property
    def regression(self) -> Logistic:
        return self.formula

    # Parameters and starts

    @cached_property
    def parameters(self) -> list[Parameter]:
        if self.fixed is not None:
            return self.formula.parameters
        effect = Parameter(
            EFFECT,
            box=(-MAX_EFFECT, MAX_EFFECT),
            range=(-MAX_EFFECT, MAX_EFFECT),
            heading="Effect of disease on verification, log odds ratio",
            infinity=MAX_EFFECT,
            is_irregular=True,
        )
        return [*self.formula.parameters, effect]

    def _with_gamma(self, theta: Array, change: Callable[[Array], Array]) -> Array:
        gamma, delta = np.split(theta, [len(self.formula.terms)], axis=-1)
        return np.concatenate([change(gamma), delta], axis=-1)

    def to_params(self, theta: Array) -> Array:
        return self._with_gamma(theta, self.formula.to_params)

    def to_theta(self, params: Array) -> Array:
        return self._with_gamma(params, self.formula.to_theta)

    def weighted_params(self, theta: Array, weights: Array, order: int) -> Jet:
        return Jet.dot(theta, weights @ self.to_params(np.eye(theta.shape[-1])).T, order)

    def typical(self, theta: Array) -> Array:
        return theta[:, :0]

    def with_typical(self, theta: Array, probabilities: Array) -> Array:
        return theta

    def starts(self, probabilities: Array, scatter: Scatter) -> Array:
        return scatter.normal / 2

    def walks(self) -> list[list[Component]]:
        """Away from 0 the likelihood has lower maxima, which catch most other starts."""
        if self.held is not None or self.fixed == 0:
            return []
        if self.fixed is None:
            effects = [side * np.array([0, *_HELD_AT]) for side in (-1, 1)]
        else:
            n_steps = int(np.ceil(abs(self.fixed) / _LONGEST_STEP))
            effects = [np.linspace(0, self.fixed, n_steps + 1)]
        return [[replace(self, held=effect) for effect in walk] for walk in effects]

    def canonical(self, theta: Array) -> Array:
        if self.fixed is not None or self.held is None:
            return theta
        return np.where(np.arange(theta.shape[-1]) < len(self.formula.terms), theta, self.held)

    def prior(self, given: GivenPriors) -> Prior:
        if self.fixed is not None:
            return self.formula.prior(given)
        of_effect = NormalPriors.of(given, [EFFECT], self.parameters[-1].box)
        return IndependentPriors([self.formula.prior(given), of_effect])

    # The likelihood

    def term(self, theta: Array, order: int) -> Term:
        """Rows without the formula's design, such as new ones, say nothing of verification."""
        n_patterns = len(self.rows.patterns)
        design = np.zeros((n_patterns, theta.shape[1]))
        signs = np.zeros(n_patterns)
        if VERIFICATION in self.rows.designs:
            design[:, : len(self.formula.terms)] = self.formula.design
            signs = _signs(self.rows)
        healthy = logistic_factor(theta, design, signs)
        effect = self.fixed if self.held is None else self.held
        if effect is None:
            with_disease = np.column_stack([design[:, :-1], np.ones(n_patterns)])
            diseased = logistic_factor(theta, with_disease, signs)
        else:
            diseased = logistic_factor(theta, design, signs, offset=effect)
        return FactorTerm({DISEASED: diseased, HEALTHY: healthy})

    def draw(self, theta: Array, designs: Mapping[str, Array], chance: Chance) -> Array:
        return np.empty(chance.uniform.shape, dtype=np.int8)

    # Words

    def notes(self) -> Iterator[str]:
        ratio = (
            "an estimated ratio" if self.fixed is None else f"a ratio of {np.exp(self.fixed):.3g}"
        )
        yield (
            "Assumed: verification follows its formula, and the odds of it among the diseased and "
            f"the healthy have {ratio}. The log-likelihood holds that term. verification_curve() "
            "shows other ratios."
        )

    def concerns(self, theta: Array, llf_with: Callable[[Component], float]) -> Iterator[Concern]:
        if self.fixed is None:
            yield Concern(
                "The data hold no direct evidence on disease_effect: only the form of the formulas "
                "identifies it, through the terms that they leave out, and the independence of any "
                "several tests. Other formulas can give quite another estimate. Report "
                "verification_curve() beside it."
            )
