"""Values that carry their first and second derivatives through arithmetic."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from .._types import Array

_FLAT = np.zeros((1, 1))


def outer(a: Array, b: Array) -> Array:
    """The outer product along the last axis."""
    return a[..., :, None] * b[..., None, :]


class Jet:
    """An array of values, each with its gradient and Hessian in the same variables.

    ``grad`` has one trailing axis and ``hess`` two; both broadcast against ``value``. A
    gradient of length 0 costs nothing, and ``hess=None`` leaves second derivatives out.
    """

    __array_ufunc__ = None  # so that `array * jet` comes here
    __slots__ = ("grad", "hess", "value")

    def __init__(self, value: Array, grad: Array, hess: Array | None) -> None:
        self.value, self.grad, self.hess = value, grad, hess

    @classmethod
    def linear(cls, value: Array, grad: Array, order: int) -> Jet:
        """A linear function, keeping derivatives up to ``order``."""
        return cls(value, grad if order else np.empty(0), _FLAT if order == 2 else None)

    @classmethod
    def assemble(cls, size: int, parts: Sequence[tuple[Array, Jet]]) -> Jet:
        """Scatter jets to their positions along a last axis of length ``size``."""
        first = parts[0][1]
        shape, width = (*first.value.shape[:-1], size), first.grad.shape[-1]
        value, grad = np.empty(shape), np.empty((*shape, width))
        hess = None if first.hess is None else np.empty((*shape, width, width))
        for where, part in parts:
            value[..., where], grad[..., where, :] = part.value, part.grad
            if hess is not None:
                hess[..., where, :, :] = part.hess
        return cls(value, grad, hess)

    def take(self, where: Array) -> Jet:
        """Select along the last axis of the values. An axis of length 1 is left to broadcast."""

        def pick(array: Array, axis: int) -> Array:
            shared = array.ndim < -axis or array.shape[axis] == 1
            return array if shared else array.take(where, axis)

        hess = None if self.hess is None else pick(self.hess, -3)
        return Jet(pick(self.value, -1), pick(self.grad, -2), hess)

    def chain(self, value: Array, first: Array, second: Array) -> Jet:
        """A function of this jet, given the function's value and two derivatives."""
        hess = self.hess
        if hess is not None:
            hess = first[..., None, None] * hess + outer(second[..., None] * self.grad, self.grad)
        return Jet(value, first[..., None] * self.grad, hess)

    def expit(self) -> Jet:
        p = special.expit(self.value)
        slope = p * special.expit(-self.value)
        return self.chain(p, slope, slope * (1 - 2 * p))

    def reciprocal(self) -> Jet:
        inverse = 1 / self.value
        return self.chain(inverse, -(inverse**2), 2 * inverse**3)

    def __add__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.grad, self.hess)
        hess = None if self.hess is None or other.hess is None else self.hess + other.hess
        return Jet(self.value + other.value, self.grad + other.grad, hess)

    def __mul__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            factor = np.asarray(other)
            hess = None if self.hess is None else self.hess * factor[..., None, None]
            return Jet(self.value * factor, self.grad * factor[..., None], hess)
        a, b = self.value[..., None], other.value[..., None]
        hess = None
        if self.hess is not None and other.hess is not None:
            cross = outer(self.grad, other.grad)
            hess = self.hess * b[..., None] + other.hess * a[..., None]
            hess = hess + cross + cross.swapaxes(-1, -2)
        return Jet(self.value * other.value, self.grad * b + other.grad * a, hess)

    def __neg__(self) -> Jet:
        return Jet(-self.value, -self.grad, None if self.hess is None else -self.hess)

    def __sub__(self, other: Any) -> Jet:
        return self + (-other)

    def __rsub__(self, other: Any) -> Jet:
        return -self + other

    def __truediv__(self, other: Jet) -> Jet:
        ratio = self * other.reciprocal()
        ratio.value = self.value / other.value  # x / x is then exactly 1
        return ratio

    __radd__ = __add__
    __rmul__ = __mul__
