"""Profile limits where the parameters are many and all but independent, as with hundreds of tests.

So many tests leave little doubt of anyone's status. The log-likelihood is then a sum with a term
for each coordinate of theta: a binomial one for a probability, and a parabola for the others. A
limit shares its deviance among the few coordinates that the estimand depends on, so that a little
more would gain the same from each. That needs no Hessian.
"""

import numpy as np
from scipy import special

from .._arrays import TINY
from .._estimands.estimands import Estimands
from .._fitting.maximum import Maximum
from .._jet import FIRST
from .._types import Array, Mask
from .normal import variances

#: The coordinates count as independent if not knowing the others inflates no variance by more.
_INDEPENDENT = 1.02

#: Slopes are read this far inside the box, where none is 0 by accident.
_MARGIN = 1e-4
_NO_SLOPE = 1e-12

_N_BISECTIONS = 50
_N_SHARINGS = 25


class SeparableProfiler:
    def __init__(self, maximum: Maximum) -> None:
        self._maximum = maximum
        self._mixture = maximum.problem.mixture
        self._theta = maximum.theta
        self._variance = np.diag(maximum.cov)
        self._is_share = (self._mixture.lower == 0) & (self._mixture.upper == 1)
        _, score, hessian = maximum.at
        information = score**2 - np.diag(hessian)
        inflation = (np.diag(maximum.open_cov) * information).clip(1)
        self.is_exact = bool(inflation.max() <= _INDEPENDENT)
        #: The binomial's trials: those that give its variance, or on a boundary its slope.
        by_variance = self._theta * (1 - self._theta) / (self._variance + TINY)
        self._trials = np.where(maximum.on_boundary, abs(score) / inflation, by_variance)

    def serves(self, estimands: Estimands) -> Mask:
        """An infinite coefficient has no parabola. Then it serves what needs no coefficient."""
        if not self._maximum.separated.any():
            return np.ones(len(estimands), dtype=bool)
        mixture = self._mixture
        finite = np.where(mixture.is_coefficient, mixture.origin, self._theta)
        _, slopes = estimands.linearise(mixture.interior(finite, _MARGIN))
        return ~slopes[:, mixture.is_coefficient].any(axis=1)

    def _deviance(self, which: Array, values: Array) -> Array:
        estimate = self._theta[which]
        divergence = special.rel_entr(estimate, values) + special.rel_entr(1 - estimate, 1 - values)
        return 2 * self._trials[which] * divergence

    def _moved(self, which: Array, is_up: Mask, deviance: Array) -> Array:
        """The coordinates ``which``, each moved up or down until it has spent its ``deviance``."""
        estimate = self._theta[which]
        near = estimate.clip(0, 1)
        far = is_up.astype(float)
        for _ in range(_N_BISECTIONS):
            middle = (near + far) / 2
            is_beyond = self._deviance(which, middle) > deviance
            near = np.where(is_beyond, near, middle)
            far = np.where(is_beyond, middle, far)
        step = np.where(is_up, 1, -1) * np.sqrt(deviance * self._variance[which])
        moved = np.where(self._is_share[which], near, estimate + step)
        return moved.clip(self._mixture.lower[which], self._mixture.upper[which])

    def _cost(self, which: Array, values: Array) -> Array:
        """Half the slope of the deviance."""
        per_trial = 1 / np.maximum(values * (1 - values), TINY)
        curvature = np.where(
            self._is_share[which],
            self._trials[which] * per_trial,
            1 / (self._variance[which] + TINY),
        )
        return abs(values - self._theta[which]) * curvature

    def _limit(self, estimands: Estimands, sign: int, slopes: Array, deviance: Array) -> Array:
        """``row`` and ``which`` list each estimand with each coordinate that can move its way."""
        end = np.where(sign * slopes > 0, self._mixture.upper, self._mixture.lower)
        row, which = np.nonzero((abs(slopes) > _NO_SLOPE) & (end != self._theta))
        is_up = sign * slopes[row, which] > 0
        points = np.tile(self._theta, (len(estimands), 1))
        shares = np.ones(len(row))
        furthest = np.full(len(estimands), -np.inf)
        has_several = len(row) > len(np.unique(row))
        for _ in range(_N_SHARINGS if has_several else 1):
            shares /= np.bincount(row, shares)[row] + TINY
            values = self._moved(which, is_up, shares * deviance[row])
            points[row, which] = values
            jet = estimands.evaluate(points, FIRST)
            furthest = np.fmax(furthest, sign * jet.value)
            gains = abs(np.broadcast_to(jet.grad, points.shape)[row, which])
            shares *= np.nan_to_num(gains / np.maximum(self._cost(which, values), _NO_SLOPE))
        return sign * furthest

    def limits(self, estimands: Estimands, z: Array) -> tuple[Array, Array]:
        """Where the root deviance is ``z``. That makes up for any correlation that there is."""
        _, slopes = estimands.linearise(self._mixture.interior(self._theta, _MARGIN))
        if_independent = slopes**2 @ self._variance
        actual = variances(slopes, self._maximum.cov)
        deviance = z**2 * np.where(if_independent > 0, actual / (if_independent + TINY), 1)
        lower, upper = (self._limit(estimands, sign, slopes, deviance) for sign in (-1, 1))
        return lower, upper
