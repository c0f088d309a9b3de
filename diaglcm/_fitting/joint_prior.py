"""The prior of a whole model: its components' priors, cut to one labelling of the classes.

The density is 0 unless the tests' Youden indices add up to more than 0. It is not renormalised for
any one parameter. Mirroring draws afterwards would be right only if the priors and the model
treated both classes alike. The same holds of any other symmetry, such as the sign of a random
effect, so the density is also 0 unless theta is in its canonical form.
"""

import numpy as np

from .._components.mixture import Mixture
from .._components.prior import IndependentPriors
from .._components.terms import Evaluation
from .._data.given_priors import GivenPriors
from .._types import Array, Mask
from ..exceptions import DataError
from .labels import youden_indices

#: Draws are proposed at least so many at a time, and in all at most so many for each one wanted.
_LEAST_PROPOSALS = 1000
_MOST_PROPOSALS_PER_DRAW = 1000

#: The stated priors are summarised by so many draws, or roughly by fewer. The seed is fixed.
_N_STATED_DRAWS = 4000
_N_ROUGH_DRAWS = 200
_SEED = 1995


class JointPrior:
    """``mixture`` must know its rows if it has a formula."""

    def __init__(self, mixture: Mixture, given: GivenPriors) -> None:
        self.mixture = mixture
        self._product = IndependentPriors([each.prior(given) for each in mixture.components])
        #: Where the components' parameters are, when they are laid end to end.
        self._end_to_end = np.concatenate([own for _, own in mixture.with_positions()])
        order = mixture.in_order(np.arange(mixture.size))
        self.descriptions = [self._product.descriptions[j] for j in order]

    @property
    def n_informative(self) -> int:
        return sum(description.is_informative for description in self.descriptions)

    def log_density(self, x: Array) -> Evaluation:
        """Before the cut, on the unbounded scale. ``x`` is (batch, n_params)."""
        at = self._product.log_density(x[:, self._end_to_end])
        return Evaluation(at.value, self.mixture.in_order(at.score))

    def _is_labelled(self, theta: Array) -> Mask:
        return youden_indices(self.mixture, theta).sum(axis=1) > 0

    def allows(self, theta: Array) -> Mask:
        """Whether each line of theta is left by the cut."""
        return self._is_labelled(theta) & (self.mixture.canonical(theta) == theta).all(axis=1)

    def labelled_share(self) -> float:
        """Roughly how much of the stated priors' mass the label rule leaves."""
        uniform = np.random.default_rng(_SEED).random((_N_ROUGH_DRAWS, self.mixture.size))
        return float(self._is_labelled(self._uncut_draws(uniform)).mean())

    def _uncut_draws(self, uniform: Array) -> Array:
        return self.mixture.in_order(self._product.draw(uniform))

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Independent draws of theta, by rejection: (size, n_params)."""
        mixture = self.mixture
        batch = max(size, _LEAST_PROPOSALS)
        kept = np.empty((0, mixture.size))
        for _ in range(_MOST_PROPOSALS_PER_DRAW):
            theta = self._uncut_draws(rng.random((batch, mixture.size)))
            theta = theta[((theta >= mixture.lower) & (theta <= mixture.upper)).all(axis=1)]
            kept = np.vstack([kept, theta[self.allows(theta)]])
            if len(kept) >= size:
                return kept[:size]
        raise DataError(
            "The priors put next to no mass on tests that are better than chance and on rates "
            "that allow the fixed covariances. Check the priors."
        )

    def stated_draws(self) -> Array:
        """Params from the priors as they were stated, before any cut: (n_draws, n_params).

        They are a Latin hypercube, so a prior of one parameter is represented by its quantiles.
        """
        levels = (np.arange(_N_STATED_DRAWS) + 0.5) / _N_STATED_DRAWS
        ordered = np.tile(levels[:, None], self.mixture.size)
        uniform = np.random.default_rng(_SEED).permuted(ordered, axis=0)
        return self.mixture.to_params(self._uncut_draws(uniform))
