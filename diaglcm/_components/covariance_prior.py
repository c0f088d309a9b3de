"""The prior of two rates that a fixed covariance confines.

It is the product of their betas, cut to the rates that can have that covariance. The second rate's
coordinate is its position in the range that the first leaves it, so the density gains the width of
that range as a Jacobian.
"""

from collections.abc import Callable

import numpy as np

from .._jet import FIRST, Jet
from .._types import Array
from .covariance_bounds import partner_range
from .prior import BetaPriors, Prior
from .terms import Evaluation
from .unbounded import UnboundedScale


def _log(jet: Jet) -> Jet:
    return jet.chain(np.log(jet.value), 1 / jet.value, -1 / jet.value**2)


class ConfinedRatesPrior(Prior):
    """For both rates, or for one whose partner is known.

    box : (2, n_rates), the bounds of theta
    to_theta : from the rates to their coordinates
    """

    def __init__(
        self, betas: BetaPriors, covariance: float, box: Array, to_theta: Callable[[Array], Array]
    ) -> None:
        self._betas = betas
        self._covariance = covariance
        self._scale = UnboundedScale(*box)
        self._to_theta = to_theta
        self.descriptions = [
            each._replace(words=f"{each.words}, cut to what the covariance allows")
            for each in betas.descriptions
        ]

    def _log_beta(self, rate: Jet, which: int) -> Jet:
        a = self._betas.a[which]
        b = self._betas.b[which]
        return _log(rate) * (a - 1) + _log(1 - rate) * (b - 1)

    def _log_density_of_theta(self, theta: Array) -> Evaluation:
        first, *others = (Jet.dot(theta, unit, FIRST) for unit in np.eye(theta.shape[1]))
        total = self._log_beta(first, 0)
        if others:
            (position,) = others
            lowest, highest = partner_range(self._covariance, first)
            width = highest - lowest
            second = lowest + position * width
            total = total + self._log_beta(second, 1) + _log(width)
        return Evaluation(total.value, total.grad)

    def log_density(self, x: Array) -> Evaluation:
        return self._scale.carry(x, self._log_density_of_theta)

    def draw(self, uniform: Array) -> Array:
        return self._to_theta(self._betas.draw(uniform))
