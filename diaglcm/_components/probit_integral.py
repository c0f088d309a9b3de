"""The joint result of tests that share a normal random effect, within one class.

Given the effect u, test k is right with probability Phi(a_k + b_k u). The intercept
a_k = Phi^-1(r_k) sqrt(1 + b_k^2) makes r_k the rate averaged over u. A pattern has the probability

    f = integral of  phi(u) * product over the tests done of Phi(sign_k (a_k + b_k u))  du.

The integral is taken by the trapezoid rule, with a step that follows the steepness of the
integrand. Its error falls as exp(-2 pi^2 (width / step)^2), whereas Gauss-Hermite nodes are too far
apart near 0 for large loadings.
"""

from functools import cached_property

import numpy as np
from scipy import special

from .._arrays import transpose
from .._types import Array, Mask
from .constant_rates import Outcomes

#: A rate is kept this far from 0 and 1, so that its probit is finite.
_EDGE = 1e-10

#: The nodes run this far to each side. The normal density is below 1e-17 beyond.
_REACH = 9.0

#: The step between nodes, in widths of the narrowest integrand. It leaves an error of 1e-12.
_STEP = 0.85

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def probit_intercepts(rates: Array, loadings: Array) -> Array:
    """The intercepts a that give these population-averaged rates."""
    return special.ndtri(rates) * np.sqrt(1 + loadings**2)


def _nodes(loadings: Array, fineness: int) -> Array:
    steepest = np.sqrt(1 + (loadings**2).sum(axis=1).max())
    step = _STEP / steepest / fineness
    # Rounded up to a multiple of 4, so that a small change of the loadings keeps the same nodes.
    per_side = 4 * int(np.ceil(_REACH / step / 4))
    return np.linspace(-_REACH, _REACH, 2 * per_side + 1)


class ProbitIntegral:
    """f for each pattern, with derivatives in the rates and then the loadings.

    rates, loadings : (batch, n_tests)
    fineness : divides the step between nodes
    """

    def __init__(self, rates: Array, loadings: Array, outcomes: Outcomes, fineness: int) -> None:
        self._rates = rates
        self._loadings = loadings
        self._right = outcomes.right.T  #: (n_patterns, n_tests)
        self._wrong = outcomes.wrong.T
        self._nodes = _nodes(loadings, fineness)
        self._z = special.ndtri(rates.clip(_EDGE, 1 - _EDGE))
        self._scale = np.sqrt(1 + loadings**2)
        intercepts = self._z * self._scale
        #: (batch, n_tests, n_nodes)
        self._probit = intercepts[..., None] + loadings[..., None] * self._nodes
        self._log_right = special.log_ndtr(self._probit)
        self._log_wrong = special.log_ndtr(-self._probit)

        log_weights = special.log_softmax(-0.5 * self._nodes**2)
        integrand = self._right @ self._log_right + self._wrong @ self._log_wrong + log_weights
        peak = integrand.max(axis=-1, keepdims=True)
        #: The distribution of u given each pattern: (batch, n_patterns, n_nodes).
        self._posterior = np.exp(integrand - peak)
        total = self._posterior.sum(axis=-1, keepdims=True)
        self._posterior /= total
        self.log = (peak + np.log(total))[..., 0]  #: (batch, n_patterns)

    @property
    def impossible(self) -> Mask:
        never_right = (self._rates <= 0) @ self._right.T
        never_wrong = (self._rates >= 1) @ self._wrong.T
        return never_right + never_wrong > 0

    @cached_property
    def _probit_scores(self) -> tuple[Array, Array]:
        """The slope of log Phi(sign * probit) in the probit, if right and if wrong."""
        log_density = -0.5 * self._probit**2 - _LOG_ROOT_2PI
        return np.exp(log_density - self._log_right), -np.exp(log_density - self._log_wrong)

    def _mean_score(self, factor: Array | float) -> Array:
        """The posterior mean of ``factor`` times the probit score: (batch, n_patterns, n_tests)."""
        if_right, if_wrong = self._probit_scores
        mean_if_right = self._posterior @ transpose(if_right * factor)
        mean_if_wrong = self._posterior @ transpose(if_wrong * factor)
        return self._right * mean_if_right + self._wrong * mean_if_wrong

    @cached_property
    def _intercept_slopes(self) -> Array:
        return self._mean_score(1.0)

    @cached_property
    def _z_slope(self) -> Array:
        """dz / dr = 1 / phi(z)."""
        return np.exp(0.5 * self._z**2 + _LOG_ROOT_2PI)

    @cached_property
    def _diagonals(self) -> tuple[Array, Array]:
        """The positions of the rates, or intercepts, and of the loadings."""
        n_tests = self._rates.shape[1]
        return np.arange(n_tests), np.arange(n_tests, 2 * n_tests)

    @cached_property
    def _jacobian(self) -> Array:
        """The derivatives of (intercepts, loadings) in (rates, loadings)."""
        r, b = self._diagonals
        jacobian = np.zeros((len(self._rates), 2 * len(r), 2 * len(r)))
        jacobian[:, r, r] = self._scale * self._z_slope
        jacobian[:, r, b] = self._z * self._loadings / self._scale
        jacobian[:, b, b] = 1
        return jacobian

    def slopes(self) -> Array:
        """The gradient of log f: (batch, 2 n_tests, n_patterns)."""
        by_loading = self._mean_score(self._nodes)
        both = np.concatenate([self._intercept_slopes, by_loading], axis=-1)
        return transpose(both @ self._jacobian)

    def _curvature_in_intercepts(self, counts: Array) -> Array:
        """The sum of counts * H(f) / f in the intercepts a and the loadings b.

        In the probits of two tests it is the product of their scores, and in that of one it is
        -probit * score. The probit is a + b u, so each derivative in a loading brings a factor u.
        """
        batch, n_tests, n_nodes = self._probit.shape
        subjects = self._posterior * counts[..., None]  # (batch, n_patterns, n_nodes)
        by_result = np.concatenate([*self._probit_scores, np.zeros((batch, 1, n_nodes))], axis=1)
        tests = np.arange(n_tests)
        line = np.select([self._right > 0, self._wrong > 0], [tests, n_tests + tests], 2 * n_tests)
        with_u = np.concatenate([by_result, by_result * self._nodes], axis=1)
        lines = np.vstack([line.T, line.T + by_result.shape[1]])
        scores = with_u[:, lines].reshape(batch, 2 * n_tests, -1)  # by pattern and node
        curvature = (scores * subjects.reshape(batch, 1, -1)) @ transpose(scores)

        if_right, if_wrong = self._probit_scores
        totals = if_right * (self._right.T @ subjects) + if_wrong * (self._wrong.T @ subjects)
        own = -self._probit * totals
        a, b = self._diagonals
        curvature[:, a, a] = own.sum(axis=2)
        curvature[:, a, b] = curvature[:, b, a] = own @ self._nodes
        curvature[:, b, b] = own @ self._nodes**2
        return curvature

    def curvature(self, counts: Array) -> Array:
        """The sum of counts * H(f) / f: (batch, 2 n_tests, 2 n_tests)."""
        in_intercepts = self._curvature_in_intercepts(counts)
        curvature = transpose(self._jacobian) @ in_intercepts @ self._jacobian

        # The intercepts are themselves curved in the rates and the loadings.
        score = (counts[..., None] * self._intercept_slopes).sum(axis=1)
        r, b = self._diagonals
        mixed = score * self._loadings / self._scale * self._z_slope
        curvature[:, r, r] += score * self._scale * self._z * self._z_slope**2
        curvature[:, b, b] += score * self._z / self._scale**3
        curvature[:, r, b] += mixed
        curvature[:, b, r] += mixed
        return curvature
