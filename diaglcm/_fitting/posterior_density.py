"""A model's posterior as the sampler's target: the one likelihood times the joint prior.

    log density(x) = log-likelihood(theta(x)) + log prior(x)

Disease status is summed out. `_components.unbounded` defines x, and the prior holds its Jacobian.
"""

import numpy as np

from .._components.terms import Evaluation
from .._components.unbounded import UnboundedScale
from .._jet import FIRST
from .._likelihood.likelihood import Likelihood
from .._types import Array, Mask
from ..exceptions import DataError
from .joint_prior import JointPrior
from .labels import mirror
from .mcmc.chains import Chains
from .mcmc.sampler import Run, sample

#: A start on a boundary is moved inside by this share of its range.
_START_MARGIN = 1e-3

#: By the most numbers that one point of the likelihood takes, how many chains are run. Many cost
#: little more than few while NumPy's fixed cost outweighs its arithmetic.
_CHAINS_BY_COST = {300: 128, 600: 64, 20_000: 32, np.inf: 16}


class PosteriorDensity:
    def __init__(self, likelihood: Likelihood, prior: JointPrior) -> None:
        self._likelihood = Likelihood(likelihood.mixture.for_sampling(), likelihood.rows)
        self._prior = prior
        self.scale = UnboundedScale(likelihood.mixture.lower, likelihood.mixture.upper)

    def log_density(self, x: Array) -> Evaluation:
        theta, slope = self.scale.at(x)
        data = self._likelihood.evaluate(theta, order=FIRST)
        prior = self._prior.log_density(x)
        return Evaluation(data.value + prior.value, data.score * slope + prior.score)

    def allows(self, x: Array) -> Mask:
        return self._prior.allows(self.scale.at(x).theta)

    def mirror(self, x: Array) -> Array:
        """The classes exchanged."""
        mixture = self._likelihood.mixture
        mirrored = mixture.canonical(mirror(mixture, self.scale.at(x).theta))
        return self.from_theta(mirrored)

    def from_theta(self, theta: Array) -> Array:
        return self.scale.from_theta(self._likelihood.mixture.interior(theta, _START_MARGIN), 0)

    def to_params(self, x: Array) -> Array:
        return self._likelihood.mixture.to_params(self.scale.at(x).theta)


def _chain_count(likelihood: Likelihood) -> int:
    rows = likelihood.rows
    cost = likelihood.work + len(rows.patterns) * likelihood.mixture.n_nodes
    return next(count for most, count in _CHAINS_BY_COST.items() if cost <= most)


def possible_starts(density: PosteriorDensity, thetas: Array) -> Array:
    x = density.from_theta(thetas)
    with np.errstate(all="ignore"):
        is_possible = np.isfinite(Chains.at(density, x).log_density) & density.allows(x)
    if not is_possible.any():
        raise DataError(
            "The posterior is 0 at every start: the known rates and fixed covariances rule out "
            "some of the results, or leave the tests no better than chance. Check those values."
        )
    return x[is_possible]


def sample_posterior(
    likelihood: Likelihood,
    prior: JointPrior,
    starts: Array,
    *,
    n_draws: int | None,
    rng: np.random.Generator,
    progress: bool | None,
) -> Run:
    """Draws of the params. The search for modes begins at the ``starts``, which are thetas."""
    density = PosteriorDensity(likelihood, prior)
    return sample(
        density,
        possible_starts(density, likelihood.mixture.canonical(starts)),
        density.to_params,
        n_chains=_chain_count(likelihood),
        n_draws=n_draws,
        rng=rng,
        progress=progress,
    )
