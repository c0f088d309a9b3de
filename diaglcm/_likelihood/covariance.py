"""Two tests that agree, within a class, more often than chance allows (Vacek 1985)."""

import numpy as np
from scipy import special

from .._types import Array
from .factors import FLOOR, Terms
from .jet import Jet

#: The bound has a kink where the two rates are equal, on which Newton's method would stall. It
#: is rounded off by a power mean of this order: 7 parts in a million too low on the kink, and
#: exact once the two discordant cells differ by 0.04%.
_SHARPNESS = 1e5


def smooth_upper_bound(a: Jet, b: Jet) -> Jet:
    """The largest covariance that two rates allow, with derivatives."""
    u, v = a * (1 - b), b * (1 - a)
    x, y = np.maximum(u.value, FLOOR), np.maximum(v.value, FLOOR)
    gap = _SHARPNESS * np.log(y / x)
    least = np.minimum(u.value, v.value) * special.expit(abs(gap)) ** (1 / _SHARPNESS)
    share, rest = special.expit(gap), special.expit(-gap)
    corner = np.maximum(x, y) < 1e-14  # both rates 0 or 1: flat along either axis
    du = np.where(corner, 0, share ** (1 + 1 / _SHARPNESS))
    dv = np.where(corner, 0, rest ** (1 + 1 / _SHARPNESS))
    bound = u * du + v * dv
    if bound.hess is not None:
        log_ratio = u.grad / x[..., None] - v.grad / y[..., None]
        bend = np.where(corner, 0, (_SHARPNESS + 1) * least * share * rest)
        bound.hess = bound.hess - np.einsum("...,...i,...j->...ij", bend, log_ratio, log_ratio)
    bound.value = least
    return bound


class PairFactor:
    """The joint result of a pair. Its slots are the two rates and the covariance."""

    def __init__(self, signs: Array) -> None:
        self.signs = signs
        self.agreement = signs[:, 0] * signs[:, 1]

    def __call__(self, values: Array) -> Terms:
        margins = (self.signs <= 0) + self.signs * values[:, None, :2]
        product = margins[..., 0] * margins[..., 1]
        cell = product + self.agreement * values[:, 2:]
        zero = cell <= 1e-12 * product  # rounding must not pass for a probability
        cell = np.where(zero, FLOOR, cell)
        grad = np.empty((*cell.shape, 3))
        grad[..., :2] = self.signs * margins[..., ::-1]
        grad[..., 2] = self.agreement

        def curvature(counts: Array) -> Array:
            total = np.zeros((len(values), 3, 3))
            total[:, 0, 1] = total[:, 1, 0] = (counts / cell) @ self.agreement
            return total

        return Terms(np.log(cell), zero, grad / cell[..., None], curvature)
