"""Points that stand for the uncertainty of theta, for what has no profile or delta method.

After maximum likelihood they are an importance sample of the posterior under the default priors.
Those are weak, but unlike a normal law around the estimate they let an sd of 0, or a rate of 1,
move away from its boundary.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._jet import VALUE
from .._likelihood.likelihood import Likelihood
from .._types import Array
from .joint_prior import JointPrior
from .mcmc.modes import find_modes
from .posterior_density import PosteriorDensity, possible_starts
from .starts import shrink_coefficients, starting_values

#: Each point takes a pass over the rows. Their number keeps that work within _BUDGET if it can.
_MOST_POINTS = 1000
_LEAST_POINTS = 60
_BUDGET = 3e7

#: The proposal is a t law with so many degrees of freedom. The sample is the same on every call.
_DF = 8
_SEED = 1982


class Plausible(NamedTuple):
    thetas: Array  #: (n_points, n_params)
    weights: Array  #: adding up to 1


def _count(likelihood: Likelihood) -> int:
    return int(np.clip(_BUDGET // likelihood.work, _LEAST_POINTS, _MOST_POINTS))


def thinned(likelihood: Likelihood, draws: Array) -> Plausible:
    """Evenly spaced draws of a posterior. Each is exact, so there may as well be more."""
    count = min(2 * _count(likelihood), len(draws))
    return Plausible(draws[np.arange(count) * len(draws) // count], np.full(count, 1 / count))


def plausible_points(likelihood: Likelihood, maxima: Array) -> Plausible:
    """Pairs of opposite points around the posterior's mode, which is sought from the ``maxima``."""
    mixture = likelihood.mixture
    prior = JointPrior(mixture, {})
    density = PosteriorDensity(likelihood, prior)
    starts = np.vstack([shrink_coefficients(mixture, maxima), starting_values(mixture, 1)])
    modes = find_modes(density, possible_starts(density, starts))

    rng = np.random.default_rng(_SEED)
    half = _count(likelihood) // 2
    t = rng.normal(size=(half, mixture.size)) / np.sqrt(rng.chisquare(_DF, (half, 1)) / _DF)
    t = np.vstack([t, -t])
    x = modes.centres[0] + t @ modes.roots[0].T
    thetas = density.scale.at(x).theta
    log_proposal = -(_DF + mixture.size) / 2 * np.log1p((t**2).sum(axis=1) / _DF)
    with np.errstate(all="ignore"):
        log_target = likelihood.evaluate(thetas, order=VALUE).value + prior.log_density(x).value
    is_possible = np.isfinite(log_target) & prior.allows(thetas)
    weights = special.softmax((log_target - log_proposal)[is_possible])
    return Plausible(thetas[is_possible], _tempered(weights))


def _tempered(weights: Array) -> Array:
    """Flatten the weights until they are worth a fifth as many equal ones.

    With many parameters a few would hold all the mass. The result lies between the posterior and
    the proposal, which is the wider.
    """
    while 1 / (weights @ weights) < np.count_nonzero(weights) / 5:
        weights = weights**0.8
        weights /= weights.sum()
    return weights
