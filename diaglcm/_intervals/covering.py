"""The limits of many points of a curve, from the profiles of a few that represent them.

A limit is an estimand's extreme over the likelihood region. It lies where the estimand's gradient
points straight out of the region. So estimands whose gradients point the same way there share that
point. In coordinates that make the region a ball, a limit that is read at an angle a from its own
point falls short by 1 - cos a of the half-width.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import TINY
from .._estimands.estimands import Estimands
from .._jet import FIRST
from .._types import Array
from .base_point import Base

#: Two gradients point the same way if they are at least so correlated.
_ALIKE = 0.999

#: How like its representative each limit must be, round by round. The first round's few are walked
#: from the estimate. Later ones go on from the best point so far, which takes half the steps or
#: fewer. After the last round, whatever is still not represented gets its own profile.
_LIKENESS_BY_ROUND = (0.97, _ALIKE, _ALIKE)

#: From the positions of some limits, and perhaps a point near each, to those limits and the points
#: at which they lie: (n,) and (n, n_params).
Profile = Callable[[Array, Array | None], tuple[Array, Array]]


def _representatives(directions: Array, first: int, alike: float) -> Array:
    """Their positions. Each next one is the least like any so far.

    directions : (n_limits, n_params), of unit length
    """
    likeness = np.zeros(len(directions))  # all that point away are equally unlike
    likeness[first] = -np.inf  # so that it is chosen first
    chosen = []
    while likeness.min() < alike:
        chosen.append(likeness.argmin())
        likeness = np.maximum(likeness, directions @ directions[chosen[-1]])
        likeness[chosen[-1]] = 1
    return np.array(chosen)


def shared_limits(estimands: Estimands, sign: Array, profile: Profile, base: Base) -> Array:
    """The limit of each estimand, towards its ``sign``.

    Each round profiles some representatives, and reads every estimand at the points found. All
    those lie in the region, so its *height*, sign * value, is the greatest at any. It is served
    once its gradient at that point is like that of the point's own estimand.
    """
    values, vectors = np.linalg.eigh(base.cov)
    root = vectors * np.sqrt(values.clip(0))

    def directions_at(which: Array, points: Array) -> Array:
        grad = estimands[which].evaluate(points, FIRST).grad
        scaled = sign[which, None] * np.nan_to_num(grad) @ root
        return scaled / (np.linalg.norm(scaled, axis=1, keepdims=True) + TINY)

    def heights_at(points: Array) -> Array:
        """(n_points, n_limits)"""
        heights = sign * estimands.values(points)
        return np.where(np.isnan(heights), -np.inf, heights)

    ceiling = sign * estimands.end_towards(sign)
    (at_base,) = heights_at(base.theta[None])
    heights = np.full(len(estimands), -np.inf)
    points = np.tile(base.theta, (len(estimands), 1))
    outwards = np.zeros(points.shape)
    pending = np.arange(len(estimands))
    directions = directions_at(pending, base.theta[None])
    for round_, alike in enumerate(_LIKENESS_BY_ROUND):
        first = int(at_base[pending].argmax())  # whatever their order is
        chosen = pending[_representatives(directions, first, alike)]
        own_limits, found = profile(chosen, points[chosen] if round_ else None)

        read = heights_at(found)
        highest = read.max(axis=0)
        rises = highest > heights
        best = read.argmax(axis=0)[rises]
        points[rises] = found[best]
        outwards[rises] = directions_at(chosen, found)[best]
        heights = np.maximum(heights, highest)
        heights[chosen] = np.maximum(heights[chosen], sign[chosen] * own_limits)

        directions = directions_at(pending, points[pending])
        is_served = (directions * outwards[pending]).sum(axis=1) >= _ALIKE
        is_served |= np.isin(pending, chosen) | (heights >= ceiling)[pending]
        pending = pending[~is_served]
        directions = directions[~is_served]
        if not len(pending):
            return sign * heights
    own_limits, _ = profile(pending, points[pending])
    heights[pending] = np.maximum(heights[pending], sign[pending] * own_limits)
    return sign * heights
