"""Where the chains start: in the normal approximations at the target's modes."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._arrays import transpose
from ..._components.terms import Evaluation
from ..._types import Array
from ..newton import maximize
from .chains import Chains, Target

#: The step of the differences of the gradient that give a Hessian.
_STEP = 1e-5

#: A mode is only a start, so it need not be exact.
_TOL = 1e-4
_MAXITER = 60

#: Modes whose log densities differ by less are the same one.
_SAME_HEIGHT = 0.01

#: A mode gets chains unless its mass is below this share of the largest one's.
_NEGLIGIBLE_MASS = 1e-3

#: No direction is given an sd above 3, which on the logit scale spans nearly all probabilities.
_LEAST_CURVATURE = 1 / 9

#: A start where the density is 0 is pulled halfway to its mode, at most so often.
_MOST_HALVINGS = 60


class Modes(NamedTuple):
    """Normal approximations, the heaviest first."""

    centres: Array  #: (n_modes, n_dimensions)
    roots: Array  #: of their covariances: (n_modes, n_dimensions, n_dimensions)
    masses: Array  #: adding up to 1


def _with_hessian(target: Target, x: Array) -> Evaluation:
    """The value is -inf outside the target's region. The Hessian is by forward differences."""
    batch, size = x.shape
    shifts = np.vstack([np.zeros(size), _STEP * np.eye(size)])
    value, gradient, _ = target.log_density((x[:, None] + shifts).reshape(-1, size))
    value = value.reshape(batch, 1 + size)[:, 0]
    gradient = gradient.reshape(batch, 1 + size, size)
    hessian = (gradient[:, 1:] - gradient[:, :1]) / _STEP
    symmetric = (hessian + transpose(hessian)) / 2
    return Evaluation(np.where(target.allows(x), value, -np.inf), gradient[:, 0], symmetric)


def find_modes(target: Target, starts: Array) -> Modes:
    """Those that Newton's method reaches. The density must be positive at each of the starts."""
    no_bound = np.full(starts.shape[1], np.inf)
    found = maximize(
        lambda x, _: _with_hessian(target, x),
        starts,
        -no_bound,
        no_bound,
        tol=_TOL,
        maxiter=_MAXITER,
    )
    found = found.take(np.argsort(-found.value))
    is_distinct = np.append(True, -np.diff(found.value) > _SAME_HEIGHT)
    # A climb that did not converge has stopped on the region's edge, and counts only if highest.
    is_highest = np.arange(len(starts)) == 0
    found = found.take(is_distinct & (found.converged | is_highest))

    curvatures, directions = np.linalg.eigh(-_with_hessian(target, found.theta).hessian)
    sds = 1 / np.sqrt(np.maximum(abs(curvatures), _LEAST_CURVATURE))
    masses = special.softmax(found.value + np.log(sds).sum(axis=1))  # Laplace's approximation
    order = np.argsort(-masses)
    kept = order[masses[order] >= _NEGLIGIBLE_MASS * masses.max()]
    roots = directions * sds[:, None]
    return Modes(found.theta[kept], roots[kept], masses[kept] / masses[kept].sum())


def start_chains(target: Target, modes: Modes, n_chains: int, rng: np.random.Generator) -> Chains:
    """Each mode gets one chain, and the rest are shared out by mass."""
    n_modes = len(modes.masses)
    mode = rng.choice(n_modes, n_chains, p=modes.masses)
    last = mode[-n_modes:]
    last[:] = np.arange(len(last))
    normal = rng.standard_normal((n_chains, modes.centres.shape[1]))
    offsets = np.array([modes.roots[k] @ z for k, z in zip(mode, normal, strict=True)])
    for _ in range(_MOST_HALVINGS):
        chains = Chains.at(target, modes.centres[mode] + offsets)
        is_possible = np.isfinite(chains.log_density) & target.allows(chains.x)
        if is_possible.all():
            return chains
        offsets[~is_possible] /= 2
    return chains.moved(~is_possible, Chains.at(target, modes.centres[mode]))
