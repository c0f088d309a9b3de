"""A vector of quantities to estimate, each a differentiable function of theta."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .. import _progress
from .._arrays import MEMORY_CELLS, batches
from .._jet import FIRST, VALUE, Jet
from .._types import Array, Mask
from .population import NOBODY, Population

#: The scale on which an estimand is computed: itself, r / (1 + r) for a ratio r, which stays finite
#: when a rate is 0 or 1, or the logit of a probability.
PLAIN, RATIO, LOGIT = range(3)


class Query(NamedTuple):
    """What an estimands' function is asked."""

    #: (..., 1, n_params) for one point for all, or (..., n_estimands, n_params) for one each.
    theta: Array
    numbers: Array  #: of the estimands that are wanted
    order: int
    population: Population  #: over which a probability with a formula is averaged


#: Gives the estimands' values on their working scale.
Function = Callable[[Query], Jet]

#: From points (n_points, n_params), the estimands' numbers and how many draws are wanted at each
#: point, to those draws: (n_points, n_draws, n_estimands).
Draw = Callable[[Array, Array, int], Array]

#: A function holds a few temporaries as large as its values.
FUNCTION_CELLS = MEMORY_CELLS // 4

#: More points than this are the subjects of a study, and each gets the method that suits it.
_LONGEST_CURVE = 500

#: The step of a numerical derivative in an average probability.
_SHIFT = 1e-8


class OddsForm(NamedTuple):
    """Predictive values as posterior odds: the prior odds times one likelihood ratio."""

    prior: Estimands  #: one for each, on the logit scale
    likelihood_ratio: Estimands
    is_of_health: bool  #: whether the estimand is the chance of being healthy
    is_assumed: bool  #: whether the prior is given, so that only the ratio is estimated


@dataclass(frozen=True)
class Estimands:
    """Each array has one entry for each estimand. Index it to get some of them."""

    function: Function
    numbers: Array  #: by which ``function`` knows them
    lower: Array  #: the ends of the range, on the working scale
    upper: Array
    scale: Array
    is_proportion: Mask  #: whether the logit and the arcsine of the working value make sense
    is_prevalence: Mask  #: whether it is the prevalence of a model without covariates
    population: Population
    odds_form: OddsForm | None = None
    #: For what depends on the effects of particular groups. ``function`` then gives its mean given
    #: the data, without derivatives, and intervals come from these draws.
    draw: Draw | None = None
    is_curve: bool = False  #: whether they are one function at many points

    @classmethod
    def of(
        cls,
        function: Function,
        size: int,
        population: Population = NOBODY,
        *,
        lower: Any = 0.0,
        upper: Any = 1.0,
        scale: Any = PLAIN,
        is_proportion: Any = True,
        is_prevalence: Any = False,
    ) -> Estimands:
        """Each option is one value for all, or one each. By default they are probabilities."""
        options = (lower, upper, scale, is_proportion, is_prevalence)
        lower, upper, scale, is_proportion, is_prevalence = (np.full(size, o) for o in options)
        numbers = np.arange(size)
        return cls(function, numbers, lower, upper, scale, is_proportion, is_prevalence, population)

    @classmethod
    def of_logits(cls, function: Function, size: int) -> Estimands:
        return cls.of(function, size, lower=-np.inf, upper=np.inf, scale=LOGIT, is_proportion=False)

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, chosen: Array | slice) -> Estimands:
        odds_form = self.odds_form
        if odds_form is not None:
            odds_form = odds_form._replace(prior=odds_form.prior[chosen])
        return Estimands(
            self.function,
            self.numbers[chosen],
            self.lower[chosen],
            self.upper[chosen],
            self.scale[chosen],
            self.is_proportion[chosen],
            self.is_prevalence[chosen],
            self.population,
            odds_form,
            self.draw,
            self.is_curve,
        )

    def end_towards(self, sign: Array) -> Array:
        """The lower end of each range where ``sign`` is negative, and otherwise the upper."""
        return np.where(sign < 0, self.lower, self.upper)

    def all_if_any(self, needs_fallback: Mask) -> Mask:
        """A band would jump where its method changed, so a curve has one method."""
        if self.is_curve and len(self) <= _LONGEST_CURVE:
            return np.full(len(self), needs_fallback.any())
        return needs_fallback

    @property
    def is_logit(self) -> Mask:
        return self.scale == LOGIT

    @property
    def is_linear(self) -> Mask:
        """Whether each is a sum of coefficients: a logit, or a coefficient itself."""
        return np.isinf(self.lower) & np.isinf(self.upper)

    @property
    def is_ratio(self) -> Mask:
        return self.scale == RATIO

    def evaluate(self, theta: Array, order: int, chosen: Array | slice = slice(None)) -> Jet:
        """Working values. The shape of theta is as for a `Function`."""
        _progress.step()
        with np.errstate(all="ignore"):  # an undefined measure, 0 / 0, is NaN
            return self.function(Query(theta, self.numbers[chosen], order, self.population))

    def values(self, thetas: Array) -> Array:
        """Working values at many points: (n_points, n_estimands)."""
        values = np.empty((len(thetas), len(self)))
        width = max(len(self), thetas.shape[1])
        for part in batches(len(thetas), FUNCTION_CELLS // width):
            values[part] = self.evaluate(thetas[part, None], VALUE).value
        return values

    def linearise(self, theta: Array) -> tuple[Array, Array]:
        """Working values (n_estimands,) and gradients (n_estimands, n_params) at one point."""
        jet = self.evaluate(theta[None], FIRST)
        value = np.broadcast_to(jet.value, len(self))
        return value, np.broadcast_to(jet.grad, (len(self), len(theta)))

    def slopes_in_averages(self, theta: Array, names: Sequence[str]) -> Array:
        """How each estimand moves with the population's average of each named probability.

        By central differences: (n_estimands, n_names).
        """
        slopes = np.zeros((len(self), len(names)))
        for j, name in enumerate(names):
            above, below = (
                replace(self, population=self.population.shifted(name, shift)).values(theta[None])
                for shift in (_SHIFT, -_SHIFT)
            )
            with np.errstate(invalid="ignore"):
                slopes[:, j] = np.nan_to_num(above - below) / (2 * _SHIFT)
        return slopes

    def shown(self, working: Array) -> Array:
        """Working values as the user sees them."""
        with np.errstate(all="ignore"):
            shown = np.where(self.is_ratio, working / (1 - working), working)
        return np.where(self.is_logit, special.expit(working), shown)

    def slope(self, working: Array) -> Array:
        """The derivative of `shown`."""
        with np.errstate(all="ignore"):
            slope = np.where(self.is_ratio, 1 / (1 - working) ** 2, 1.0)
        return np.where(self.is_logit, special.expit(working) * special.expit(-working), slope)

    def at(self, theta: Array) -> Array:
        """The values that the user sees, at one point."""
        return self.shown(self.values(theta[None])[0])


def differences(first: Estimands, second: Estimands) -> Estimands:
    """Those of two equally long vectors of probabilities."""

    def function(query: Query) -> Jet:
        of_first = first.function(query._replace(numbers=first.numbers[query.numbers]))
        return of_first - second.function(query._replace(numbers=second.numbers[query.numbers]))

    return Estimands.of(function, len(first), first.population, lower=-1.0, is_proportion=False)
