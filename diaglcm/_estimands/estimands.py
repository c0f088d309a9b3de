"""A vector of quantities to estimate, each a differentiable function of theta."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._arrays import MEMORY_CELLS, batches
from .._jet import FIRST, VALUE, Jet
from .._types import Array, Mask

#: The scale on which an estimand is computed: itself, r / (1 + r) for a ratio r, which stays finite
#: when a rate is 0 or 1, or the logit of a probability.
PLAIN, RATIO, LOGIT = range(3)

#: From theta, the numbers of some estimands and an order, to their values on the working scale.
#: theta is (..., 1, n_params) for one point for all, or (..., n_estimands, n_params) for one each.
Function = Callable[[Array, Array, int], Jet]

#: A function holds a few temporaries as large as its values.
FUNCTION_CELLS = MEMORY_CELLS // 4


class OddsForm(NamedTuple):
    """Predictive values as posterior odds: the prior odds times one likelihood ratio."""

    prior: Estimands  #: one for each, on the logit scale
    likelihood_ratio: Estimands
    is_of_health: bool  #: whether the estimand is the chance of being healthy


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
    odds_form: OddsForm | None = None

    @classmethod
    def of(
        cls,
        function: Function,
        size: int,
        *,
        lower: Any = 0.0,
        upper: Any = 1.0,
        scale: Any = PLAIN,
        is_proportion: Any = True,
        is_prevalence: Any = False,
    ) -> Estimands:
        """Each option is one value for all, or one each. By default they are probabilities."""
        options = (lower, upper, scale, is_proportion, is_prevalence)
        return cls(function, np.arange(size), *(np.full(size, option) for option in options))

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
            odds_form,
        )

    @property
    def is_logit(self) -> Mask:
        return self.scale == LOGIT

    @property
    def is_ratio(self) -> Mask:
        return self.scale == RATIO

    def evaluate(self, theta: Array, order: int, chosen: Array | slice = slice(None)) -> Jet:
        """Working values. The shape of theta is as for a `Function`."""
        with np.errstate(all="ignore"):  # an undefined measure, 0 / 0, is NaN
            return self.function(theta, self.numbers[chosen], order)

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

    def function(theta: Array, numbers: Array, order: int) -> Jet:
        return first.evaluate(theta, order, numbers) - second.evaluate(theta, order, numbers)

    return Estimands.of(function, len(first), lower=-1.0, is_proportion=False)
