"""When some starts of one search may stop, because they would add nothing."""

import numpy as np

from .._components.mixture import Mixture
from .._types import Array, Mask
from .newton import Solution

#: A start has met the leader if no coordinate is further from it than this.
_BESIDE_COEFFICIENT = 0.5
_BESIDE_OTHER = 0.1

#: Once the starts that have met, the leader included, are at most one short of half, one that is
#: still this far below in log-likelihood is given up. Such a start wanders for a dozen steps, and
#: mostly ends at the same maximum.
_FAR_BEHIND = 6.0


def has_lost(mixture: Mixture, found: Solution, live: Array) -> Mask:
    """Which of the ``live`` starts may stop. None does until the highest has converged."""
    leader = found.value.argmax()
    if not found.converged[leader]:
        return np.zeros(len(live), dtype=bool)
    beside = np.where(mixture.is_coefficient, _BESIDE_COEFFICIENT, _BESIDE_OTHER)
    has_met = (abs(found.theta - found.theta[leader]) < beside).all(axis=1)
    is_settled = has_met.sum() >= len(has_met) // 2 - 1
    is_far_behind = found.value[live] < found.value[leader] - _FAR_BEHIND
    return has_met[live] | (is_settled & is_far_behind)
