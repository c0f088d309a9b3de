"""Tests that share a normal random effect within a class (Qu, Tan and Kutner 1996)."""

import numpy as np
from scipy import special

from .._types import Array
from .factors import Terms

#: A loading this large (a latent correlation of 0.99) stands for infinity.
MAX_LOADING = 10.0
#: The likelihood is even in a common loading, so its slope at 0 says nothing. The solver stops
#: here instead, where the slope has a sign, and the estimate is then set to 0.
MIN_LOADING = 1e-4

_EDGE = 1e-10
_REACH = 9.0
_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def intercepts(rates: Array, loadings: Array) -> Array:
    """The probit intercepts that give these population-averaged rates."""
    return special.ndtri(rates) * np.sqrt(1 + loadings**2)


class EffectFactor:
    """The joint result of k tests. Its slots are k averaged rates, then k loadings.

    The effect is integrated out by the trapezoid rule, with a step that follows the steepness of
    the integrand. Its error falls as exp(-2 pi^2 (width / step)^2), whereas Gauss-Hermite nodes
    are too far apart near 0 for large loadings. ``fineness`` divides the step.
    """

    def __init__(self, signs: Array, fineness: int = 1) -> None:
        self.right, self.wrong = (signs > 0).astype(float), (signs < 0).astype(float)
        self.fineness = fineness

    def _nodes(self, loadings: Array) -> tuple[Array, Array]:
        step = 0.85 / np.sqrt(1 + (loadings**2).sum(1).max()) / self.fineness
        nodes = np.linspace(-_REACH, _REACH, 8 * int(np.ceil(_REACH / step / 4)) + 1)
        return nodes, special.log_softmax(-0.5 * nodes**2)

    def __call__(self, values: Array) -> Terms:
        rates, loadings = np.split(values, 2, axis=1)
        nodes, log_weights = self._nodes(loadings)
        z = special.ndtri(np.clip(rates, _EDGE, 1 - _EDGE))
        root = np.sqrt(1 + loadings**2)
        probit = (z * root)[..., None] + loadings[..., None] * nodes  # batch, tests, nodes
        log_right, log_wrong = special.log_ndtr(probit), special.log_ndtr(-probit)
        log_density = -0.5 * probit**2 - _LOG_ROOT_2PI
        up, down = np.exp(log_density - log_right), -np.exp(log_density - log_wrong)

        joint = self.right @ log_right + self.wrong @ log_wrong + log_weights
        peak = joint.max(-1, keepdims=True)
        posterior = np.exp(joint - peak)  # batch, patterns, nodes
        total = posterior.sum(-1, keepdims=True)
        posterior /= total

        def mean_slope(factor: Array | float) -> Array:
            """The posterior mean of ``factor`` times each test's probit score."""
            gain, loss = (posterior @ (h * factor).swapaxes(1, 2) for h in (up, down))
            return self.right * gain + self.wrong * loss

        # Derivatives are taken in (intercept, loading), then carried to (rate, loading).
        by_intercept = mean_slope(1.0)
        k = np.arange(rates.shape[1])
        b = k + len(k)
        dz = np.exp(0.5 * z**2 + _LOG_ROOT_2PI)
        jacobian = np.zeros((len(values), 2 * len(k), 2 * len(k)))
        jacobian[:, k, k], jacobian[:, k, b], jacobian[:, b, b] = root * dz, z * loadings / root, 1
        grad = np.concatenate([by_intercept, mean_slope(nodes)], -1) @ jacobian

        def curvature(counts: Array) -> Array:
            weights = posterior * counts[..., None]
            slope = (
                self.right.T[:, :, None] * up[:, :, None]
                + self.wrong.T[:, :, None] * (down[:, :, None])
            )  # batch, tests, patterns, nodes
            by_node = (slope * weights[:, None]).transpose(0, 3, 1, 2) @ slope.transpose(0, 3, 2, 1)
            own = -probit * (up * (self.right.T @ weights) + down * (self.wrong.T @ weights))
            by_node[:, :, k, k] = own.swapaxes(1, 2)
            m0, m1, m2 = (np.tensordot(by_node, nodes**j, (1, 0)) for j in range(3))
            hess = jacobian.swapaxes(1, 2) @ np.block([[m0, m1], [m1, m2]]) @ jacobian
            score = (counts[..., None] * by_intercept).sum(1)
            hess[:, k, k] += score * root * z * dz**2
            hess[:, b, b] += score * z / root**3
            for i, j in ((k, b), (b, k)):
                hess[:, i, j] += score * loadings / root * dz
            return hess

        zero = (rates <= 0) @ self.right.T + (rates >= 1) @ self.wrong.T > 0
        return Terms((peak + np.log(total))[..., 0], zero, grad, curvature)
