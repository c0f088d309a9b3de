"""Intervals of what depends on the effects of particular groups.

Such a quantity is random even if theta is known. So it is drawn given the data, at each of many
plausible values of theta, and the interval holds the middle of all those draws.
"""

import math

import numpy as np

from .._estimands.estimands import Estimands
from .._fitting.plausible import Plausible
from .._types import Array
from .credible import credible_table
from .estimates import Estimates

#: About how many draws are made of each estimand, and of how many estimands at once.
_N_DRAWS = 4000
MOST_AT_ONCE = 2000

#: A smaller spread of the draws is rounding error.
_NO_SPREAD = 1e-13


def table(
    estimands: Estimands, estimate: Array, plausible: Plausible, alpha: float, name: str
) -> Estimates:
    """The limits always span the ``estimate``. ``name`` is that of the method."""
    assert estimands.draw is not None
    thetas, weights = plausible
    draws = estimands.draw(thetas, estimands.numbers, math.ceil(_N_DRAWS / len(thetas)))
    n_each = draws.shape[1]
    values = draws.reshape(-1, len(estimands))
    found = credible_table(values, np.repeat(weights / n_each, n_each), alpha)
    found.estimate[:] = estimate
    found.lower[:] = np.fmin(found.lower, estimate)
    found.upper[:] = np.fmax(found.upper, estimate)
    found.method[:] = np.where(np.ptp(values, axis=0) < _NO_SPREAD, "known", name)
    return found
