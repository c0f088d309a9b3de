"""Two tests that agree, within a class, more often than chance allows (Vacek 1985).

With rates a and b and covariance e, the pair's results have the probabilities

    both right   a b + e                    first alone right   a (1 - b) - e
    both wrong   (1 - a) (1 - b) + e        second alone right  (1 - a) b - e

The solver needs a box. So an estimated covariance has as its coordinate the fraction of its upper
bound. Under a fixed covariance, the second rate has its position in the range that the first
leaves it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import adder, transpose
from .._data.given_priors import GivenPriors
from .._jet import VALUE, Jet
from .._messages import listing
from .._types import CLASS_NAMES, OTHER_STATUS, Array, Mask, Saved
from ..exceptions import DataError
from .constant_rates import ConstantRates
from .contract import ROUNDING, Component, Lookup, Parameter, Scatter
from .covariance_bounds import (
    MAX_COVARIANCE,
    feasible_range,
    partner_range,
    smooth_upper_bound,
    upper_bound,
)
from .covariance_prior import ConfinedRatesPrior
from .prior import BetaPriors, IndependentPriors, Prior
from .response import Chance
from .terms import FLOOR, Factor, FactorTerm, Term

#: A cell this small beside its value under independence is 0 but for rounding error.
_EMPTY_CELL = 1e-12

#: A fixed covariance may pass its bound by this much rounding error.
BOUND_TOLERANCE = 1e-12

#: A rate this near an end of its range is on it but for rounding error.
_AT_END = 1e-14

#: A rate on its boundary hides the slope in its covariance, so these fractions are tried too.
_RESTART_FRACTIONS = (0.0, 0.5, 1.0)


def _margin(rate: Jet, signs: Array) -> Jet:
    """One test's own probability: the rate if right, 1 less it if wrong, and 1 if not done."""
    return rate * signs + (signs <= 0)


@dataclass(frozen=True, eq=False)
class CovariancePair(ConstantRates):
    """Two rates of one class, and their covariance."""

    saved_as = "covariance"
    feature = "Covariance"
    n_starts = 24
    joins_tests = True

    covariance: float | None = None  #: None if it is estimated
    relative: bool = False  #: whether a given covariance is a fraction of the upper bound
    is_boxed: bool = True  #: False makes the user's parameters the coordinates

    @property
    def status(self) -> int:
        return self.rates[0].status

    @property
    def _is_estimated(self) -> bool:
        return self.covariance is None

    @property
    def _fixed(self) -> float:
        """The covariance if it is fixed outright, and so confines the rates; otherwise 0."""
        return 0.0 if self.relative or self.covariance is None else self.covariance

    @property
    def _second_is_position(self) -> bool:
        return self.is_boxed and self._fixed > 0 and self.n_free == 2

    def _covariance_name(self, status: int) -> str:
        return f"covariance_{CLASS_NAMES[status]}[{','.join(self.tests)}]"

    @cached_property
    def parameters(self) -> list[Parameter]:
        parameters = [Parameter.probability(rate.name) for rate in self.free_rates]
        if self._is_estimated:
            name = self._covariance_name(self.status)
            parameters.append(
                Parameter(name, (0.0, 1.0), (0.0, MAX_COVARIANCE), heading="Dependence")
            )
        if self._fixed and self.n_free:
            known = [rate.stated.known for rate in self.rates if rate.stated.known is not None]
            box = partner_range(self._fixed, known[0]) if known else feasible_range(self._fixed)
            parameters[0] = replace(parameters[0], box=box)
        return parameters

    def _values(self, theta: Array, order: int) -> tuple[Jet, Jet, Jet]:
        """a, b and e as functions of theta. Each has the shape of theta without its last axis."""
        n_params = theta.shape[-1]
        coordinates = (Jet.dot(theta, unit, order) for unit in np.eye(n_params))

        def known_or_next(value: float | None) -> Jet:
            if value is None:
                return next(coordinates)
            return Jet.constant(np.full(theta.shape[:-1], value), n_params, order)

        a = known_or_next(self.rates[0].stated.known)
        b = known_or_next(self.rates[1].stated.known)
        covariance = known_or_next(self.covariance)
        if self._second_is_position:
            lowest, highest = partner_range(self._fixed, a)
            b = lowest + b * (highest - lowest)
        is_fraction = self.is_boxed if self._is_estimated else self.relative
        if is_fraction:
            covariance = covariance * smooth_upper_bound(a, b)
        return a, b, covariance

    def _params(self, theta: Array, order: int) -> list[Jet]:
        is_parameter = [*self.is_free, self._is_estimated]
        values = self._values(theta, order)
        return [value for value, kept in zip(values, is_parameter, strict=True) if kept]

    def to_params(self, theta: Array) -> Array:
        params = np.empty(theta.shape)
        for j, parameter in enumerate(self._params(theta, VALUE)):
            params[..., j] = parameter.value
        return params

    def weighted_params(self, theta: Array, weights: Array, order: int) -> Jet:
        terms = [each * weights[..., j] for j, each in enumerate(self._params(theta, order))]
        return sum(terms[1:], start=terms[0])

    def _position(self, a: Array, b: Array) -> Array:
        """Where b lies in the range that a leaves it, from 0 to 1."""
        with np.errstate(all="ignore"):
            lowest, highest = partner_range(self._fixed, a)
            position = (b - lowest) / (highest - lowest)
        at_lowest = abs(b - lowest) < _AT_END
        at_highest = abs(b - highest) < _AT_END
        return np.select([at_lowest & at_highest, at_lowest, at_highest], [0.5, 0, 1], position)

    def to_theta(self, params: Array) -> Array:
        theta = np.array(params, dtype=float)
        if self._second_is_position:
            theta[..., 1] = self._position(params[..., 0], params[..., 1])
        if self._is_estimated:
            a, b, covariance = self.on_user_scale()._values(params, VALUE)
            with np.errstate(all="ignore"):
                fraction = covariance.value / smooth_upper_bound(a, b).value
            theta[..., -1] = np.where(covariance.value == 0, 0, fraction)
        return theta

    def on_user_scale(self) -> CovariancePair:
        return replace(self, is_boxed=False)

    def is_admissible(self, params: Array) -> bool:
        a, b, covariance = (each.value for each in self.on_user_scale()._values(params, VALUE))
        rates_fit = min(a, b) >= -ROUNDING and max(a, b) <= 1 + ROUNDING
        largest = upper_bound(a, b)
        return bool(rates_fit and -ROUNDING * largest <= covariance <= (1 + ROUNDING) * largest)

    def on_boundary(self, theta: Array) -> Mask:
        held = super().on_boundary(theta)
        if self._is_estimated:  # a rate of 0 or 1 leaves the covariance no room
            held[..., -1] |= self.to_params(theta)[..., -1] == 0
        if self._second_is_position:  # nor does the first rate, at either end, leave the second
            held[..., 1] |= held[..., 0]
        return held

    def free_rates_at(self, theta: Array) -> Array:
        if self._second_is_position:
            return self.to_params(theta)
        return super().free_rates_at(theta)

    def with_free_rates(self, theta: Array, rates: Array) -> Array:
        theta = super().with_free_rates(theta, rates)
        if self._second_is_position:
            theta[:, 0] = theta[:, 0].clip(*self.parameters[0].box)
            theta[:, 1] = np.nan_to_num(self._position(theta[:, 0], theta[:, 1])).clip(0, 1)
        return theta

    def _with_fraction(self, theta: Array, fraction: Array | Sequence[float] | None) -> Array:
        theta = theta.copy()
        if self._is_estimated and fraction is not None:
            theta[:, -1] = fraction
        return theta

    def starts(self, probabilities: Array, scatter: Scatter) -> Array:
        theta = super().starts(probabilities, scatter)
        return self._with_fraction(theta, scatter.uniform[:, -1]) if self._is_estimated else theta

    def restarts(self, theta: Array) -> Array:
        return self._with_fraction(theta, _RESTART_FRACTIONS)

    def mirror(self, theta: Array, swapped: Array, lookup: Lookup) -> Array:
        other_fraction = lookup(self._covariance_name(OTHER_STATUS[self.status]))
        return self._with_fraction(self.with_typical(theta, swapped), other_fraction)

    @cached_property
    def _outcomes(self) -> tuple[Array, Array]:
        """The pair's distinct outcomes, (2, n_outcomes), and which of them each pattern has.

        Each test is wrong (-1), not done (0) or right (1), so there are at most nine.
        """
        signs = np.array([rate.signs(self.rows.patterns) for rate in self.rates])
        first, second = signs
        _, examples, outcome = np.unique(3 * first + second, return_index=True, return_inverse=True)
        return signs[:, examples], outcome

    @cached_property
    def _outcome_adder(self) -> Array:
        signs, outcome = self._outcomes
        return adder(outcome, signs.shape[1]).toarray()

    def term(self, theta: Array, order: int) -> Term:
        (first_sign, second_sign), outcome = self._outcomes
        a, b, covariance = self._values(theta[:, None], order)
        independent = _margin(a, first_sign) * _margin(b, second_sign)
        cells = independent + covariance * (first_sign * second_sign)  # (batch, n_outcomes)
        is_empty = cells.value <= _EMPTY_CELL * independent.value
        chance = np.where(is_empty, FLOOR, cells.value)

        def slopes() -> Array:
            return transpose(cells.grad / chance[..., None])[..., outcome]

        def curvature(counts: Array) -> Array:
            weights = counts @ self._outcome_adder / chance
            return (weights[..., None, None] * cells.hess).sum(axis=1)

        log = np.log(chance)[:, outcome]
        return FactorTerm({self.status: Factor(log, is_empty[:, outcome], slopes, curvature)})

    def prior(self, given: GivenPriors) -> Prior:
        """An estimated covariance is a uniform fraction of its bound (Dendukuri and Joseph 2001).

        The rates then keep their stated priors. A flat prior on the covariance itself would
        multiply them by the bound.
        """
        of_rates = self.priors_of_rates(given)
        if self._is_estimated:
            name = self._covariance_name(self.status)
            of_fraction = BetaPriors.of(given, [name], " on the fraction of its upper bound")
            return IndependentPriors([of_rates, of_fraction])
        if self._fixed and self.n_free:
            return ConfinedRatesPrior(of_rates, self._fixed, self.box, self.to_theta)
        return of_rates

    def check_drawable(self, theta: Array) -> None:
        """A fixed covariance must be within the bound of every subject's rates."""
        if not self._fixed:
            return
        a, b, _ = self._values(theta, VALUE)
        largest = upper_bound(a.value, b.value).min()
        if self._fixed > largest + BOUND_TOLERANCE:
            raise DataError(
                f"A covariance of {self._fixed:g} among the {CLASS_NAMES[self.status]} is more "
                f"than {listing(self.tests)} can have: the bound is {largest:.6g}. Give a smaller "
                "one, or a fraction of it with relative=True."
            )

    def draw(self, theta: Array, designs: Mapping[str, Array], chance: Chance) -> Array:
        """The first result by its rate, then the second given the first."""
        a, b, covariance = (each.value for each in self._values(theta, VALUE))
        if self.relative and self.covariance is not None:  # a draw needs no smooth bound
            covariance = self.covariance * upper_bound(a, b)
        first_is_right = chance.uniform[:, 0] < a
        signed_margin = np.where(first_is_right, a, a - 1)  # of the result drawn, so never 0
        second_is_right = chance.uniform[:, 1] < b + covariance / signed_margin
        return self.results(np.column_stack([first_is_right, second_is_right]))

    def notes(self) -> Iterator[str]:
        if self.covariance is not None:
            unit = " of its upper bound" if self.relative else ""
            yield (
                f"Assumed: the covariance of {' and '.join(self.tests)} among the "
                f"{CLASS_NAMES[self.status]} is {self.covariance:g}{unit}. This is not an estimate."
            )

    def edges_under(self, null: Sequence[Component]) -> list[str]:
        estimated = {parameter.name for component in null for parameter in component.parameters}
        name = self._covariance_name(self.status)
        return [name] if self._is_estimated and name not in estimated else []

    def save(self) -> Saved:
        return super().save() | {"covariance": self.covariance, "relative": self.relative}

    @classmethod
    def restore(cls, saved: Saved) -> CovariancePair:
        return cls(cls.restore_rates(saved), saved["covariance"], saved["relative"])
