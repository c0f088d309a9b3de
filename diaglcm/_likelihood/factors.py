"""What a class's likelihood is a product of, and the factor for a test with a formula."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from scipy import special

from .._types import Array

#: Stands in for a probability of 0. Posterior weights and derivatives are then tiny and huge
#: in step, and their products are the finite limits, so an estimate can sit exactly on 0 or 1.
FLOOR = 1e-30


class Terms(NamedTuple):
    """A factor f, for a batch of parameter values and every pattern of results."""

    log: Array  #: log f: (batch, patterns)
    zero: Array | bool  #: where f is really 0
    grad: Array  #: the gradient of log f: (batch, patterns, slots)
    curvature: Callable[[Array], Array]  #: counts -> sum of counts * (Hessian of f) / f


class Factor(Protocol):
    """The probability of some tests' results within one class."""

    def __call__(self, values: Array) -> Terms: ...


def weighted_gram(matrix: Array, weights: Array) -> Array:
    """``matrix.T @ diag(weights) @ matrix``, over any leading axes."""
    return (matrix * weights[..., None]).swapaxes(-1, -2) @ matrix


class LogisticFactor:
    """One test whose rate is logistic in covariates.

    ``sign`` is 1 where the result is right for the class, -1 where wrong, 0 where missing.
    """

    def __init__(self, sign: Array, design: Array) -> None:
        self.sign, self.design = sign, design

    def __call__(self, values: Array) -> Terms:
        signed = (values @ self.design.T) * self.sign
        seen = self.sign != 0
        other = special.expit(-signed) * seen

        def curvature(counts: Array) -> Array:
            return weighted_gram(self.design, counts * other * (2 * other - 1))

        grad = (other * self.sign)[..., None] * self.design
        return Terms(special.log_expit(signed) * seen, False, grad, curvature)
