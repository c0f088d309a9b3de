"""A covariance on the user's scale, kept as a square root: cov = root root'.

Estimates are kept on the user's scale, so that saved results do not depend on the solver. The
covariance of a calendar year and its square would lose half its digits on the way back to the
solver's coordinates; its root does not.
"""

import numpy as np

from .._arrays import outer, transpose
from .._components.mixture import Mixture
from .._types import Array
from .inverse import are_definite

#: With more parameters than this, eigenvalues are worth avoiding.
_MANY = 60


def invertible_jacobian(mixture: Mixture, theta: Array) -> Array:
    """That of the params in theta, made invertible: one at an end of its range maps to itself."""
    held = mixture.at_end_of_range(theta)
    return np.where(held[..., None], np.eye(mixture.size), mixture.jacobian(theta))


def square(root: Array) -> Array:
    return root @ transpose(root)


def _root_of(correlations: Array) -> Array:
    """Cholesky's if that is safe. A parameter without variance gets an arbitrary row."""
    size = correlations.shape[-1]
    filled = np.where(np.eye(size, dtype=bool), 1.0, correlations)
    if size > _MANY and are_definite(filled.reshape(-1, size, size)):
        return np.linalg.cholesky(filled)
    values, vectors = np.linalg.eigh(correlations)
    return vectors * np.sqrt(values.clip(0))[..., None, :]


def root_of_params(mixture: Mixture, theta: Array, cov: Array) -> Array:
    """From the covariance of theta.

    theta : (..., n_params)
    cov : (..., n_params, n_params)
    """
    sd = np.sqrt(cov.diagonal(axis1=-2, axis2=-1).clip(0))
    divisor = np.where(sd > 0, sd, 1)
    root = sd[..., None] * _root_of(np.nan_to_num(cov / outer(divisor, divisor)))
    return invertible_jacobian(mixture, theta) @ root


def covariance_of_theta(mixture: Mixture, theta: Array, root: Array) -> Array:
    """The inverse of `root_of_params`."""
    solved = np.linalg.solve(invertible_jacobian(mixture, theta), root)
    held = mixture.at_end_of_range(theta)
    return square(np.where(held[..., None], root, solved))
