"""Fitting many reweightings of one set of rows, from the maxima of the original."""

import numpy as np
from scipy import special

from .._likelihood.mixture import Likelihood
from .._types import DISEASED, HEALTHY, PREVALENCE, Array
from . import labels
from .em import interior, rough_steps
from .newton import Solution, positive_inverse
from .search import climb, default_start_count, starting_values

#: A resample of a small study often has a second maximum, where the diseased class is wider and
#: the tests less sensitive, or narrower and less specific. Each line is a start towards one: the
#: factor and shift of the mean logit of prevalence, the factor of its slopes, and the share of
#: the way to 1 (or, if negative, to 0) by which sensitivities and specificities move.
_RIVALS = ((1.0, 1.2, 1.0, -0.25, 0.9), (3.0, -0.5, 4.0, 0.9, -0.08))
#: If those starts help more than this share of the resamples, the likelihood has many maxima, and
#: the starts of a fresh fit are worth their cost. With dependence they would take minutes.
_COMMON = 0.02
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
    return starts


def refit(likelihood: Likelihood, modes: Array, weights: Array) -> Solution:
    """The best maximum for each line of ``weights``, starting near each of the known ``modes``."""
    layout, everyone = likelihood.layout, np.arange(len(weights))
    best = Solution.unsolved(np.full((len(weights), layout.size), np.inf))

    def attempt(members: Array, starts: Array, steps: int) -> int:
        """Climb from ``starts``: (start, member or 1, parameter). Returns how many gained."""
        count, before = len(starts), best.value[members]
        each = np.tile(members, count)
        starts = np.broadcast_to(starts, (count, len(members), layout.size))
        starts = interior(layout, starts.reshape(-1, layout.size), 0.01)
        starts = rough_steps(likelihood, starts, weights[each], steps)
        known = np.where(best.converged[each, None], best.theta[each], np.inf)
        found = climb(likelihood, starts, weights[each], known=known, tol=1e-6)
        for part in np.split(np.arange(len(each)), count):
            other, unsettled = found.take(part), ~best.converged[members]
            better = other.converged & (unsettled | (other.value > best.value[members] + 1e-5))
            better |= np.isinf(best.theta[members, 0])  # the first attempt stands until bettered
            best.put(members[better], other.take(better))
        return int((best.value[members] > before).sum())

    if not len(weights):
        return best
    steps, tame = 0 if layout.dependent else 2, np.where(layout.kinds == "coefficient", 1.0, 0.0)
    modes = modes / np.maximum(1, tame * abs(modes * tame).max(1, keepdims=True) / 4)
    attempt(everyone, modes[:, None], steps)
    for start in starting_values(likelihood, 4):
        if not best.converged.all():
            attempt(everyone[~best.converged], start[None, None], 4)
    members = _at_risk(likelihood, best, weights)
    if len(members):
        starts = np.array([_rival_starts(likelihood, best.theta[members], r) for r in _RIVALS])
        gained = attempt(members, starts, steps // 2)
        if gained > _COMMON * len(weights) and not layout.dependent:
            attempt(
                members, starting_values(likelihood, default_start_count(likelihood))[:, None], 4
            )
    return best
