"""Inverting information matrices that may be singular, or not positive definite."""

import numpy as np
from scipy.linalg import lapack

from .._arrays import outer, transpose
from .._types import Array, Mask

#: A diagonal entry below this is no curvature at all, and its coordinate is inert.
NO_CURVATURE = 1e-10

#: The least eigenvalue, or pivot, of a matrix that is scaled to a unit diagonal.
_SINGULAR = 1e-12

#: No eigenvalue stays below this share of the most negative one's size. A step along a nearly flat
#: direction would otherwise swamp the step out of the saddle.
_SHARE_OF_NEGATIVE = 0.1

#: Sweeping beats LAPACK on many small matrices: up to this size, from this many rows in all.
_SWEEP_MAX_SIZE = 24
_SWEEP_MIN_ROWS = 100

#: Larger matrices are inverted one at a time.
_LARGE = 60

#: Up to so many matrices are first tried by plain inversion, which needs every pivot above
#: _CLEARLY_DEFINITE.
_FEW = 30
_CLEARLY_DEFINITE = 1e-6


def _sweep(matrices: Array) -> tuple[Array, Mask]:
    """Invert symmetric matrices by the sweep operator, and tell which were positive definite.

    LAPACK would give up on the whole stack at the first that is not.
    """
    work = matrices.transpose(1, 2, 0).copy()  # the batch last, so that each step is one long run
    is_definite = np.ones(len(matrices), dtype=bool)
    for k in range(len(work)):
        is_definite &= work[k, k] > _SINGULAR
        reciprocal = is_definite / np.maximum(work[k, k], _SINGULAR)
        scaled_row = work[k] * reciprocal
        work -= work[k, :, None] * scaled_row
        work[k] = scaled_row
        work[:, k] = scaled_row
        work[k, k] = -reciprocal
    return -work.transpose(2, 0, 1), is_definite


def are_definite(matrices: Array) -> bool:
    try:
        roots = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return False
    return bool((roots.diagonal(axis1=1, axis2=2) ** 2 > _CLEARLY_DEFINITE).all())


def _invert_by_eigenvalues(matrices: Array) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    least = np.maximum(-_SHARE_OF_NEGATIVE * values[:, :1], _SINGULAR)
    positive = np.maximum(abs(values), least)
    return (vectors / positive[:, None]) @ transpose(vectors)


def _invert_large(matrix: Array) -> Array:
    """From its Cholesky factor, which takes a third of the work of a plain inverse."""
    root, failure = lapack.dpotrf(matrix, lower=True)
    if failure or np.diag(root).min() ** 2 <= _CLEARLY_DEFINITE:
        return _invert_by_eigenvalues(matrix[None])[0]
    lower_half, _ = lapack.dpotri(root, lower=True, overwrite_c=True)
    return lower_half + np.tril(lower_half, -1).T


def positive_inverse(information: Array, held: Mask) -> Array:
    """Invert each matrix over its free coordinates, turning negative curvature positive.

    The rows and columns of the ``held`` coordinates are 0.

    information : (batch, n_params, n_params)
    held : (batch, n_params)
    """
    batch, size = held.shape
    diagonal = np.arange(size)
    curvature = abs(information[:, diagonal, diagonal])
    scale = ~held / np.sqrt(np.maximum(curvature, NO_CURVATURE))
    scales = outer(scale, scale)
    scaled = information * scales
    is_inert = held | (curvature < NO_CURVATURE)
    scaled[:, diagonal, diagonal] = np.where(is_inert, 1.0, scaled[:, diagonal, diagonal])

    if size > _LARGE:
        return np.array([_invert_large(matrix) for matrix in scaled]) * scales
    is_many_small = size <= _SWEEP_MAX_SIZE and batch * size > _SWEEP_MIN_ROWS
    if (batch <= _FEW or not is_many_small) and are_definite(scaled):
        return np.linalg.inv(scaled) * scales
    if not is_many_small:
        return _invert_by_eigenvalues(scaled) * scales
    inverse, is_definite = _sweep(scaled)
    if not is_definite.all():
        inverse[~is_definite] = _invert_by_eigenvalues(scaled[~is_definite])
    return inverse * scales


def covariance_from(
    information: Array, held: Mask | None = None, endless: Array | None = None
) -> Array:
    """`positive_inverse` of one matrix: the covariance with the ``held`` parameters fixed.

    endless : (n_directions, n_params), orthonormal directions that are fixed too
    """
    held = np.zeros(len(information), dtype=bool) if held is None else held
    if endless is None or not len(endless):
        return positive_inverse(information[None], held[None])[0]
    along = endless.T @ endless
    across = np.eye(len(information)) - along
    return across @ covariance_from(across @ information @ across + along, held) @ across


def open_information(score: Array, hessian: Array) -> Array:
    """An information in which a parameter on its boundary can move too.

    There the log-likelihood falls by its slope g, not its curvature. It has fallen by 1 at a
    distance of 1 / g, so g^2 is added to the diagonal. At an interior maximum g is 0.
    """
    return score[..., None] ** 2 * np.eye(score.shape[-1]) - hessian
