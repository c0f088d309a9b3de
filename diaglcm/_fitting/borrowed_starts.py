"""Choosing a start for each of many data sets, from among the maxima of a few.

The data sets are reweightings of the same rows. So with each candidate's log-likelihood by row,
one product ``weights @ loglik.T`` gives the height of every candidate in every data set.
"""

import numpy as np

from .._components.prevalence import ByRow
from .._likelihood.likelihood import Likelihood
from .._types import Array, Mask

#: Two points class a data set differently if the squared differences of its subjects' posterior
#: probabilities add up to more than this.
_OTHER_CLASSES = 1.5

#: Candidates keep this far inside the box, where no row is impossible.
_MARGIN = 1e-3


class BorrowedStarts:
    """Validation studies are left out of the heights.

    weights : (n_data_sets, n_weights)
    own : (n_data_sets, n_params), the maximum that each has already
    """

    def __init__(self, likelihood: Likelihood, weights: Array, own: Array) -> None:
        self._likelihood = likelihood
        self._weights = likelihood.row_weights(weights)
        self._tried = [self._by_row(own).posterior]  # each (n_data_sets, n_rows)

    def _by_row(self, theta: Array) -> ByRow:
        return self._likelihood.by_row(self._likelihood.mixture.interior(theta, _MARGIN))

    def _is_like(self, tried: Array, posterior: Array) -> Mask:
        """The sum of  w (t - c)^2,  multiplied out: (n_data_sets, n_candidates)."""
        weighted = self._weights * tried
        own_squares = (weighted * tried).sum(axis=1, keepdims=True)
        other_terms = self._weights @ (posterior**2).T - 2 * weighted @ posterior.T
        return own_squares + other_terms < _OTHER_CLASSES

    def next_among(self, candidates: Array) -> tuple[Array, Array]:
        """By data set, the highest that is unlike all it has tried, and its height or -inf."""
        loglik, posterior = self._by_row(candidates)
        heights = self._weights @ loglik.T
        for tried in self._tried:
            heights[self._is_like(tried, posterior)] = -np.inf
        best = heights.argmax(axis=1)
        self._tried.append(posterior[best])
        return candidates[best], heights.max(axis=1)
