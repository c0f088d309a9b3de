"""Values that carry their first and second derivatives through arithmetic.

With jets a formula is written once, as on paper, and its gradient and Hessian follow from it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from ._arrays import outer, transpose
from ._types import Array

#: The ``order`` of a calculation: the highest derivative that is wanted.
VALUE, FIRST, SECOND = 0, 1, 2

_NO_GRADIENT = np.empty(0)
_NO_CURVATURE = np.zeros((1, 1))


class Jet:
    """An array of values, each with its gradient and Hessian in the same variables.

    value : (...)
    grad : (..., n_variables), or of length 0 if it is not wanted
    hess : (..., n_variables, n_variables), or None if it is not wanted

    The derivatives need only broadcast to those shapes.
    """

    __array_ufunc__ = None  # so that `array * jet` comes here
    __slots__ = ("grad", "hess", "value")

    def __init__(self, value: Array, grad: Array, hess: Array | None) -> None:
        self.value = value
        self.grad = grad
        self.hess = hess

    @classmethod
    def linear(cls, value: Array, grad: Array, order: int) -> Jet:
        """A linear function, keeping derivatives up to ``order``."""
        kept_grad = grad if order >= FIRST else _NO_GRADIENT
        kept_hess = _NO_CURVATURE if order == SECOND else None
        return cls(value, kept_grad, kept_hess)

    @classmethod
    def constant(cls, value: Any, n_variables: int = 0, order: int = VALUE) -> Jet:
        """Values that depend on none of the variables."""
        return cls.linear(np.asarray(value, dtype=float), np.zeros(n_variables), order)

    @classmethod
    def dot(cls, variables: Array, weights: Array, order: int) -> Jet:
        """Weighted sums of the variables. Both arrays are (..., n_variables), and broadcast."""
        return cls.linear(np.einsum("...j,...j->...", variables, weights), weights, order)

    @classmethod
    def assemble(cls, size: int, parts: Sequence[tuple[Array | slice, Jet]]) -> Jet:
        """Put each jet at its positions along a last axis of values, of length ``size``."""
        _, first = parts[0]
        shape = (*first.value.shape[:-1], size)
        n_variables = first.grad.shape[-1]
        value = np.empty(shape)
        grad = np.empty((*shape, n_variables))
        hess = None if first.hess is None else np.empty((*shape, n_variables, n_variables))
        for positions, part in parts:
            value[..., positions] = part.value
            grad[..., positions, :] = part.grad
            if hess is not None:
                hess[..., positions, :, :] = part.hess
        return cls(value, grad, hess)

    def take(self, positions: Array) -> Jet:
        """Select along the last axis of the values. An axis of length 1 is left to broadcast."""

        def pick(array: Array, axis: int) -> Array:
            is_shared = array.ndim < -axis or array.shape[axis] == 1
            return array if is_shared else array.take(positions, axis)

        hess = None if self.hess is None else pick(self.hess, -3)
        return Jet(pick(self.value, -1), pick(self.grad, -2), hess)

    def among(self, positions: Array | slice, n_variables: int) -> Jet:
        """The same function, when its variables stand at ``positions`` in a longer list."""
        if not self.grad.shape[-1]:
            return self
        grad = np.zeros((*self.grad.shape[:-1], n_variables))
        grad[..., positions] = self.grad
        if self.hess is None or self.hess is _NO_CURVATURE:
            return Jet(self.value, grad, self.hess)
        own = np.arange(n_variables)[positions]
        hess = np.zeros((*self.hess.shape[:-2], n_variables, n_variables))
        hess[..., own[:, None], own] = self.hess
        return Jet(self.value, grad, hess)

    def chain(self, value: Array, first: Array, second: Array) -> Jet:
        """g(self), given the value of g and its first and second derivatives."""
        grad = first[..., None] * self.grad
        if self.hess is None:
            return Jet(value, grad, None)
        own_bend = outer(second[..., None] * self.grad, self.grad)
        return Jet(value, grad, first[..., None, None] * self.hess + own_bend)

    def expit(self) -> Jet:
        p = special.expit(self.value)
        slope = p * special.expit(-self.value)
        return self.chain(p, slope, slope * (1 - 2 * p))

    def log(self) -> Jet:
        inverse = 1 / self.value
        return self.chain(np.log(self.value), inverse, -(inverse**2))

    def through(self, jacobian: Array) -> Jet:
        """The same function, when its variables are linear in others.

        jacobian : (..., n_variables, n_others)
        """
        if not self.grad.shape[-1]:
            return self
        grad = (self.grad[..., None] * jacobian).sum(axis=-2)
        hess = None if self.hess is None else transpose(jacobian) @ self.hess @ jacobian
        return Jet(self.value, grad, hess)

    def reciprocal(self) -> Jet:
        inverse = 1 / self.value
        return self.chain(inverse, -(inverse**2), 2 * inverse**3)

    def __add__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.grad, self.hess)
        hess = None
        if self.hess is not None and other.hess is not None:
            hess = self.hess + other.hess
        return Jet(self.value + other.value, self.grad + other.grad, hess)

    def _scaled(self, factor: Array) -> Jet:
        hess = None if self.hess is None else self.hess * factor[..., None, None]
        return Jet(self.value * factor, self.grad * factor[..., None], hess)

    def __mul__(self, other: Any) -> Jet:
        """The product rule: (uv)'' = u''v + uv'' + u'v' + v'u'."""
        if not isinstance(other, Jet):
            return self._scaled(np.asarray(other))
        u = self.value[..., None]
        v = other.value[..., None]
        hess = None
        if self.hess is not None and other.hess is not None:
            cross = outer(self.grad, other.grad)
            hess = self.hess * v[..., None] + other.hess * u[..., None]
            hess = hess + cross + transpose(cross)
        return Jet(self.value * other.value, self.grad * v + other.grad * u, hess)

    def __neg__(self) -> Jet:
        hess = None if self.hess is None else -self.hess
        return Jet(-self.value, -self.grad, hess)

    def __sub__(self, other: Any) -> Jet:
        return self + (-other)

    def __rsub__(self, other: Any) -> Jet:
        return -self + other

    def __truediv__(self, other: Jet) -> Jet:
        ratio = self * other.reciprocal()
        ratio.value = self.value / other.value  # x / x is then exactly 1
        return ratio

    def __rtruediv__(self, other: float) -> Jet:
        return self.reciprocal() * other

    __radd__ = __add__
    __rmul__ = __mul__
