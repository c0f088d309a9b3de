"""The prevalence averaged over the effects of groups: the mean of a logit-normal distribution.

    m(eta, sd) = integral of  expit(eta + sd z) phi(z) dz,      eta = x beta

Theta is (beta, sd). The integral is a sum over an even grid of z: see `normal_grid`.
"""

from functools import cached_property

import numpy as np
from scipy import special

from .._arrays import MEMORY_CELLS, batches, cross_products
from .._jet import FIRST, SECOND, VALUE, Jet
from .._types import Array

#: The grid reaches this far either way, beyond which a standard normal has a mass of 3e-12.
REACH = 7.0

#: A sum over an even grid with the step h misses the integral of a normal density with the sd s by
#: 2 exp(-2 pi^2 s^2 / h^2), which is 5e-9 if h = s. The step of z is therefore 1 / sqrt(precision).
#: These are the least precisions that z itself counts for, and that one logistic curve does.
_PRECISION_OF_Z = 1.5
_PRECISION_OF_CURVE = 1.0

#: The most information that one subject can give on a logit.
_MOST_INFORMATION = 0.25


def normal_grid(sd: float, n_subjects: float, reach: float, fineness: float) -> tuple[Array, Array]:
    """Nodes z that resolve the effect of a group of this size, and the logs of their weights."""
    precision = _PRECISION_OF_Z + sd**2 * (_PRECISION_OF_CURVE + _MOST_INFORMATION * n_subjects)
    n_steps = int(np.ceil(reach * fineness * np.sqrt(precision)))
    z = np.linspace(-reach, reach, 2 * n_steps + 1)
    return z, special.log_softmax(-(z**2) / 2)


def _at_nodes(eta: Array, sd: Array, z: Array, weights: Array, order: int) -> Array:
    """m and its derivatives in (eta, sd), side by side: (n, 1), (n, 3) or (n, 6)."""
    logit = eta[:, None] + sd[:, None] * z
    p = special.expit(logit)
    columns = [p @ weights]
    if order >= FIRST:
        slope = p * special.expit(-logit)
        columns += [slope @ weights, slope @ (weights * z)]
    if order == SECOND:
        bend = slope * (1 - 2 * p)
        columns += [bend @ weights, bend @ (weights * z), bend @ (weights * z**2)]
    return np.column_stack(columns)


def mean_expit(eta: Array, sd: Array, order: int) -> Jet:
    """m, as a function of the two variables (eta, sd). The arrays broadcast."""
    eta, sd = np.broadcast_arrays(eta, sd)
    largest = float(np.nan_to_num(abs(sd)).max(initial=0))
    # A rare disease is mostly in the groups with z near sd, so the grid reaches that much further.
    z, log_weights = normal_grid(largest, 0, REACH + largest, fineness=1)
    flat_eta = eta.ravel()
    flat_sd = sd.ravel()
    sums = np.empty((eta.size, {VALUE: 1, FIRST: 3, SECOND: 6}[order]))
    for part in batches(eta.size, MEMORY_CELLS // 40 // len(z)):
        sums[part] = _at_nodes(flat_eta[part], flat_sd[part], z, np.exp(log_weights), order)
    sums = sums.reshape(*eta.shape, sums.shape[1])
    hess = sums[..., [[3, 4], [4, 5]]] if order == SECOND else None
    return Jet(sums[..., 0], sums[..., 1:3], hess)


def mean_probability(theta: Array, design: Array, sign: int, order: int) -> Jet:
    """m, or with a ``sign`` of -1 its complement, as a function of theta. The arrays broadcast.

    theta : (..., n_terms + 1)
    design : (..., n_terms)
    """
    eta = np.einsum("...j,...j->...", theta[..., :-1], design)
    jacobian = np.zeros((*design.shape[:-1], 2, theta.shape[-1]))
    jacobian[..., 0, :-1] = sign * design
    jacobian[..., 1, -1] = 1
    return mean_expit(sign * eta, theta[..., -1], order).through(jacobian)


class MeanProbabilities:
    """m at every row of a design, for a batch of theta: the counterpart of `RowProbabilities`."""

    def __init__(self, theta: Array, design: Array, complement: bool) -> None:
        self._design = -design if complement else design
        self._eta = theta[:, :-1] @ self._design.T
        self._sd = theta[:, -1:]

    @cached_property
    def value(self) -> Array:
        """(batch, n_rows)"""
        return mean_expit(self._eta, self._sd, VALUE).value

    def gradients(self) -> Array:
        """(batch, n_params, n_rows)"""
        grad = mean_expit(self._eta, self._sd, FIRST).grad
        return np.concatenate([grad[:, None, :, 0] * self._design.T, grad[:, None, :, 1]], axis=1)

    def total(self, weights: Array, order: int) -> Jet:
        """The weighted sum over the rows. ``weights`` is (n_rows,) or (batch, n_rows)."""
        design = self._design
        terms = mean_expit(self._eta, self._sd, order) * weights
        value = terms.value.sum(axis=1)
        if order == VALUE:
            return Jet(value, np.empty((len(value), 0)), None)
        grad = np.column_stack([terms.grad[..., 0] @ design, terms.grad[..., 1].sum(axis=1)])
        if terms.hess is None:
            return Jet(value, grad, None)
        hess = np.empty((*grad.shape, grad.shape[1]))
        hess[:, :-1, :-1] = cross_products(design, terms.hess[:, :, 0, 0])
        hess[:, :-1, -1] = hess[:, -1, :-1] = terms.hess[..., 0, 1] @ design
        hess[:, -1, -1] = terms.hess[..., 1, 1].sum(axis=1)
        return Jet(value, grad, hess)
