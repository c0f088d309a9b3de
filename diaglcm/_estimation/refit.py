"""Fitting many reweightings of one set of rows, from the maxima of the original."""

import numpy as np
from scipy import special

from .._likelihood.mixture import Likelihood
from .._types import DISEASED, HEALTHY, PREVALENCE, Array
from . import labels
from .em import interior, rough_steps
from .newton import Solution, positive_inverse
from .search import climb, starting_values

#: A resample of a small study often has a second maximum, where the diseased class is wider and
#: the tests less sensitive, or narrower and less specific. Each line is a start towards one: the
#: factor and shift of the mean logit of prevalence, the factor of its slopes, and the share of
#: the way to 1 (or, if negative, to 0) by which sensitivities and specificities move.
_RIVALS = ((1.0, 1.2, 1.0, -0.25, 0.9), (3.0, -0.5, 4.0, 0.9, -0.08))
_VAGUE = 0.07  # the standard error of a rate above which such maxima turn up


def _at_risk(likelihood: Likelihood, found: Solution, weights: Array) -> Array:
    """The members that may have a higher maximum: those with a rate that is barely determined."""
    layout, members = likelihood.layout, np.flatnonzero(found.converged)
    stated = [
        [layout.rates[c, k].stated for c in (DISEASED, HEALTHY)] for k in range(layout.n_tests)
    ]
    if any(map(all, stated)) or not len(members):  # such a test pins the classes down
        return members[:0]
    _, grad, hess = likelihood(found.theta[members], weights[members])
    information = grad[..., None] ** 2 * np.eye(layout.size) - hess  # finite on a boundary too
    variance = positive_inverse(information, np.zeros(grad.shape, bool)).diagonal(0, 1, 2)
    vagueness = variance[:, layout.kinds == "probability"].max(1, initial=0)
    return members[vagueness > _VAGUE**2]


def _rival_starts(likelihood: Likelihood, theta: Array, rival: tuple[float, ...]) -> Array:
    layout, starts = likelihood.layout, theta.copy()
    factor, shift, steeper, *moves = rival
    where, rates = layout.index[PREVALENCE], labels.typical_rates(likelihood, theta)
    if layout.rates[PREVALENCE].width:
        centre, coefficients = likelihood.centres[where], theta[:, where].clip(-4, 4)
        mean = coefficients @ centre[:, None]
        starts[:, where] = steeper * coefficients + ((factor - steeper) * mean + shift) * centre
    else:
        logit = special.logit(theta[:, where].clip(0.01, 0.99))
        starts[:, where] = special.expit(factor * logit + shift)
    for cls, test in layout.keys:
        rate, move = rates[:, cls, test], moves[cls]
        labels.set_rate(likelihood, starts, (cls, test), rate + abs(move) * ((move > 0) - rate))
    return interior(layout, starts, 0.01)


def refit(likelihood: Likelihood, modes: Array, weights: Array) -> Solution:
    """The best maximum for each line of ``weights``, starting near each of the known ``modes``."""
    layout, everyone = likelihood.layout, np.arange(len(weights))

    def from_point(point: Array, members: Array, steps: int) -> Solution:
        starts = np.tile(interior(layout, point, 0.01), (len(members), 1))
        starts = rough_steps(likelihood, starts, weights[members], steps)
        return climb(likelihood, starts, weights[members], tol=1e-6)

    def improve(members: Array, other: Solution) -> None:
        ahead = other.value > best.value[members] + 1e-5
        better = other.converged & (ahead | ~best.converged[members])
        best.put(members[better], other.take(better))

    steps, tame = 0 if layout.dependent else 2, np.where(layout.kinds == "coefficient", 1.0, 0.0)
    modes = modes / np.maximum(1, tame * abs(modes * tame).max(1, keepdims=True) / 4)
    best = from_point(modes[0], everyone, steps)
    for mode in modes[1:]:
        improve(everyone, from_point(mode, everyone, steps))
    for start in starting_values(likelihood, 4):
        failed = everyone[~best.converged]
        if len(failed):
            improve(failed, from_point(start, failed, 4))
    members = _at_risk(likelihood, best, weights)
    if len(members):
        theta, each = best.theta[members], np.tile(members, len(_RIVALS))
        starts = np.vstack([_rival_starts(likelihood, theta, rival) for rival in _RIVALS])
        starts = rough_steps(likelihood, starts, weights[each], steps // 2)
        found = climb(likelihood, starts, weights[each], known=best.theta[each], tol=1e-6)
        for part in np.split(np.arange(len(each)), len(_RIVALS)):
            improve(members, found.take(part))
    return best
