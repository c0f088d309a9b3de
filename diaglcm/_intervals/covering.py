"""The limits of many points of a curve, from the profiles of a few that represent them.

A limit is an estimand's extreme over the likelihood region. It lies where the estimand's gradient
is normal to the region's surface. So estimands whose gradients point the same way there share that
point. In coordinates that make the region a ball, a limit that is read at an angle a from its own
point falls short by 1 - cos a of the half-width.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import TINY
from .._estimands.estimands import Estimands
from .._jet import FIRST
from .._types import Array

#: Two gradients point the same way if they are at least so correlated.
_ALIKE = 0.999

#: After so many rounds, whatever is still not represented gets its own profile.
_ROUNDS = 3

#: From estimands, to their lower and upper limits (2, n), and the points of those (2, n, n_params).
Profile = Callable[[Estimands], tuple[Array, Array]]


def _representatives(directions: Array, first: int) -> Array:
    """Their positions. Each next one is the least like any so far.

    directions : (n_places, n_estimands, n_params), which must be alike at each place
    """
    likeness = np.zeros(directions.shape[1])  # all that point away are equally unlike
    likeness[first] = -np.inf  # so that it is chosen first
    chosen = []
    while likeness.min() < _ALIKE:
        chosen.append(likeness.argmin())
        cosines = np.einsum("pnk,pk->pn", directions, directions[:, chosen[-1]])
        likeness = np.maximum(likeness, cosines.min(axis=0))
        likeness[chosen[-1]] = 1
    return np.array(chosen)


def shared_limits(estimands: Estimands, profile: Profile, base: Array, cov: Array) -> Array:
    """The lower and the upper limits: (2, n_estimands).

    base : a point near the maximum at which every estimand has a slope
    """
    values, vectors = np.linalg.eigh(cov)
    root = vectors * np.sqrt(values.clip(0))

    def directions_at(some: Estimands, points: Array) -> Array:
        grad = np.broadcast_to(some.evaluate(points, FIRST).grad, (len(some), len(base)))
        scaled = np.nan_to_num(grad) @ root
        return scaled / (np.linalg.norm(scaled, axis=1, keepdims=True) + TINY)

    limits = np.empty((2, len(estimands)))
    pending = np.arange(len(estimands))
    directions = directions_at(estimands, base[None])[None]
    for _ in range(_ROUNDS):
        some = estimands[pending]
        first = np.nan_to_num(some.values(base[None])).argmax()  # whatever their order is
        chosen = _representatives(directions, int(first))
        own_limits, points = profile(some[chosen])
        is_served = np.ones(len(pending), dtype=bool)
        directions = np.empty((2, len(pending), len(base)))
        for side, sign in enumerate((-1, 1)):
            found = np.nan_to_num(sign * some.values(points[side]), nan=-np.inf)
            best = found.argmax(axis=0)
            limits[side, pending] = sign * found.max(axis=0)
            directions[side] = directions_at(some, points[side, best])
            normals = directions_at(some[chosen], points[side])[best]
            is_served &= (directions[side] * normals).sum(axis=1) >= _ALIKE
        limits[:, pending[chosen]] = own_limits
        is_served[chosen] = True
        pending = pending[~is_served]
        directions = directions[:, ~is_served]
        if not len(pending):
            return limits
    limits[:, pending], _ = profile(estimands[pending])
    return limits
