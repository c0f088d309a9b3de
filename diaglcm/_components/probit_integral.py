"""The joint result of tests that share a normal random effect, within one class.

Given the effect u, test k is right with probability Phi(a_k + b_k u). The intercept
a_k = Phi^-1(r_k) sqrt(1 + b_k^2) makes r_k the rate averaged over u. A pattern has the probability

    f = integral of  phi(u) * product over the tests done of Phi(sign_k (a_k + b_k u))  du.

The integral is taken by the trapezoid rule, with a step that follows the steepness of the
integrand. Its error falls as exp(-2 pi^2 (width / step)^2), whereas Gauss-Hermite nodes are too far
apart near 0 for large loadings.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from .._arrays import batches, transpose
from .._types import Array, Mask
from .constant_rates import Outcomes

#: A rate is kept this far from 0 and 1, so that its probit is finite.
_EDGE = 1e-10

#: The nodes run this far to each side. The normal density is below 1e-17 beyond.
_REACH = 9.0

#: The step between nodes, in widths of the narrowest integrand. It leaves an error of 1e-12.
_STEP = 0.85

#: Pairs of tests are taken this many at a time, or their memory would grow with the tests' square.
_PAIRS_AT_ONCE = 32

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def probit_intercepts(rates: Array, loadings: Array) -> Array:
    """The intercepts a that give these population-averaged rates."""
    return special.ndtri(rates) * np.sqrt(1 + loadings**2)


@lru_cache(maxsize=64)
def _rule(per_side: int) -> tuple[Array, Array]:
    """The nodes, and the logs of their weights."""
    nodes = np.linspace(-_REACH, _REACH, 2 * per_side + 1)
    return nodes, special.log_softmax(-0.5 * nodes**2)


def _nodes_per_side(loadings: Array, fineness: int) -> int:
    steepest = np.sqrt(1 + (loadings**2).sum(axis=1).max())
    step = _STEP / steepest / fineness
    # Rounded up to a multiple of 4, so that a small change of the loadings keeps the same nodes.
    return 4 * int(np.ceil(_REACH / step / 4))


def _by_test(by_result: Array) -> Array:
    """Add each test's right result and its wrong one: from (batch, 2 n_tests, ...)."""
    n_tests = by_result.shape[1] // 2
    return by_result[:, :n_tests] + by_result[:, n_tests:]


class SeenResults:
    """Which results each pattern holds: each test's right one, then each test's wrong one."""

    def __init__(self, outcomes: Outcomes) -> None:
        self.seen = np.vstack([outcomes.right, outcomes.wrong])  #: (2 n_tests, n_patterns)
        self.n_tests = len(outcomes.right)

    @cached_property
    def test_pairs(self) -> tuple[Array, ...]:
        """The first and the second test of each pair."""
        return np.triu_indices(self.n_tests, k=1)

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The first and the second result of the four that a pair can give: (4, n_pairs) each."""
        first, second = self.test_pairs
        is_first_wrong, is_second_wrong = np.indices((2, 2)).reshape(2, 4, 1)
        return first + self.n_tests * is_first_wrong, second + self.n_tests * is_second_wrong


class ProbitIntegral:
    """f for each pattern, with derivatives in the rates and then the loadings.

    rates, loadings : (batch, n_tests)
    fineness : divides the step between nodes
    """

    def __init__(self, rates: Array, loadings: Array, results: SeenResults, fineness: int) -> None:
        self._rates = rates
        self._loadings = loadings
        self._results = results
        self._nodes, log_weights = _rule(_nodes_per_side(loadings, fineness))
        self._z = special.ndtri(rates.clip(_EDGE, 1 - _EDGE))
        self._scale = np.sqrt(1 + loadings**2)
        intercepts = self._z * self._scale
        #: (batch, n_tests, n_nodes)
        self._probit = intercepts[..., None] + loadings[..., None] * self._nodes
        #: That of each result: (batch, 2 n_tests, n_nodes).
        self._log_chances = special.log_ndtr(np.concatenate([self._probit, -self._probit], axis=1))

        integrand = results.seen.T @ self._log_chances + log_weights
        peak = integrand.max(axis=-1, keepdims=True)
        #: The distribution of u given each pattern: (batch, n_patterns, n_nodes).
        self._posterior = np.exp(integrand - peak)
        total = self._posterior.sum(axis=-1, keepdims=True)
        self._posterior /= total
        self.log = (peak + np.log(total))[..., 0]  #: (batch, n_patterns)

    @property
    def impossible(self) -> Mask:
        never_happens = np.concatenate([self._rates <= 0, self._rates >= 1], axis=1)
        return never_happens @ self._results.seen > 0

    @cached_property
    def _probit_scores(self) -> Array:
        """The slope in the probit of each result's log chance: (batch, 2 n_tests, n_nodes)."""
        log_density = -0.5 * self._probit**2 - _LOG_ROOT_2PI
        n_tests = self._results.n_tests
        if_right = np.exp(log_density - self._log_chances[:, :n_tests])
        if_wrong = -np.exp(log_density - self._log_chances[:, n_tests:])
        return np.concatenate([if_right, if_wrong], axis=1)

    def _mean_score(self, factor: Array | float) -> Array:
        """The posterior mean of ``factor`` times the probit score: (batch, n_tests, n_patterns)."""
        means = (self._probit_scores * factor) @ transpose(self._posterior)
        return _by_test(means * self._results.seen)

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
        both = np.concatenate([self._intercept_slopes, by_loading], axis=1)
        return transpose(self._jacobian) @ both

    def _curvature_in_intercepts(self, counts: Array) -> Array:
        """The sum of counts * H(f) / f in the intercepts a and the loadings b.

        In the probits of two tests it is the product of their scores, and in that of one it is
        -probit * score. The probit is a + b u, so each derivative in a loading brings a factor u.
        """
        results = self._results
        scores = self._probit_scores
        subjects = self._posterior * counts[..., None]  # (batch, n_patterns, n_nodes)
        powers = self._nodes[:, None] ** np.arange(3)

        def of_pairs(block: slice) -> Array:
            first, second = (each[:, block] for each in results.pairs)
            seen_together = results.seen[first] * results.seen[second]
            products = seen_together @ subjects[:, None]  # (batch, 4, n_pairs, n_nodes)
            products *= scores[:, first]
            products *= scores[:, second]
            return products.sum(axis=1) @ powers

        of_one = (-self._probit * _by_test(scores * (results.seen @ subjects))) @ powers

        tests = np.arange(results.n_tests)
        one, other = results.test_pairs
        by_power = np.empty((len(counts), results.n_tests, results.n_tests, 3))
        for block in batches(len(one), _PAIRS_AT_ONCE):
            by_power[:, one[block], other[block]] = of_pairs(block)
        by_power[:, other, one] = by_power[:, one, other]
        by_power[:, tests, tests] = of_one
        for_intercepts = np.concatenate([by_power[..., 0], by_power[..., 1]], axis=2)
        for_loadings = np.concatenate([by_power[..., 1], by_power[..., 2]], axis=2)
        return np.concatenate([for_intercepts, for_loadings], axis=1)

    def curvature(self, counts: Array) -> Array:
        """The sum of counts * H(f) / f: (batch, 2 n_tests, 2 n_tests)."""
        in_intercepts = self._curvature_in_intercepts(counts)
        curvature = transpose(self._jacobian) @ in_intercepts @ self._jacobian

        # The intercepts are themselves curved in the rates and the loadings.
        score = (self._intercept_slopes @ counts[..., None])[..., 0]
        r, b = self._diagonals
        mixed = score * self._loadings / self._scale * self._z_slope
        curvature[:, r, r] += score * self._scale * self._z * self._z_slope**2
        curvature[:, b, b] += score * self._z / self._scale**3
        curvature[:, r, b] += mixed
        curvature[:, b, r] += mixed
        return curvature
