"""One Hamiltonian step of every chain, with a dense metric (Neal 2011).

With L L' about the target's covariance, a standard normal momentum p and the step size h, the
leapfrog is

    p += h/2 L' gradient(x);    x += h L p;    p += h/2 L' gradient(x)

and the end of the path is accepted with the probability min(1, exp(H_start - H_end)), where
H = p'p / 2 - log density(x). A path may pass outside the target's region, but not end there.
"""

import numpy as np

from ..._types import Array
from .chains import Chains, Target, metropolis

#: About a quarter of a normal's orbit, in sds, after which a point has forgotten its start.
_PATH_LENGTH = 1.7

#: Path lengths and step sizes vary by this share, so that no path is periodic.
_JITTER = 0.4

_MOST_LEAPFROGS = 40


def _energy(chains: Chains, momentum: Array) -> Array:
    return np.einsum("cd,cd->c", momentum, momentum) / 2 - chains.log_density


def hamiltonian_step(
    target: Target, chains: Chains, root: Array, step_size: float, rng: np.random.Generator
) -> tuple[Chains, float]:
    """The chains after the step, and their mean probability of acceptance.

    That probability ignores the target's region, since no step size would change what it rejects.
    The chains share the number of leapfrogs, and each has a step size of its own.

    root : L, (n_dimensions, n_dimensions)
    """
    path_length = _PATH_LENGTH * rng.uniform(1 - _JITTER, 1 + _JITTER)
    n_leapfrogs = int(np.clip(round(path_length / step_size), 1, _MOST_LEAPFROGS))
    h = step_size * rng.uniform(1 - _JITTER, 1 + _JITTER, (len(chains.x), 1))
    momentum = rng.standard_normal(chains.x.shape)
    start_energy = _energy(chains, momentum)

    end = chains
    half_kick = h / 2 * (end.gradient @ root)
    for _ in range(n_leapfrogs):
        momentum += half_kick
        end = Chains.at(target, end.x + h * (momentum @ root.T))
        half_kick = h / 2 * (end.gradient @ root)
        momentum += half_kick

    log_ratio = start_energy - _energy(end, momentum)
    accepted = metropolis(log_ratio, rng) & target.allows(end.x)
    acceptance = np.exp(np.minimum(log_ratio, 0)).mean()
    return chains.moved(accepted, end), float(acceptance)
