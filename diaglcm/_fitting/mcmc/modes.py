"""Where the chains start: in the normal approximations at the target's modes."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._arrays import transpose
from ..._components.terms import Evaluation
from ..._types import Array
from ..newton import Solution, maximize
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

#: A mirror image whose log density is lower by more than this is no place to start.
_ABOUT_AS_PROBABLE = 5.0

#: A start where the density is 0 is pulled halfway to its mode, at most so often.
_MOST_HALVINGS = 60


class Modes(NamedTuple):
    """Normal approximations, the heaviest first."""

    centres: Array  #: (n_modes, n_dimensions)
    roots: Array  #: of their covariances: (n_modes, n_dimensions, n_dimensions)
    masses: Array  #: adding up to 1


def _with_hessian(target: Target, x: Array) -> Evaluation:
    """The Hessian is by forward differences of the gradient."""
    batch, size = x.shape
    shifts = np.vstack([np.zeros(size), _STEP * np.eye(size)])
    value, gradient, _ = target.log_density((x[:, None] + shifts).reshape(-1, size))
    value = value.reshape(batch, 1 + size)
    gradient = gradient.reshape(batch, 1 + size, size)
    hessian = (gradient[:, 1:] - gradient[:, :1]) / _STEP
    return Evaluation(value[:, 0], gradient[:, 0], (hessian + transpose(hessian)) / 2)


def _climb(target: Target, starts: Array, stays_in_region: bool) -> Solution:
    def objective(x: Array, _: Array) -> Evaluation:
        at = _with_hessian(target, x)
        if stays_in_region:
            at.value[~target.allows(x)] = -np.inf
        return at

    no_bound = np.full(starts.shape[1], np.inf)
    return maximize(objective, starts, -no_bound, no_bound, tol=_TOL, maxiter=_MAXITER)


def _distinct_peaks(target: Target, starts: Array) -> Solution:
    """The modes in the target's region. If it has none, the highest point found on its edge."""
    found = _climb(target, starts, stays_in_region=False)
    found = found.take(found.converged & target.allows(found.theta))
    if not len(found.value):
        found = _climb(target, starts, stays_in_region=True)
        return found.take(found.value.argmax(keepdims=True))
    found = found.take(np.argsort(-found.value))
    return found.take(np.append(True, -np.diff(found.value) > _SAME_HEIGHT))


def find_modes(target: Target, starts: Array) -> Modes:
    """Those that Newton's method reaches. The density must be positive at each of the starts."""
    found = _distinct_peaks(target, starts)
    curvatures, directions = np.linalg.eigh(-_with_hessian(target, found.theta).hessian)
    sds = 1 / np.sqrt(np.maximum(abs(curvatures), _LEAST_CURVATURE))
    masses = special.softmax(found.value + np.log(sds).sum(axis=1))  # Laplace's approximation
    order = np.argsort(-masses)
    kept = order[masses[order] >= _NEGLIGIBLE_MASS * masses.max()]
    roots = directions * sds[:, None]
    return Modes(found.theta[kept], roots[kept], masses[kept] / masses[kept].sum())


def _folded(target: Target, x: Array) -> Array:
    """Points beyond the cut, moved to their mirror images if those are about as probable.

    Where a mode spills over the cut, its mirror image spills into the region. That mass may lie far
    from every mode inside, and a chain that did not start there would never find it.
    """
    outside = np.flatnonzero(~target.allows(x))
    if not len(outside):
        return x
    images = target.mirror(x[outside])
    drop = Chains.at(target, x[outside]).log_density - Chains.at(target, images).log_density
    is_moved = target.allows(images) & (drop < _ABOUT_AS_PROBABLE)
    folded = x.copy()
    folded[outside[is_moved]] = images[is_moved]
    return folded


def start_chains(target: Target, modes: Modes, n_chains: int, rng: np.random.Generator) -> Chains:
    """Each mode gets one chain, and the rest are shared out by mass."""
    n_modes = len(modes.masses)
    mode = rng.choice(n_modes, n_chains, p=modes.masses)
    last = mode[-n_modes:]
    last[:] = np.arange(len(last))
    normal = rng.standard_normal((n_chains, modes.centres.shape[1]))
    offsets = np.array([modes.roots[k] @ z for k, z in zip(mode, normal, strict=True)])
    offsets = _folded(target, modes.centres[mode] + offsets) - modes.centres[mode]
    for _ in range(_MOST_HALVINGS):
        chains = Chains.at(target, modes.centres[mode] + offsets)
        is_possible = np.isfinite(chains.log_density) & target.allows(chains.x)
        if is_possible.all():
            return chains
        offsets[~is_possible] /= 2
    return chains.moved(~is_possible, Chains.at(target, modes.centres[mode]))
