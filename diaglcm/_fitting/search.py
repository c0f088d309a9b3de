"""The search for the highest maximum, from many starts."""

from functools import partial

import numpy as np

from .._components.contract import Component
from .._jet import VALUE
from .._likelihood.likelihood import Likelihood
from .._types import DISEASED, Array
from .climb import climb
from .em import rough_steps
from .labels import is_swapped
from .newton import Solution
from .race import has_lost
from .starts import (
    default_start_count,
    restarts,
    rival_starts,
    scanned_starts,
    split_starts,
    starting_values,
    with_prevalences,
)
from .subsample import subsample

#: Maxima whose log-likelihoods differ by less are the same one.
SAME_HEIGHT = 1e-4

#: Beyond the work of so many distinct rows, the starts are tried on a subsample.
_LONG = 20_000

#: Maxima of a subsample, in units of its own log-likelihood: how far apart two must be to differ,
#: and how far below the best one may be and still be tried on all the rows.
_SUBSAMPLE_SAME_HEIGHT = 0.01
_SUBSAMPLE_PROMISING = 5.0

#: A subsample has too few subjects for more coefficients than this, and sends some to infinity.
#: They then start afresh on all the rows.
_MOST_SCOUTED_COEFFICIENTS = 100

#: With more parameters than this, Newton's steps cost far more than EM's.
MANY_PARAMETERS = 60

#: How many starts go on where each is costly, and how far behind EM may have left one.
_FINALISTS = 3
_HOPELESS = 100.0

#: With grades, up to so many starts split the subjects by their summed grades. Of all the starts,
#: so many go on if the parameters are few; otherwise fewer, any two of which give some subject
#: chances of disease that are _OTHER_CLASS apart.
_MOST_SPLITS = 19
_FEW_PARAMETERS = 25
_FINALISTS_IF_FEW = 16
_FINALISTS_WITH_GRADES = 6
_OTHER_CLASS = 0.3

#: Rough EM steps before Newton's method: as a rule, with dependence, and with many parameters.
ROUGH_STEPS = 4
_ROUGH_STEPS_IF_DEPENDENT = 3
ROUGH_STEPS_IF_MANY = 20

#: A start that is already near a maximum keeps this far inside the box.
NEAR_MARGIN = 1e-4

#: A study of fewer subjects than this also gets starts towards rival maxima. They keep
#: _RIVAL_MARGIN inside the box, and take a few rough steps.
_SMALL = 1000
_RIVAL_MARGIN = 0.01
_STEPS_FROM_RIVAL = 2


def _ranked(likelihood: Likelihood, found: Solution) -> Solution:
    """Best first: rightly labelled, then highest, with convergence breaking near-ties."""
    is_unsound = is_swapped(likelihood.mixture, found.theta) | ~np.isfinite(found.value)
    height = found.value + SAME_HEIGHT * found.converged
    return found.take(np.lexsort((-height, is_unsound)))


def _distinct(ranked: Solution, gap: float) -> Solution:
    """One solution for each height."""
    with np.errstate(invalid="ignore"):
        is_new = abs(np.diff(ranked.value)) > gap
    return ranked.take(np.append(True, is_new & np.isfinite(ranked.value[1:])))


def _finalists_with_grades(likelihood: Likelihood, starts: Array, maxiter: int) -> Array:
    """Most starts meet at a few maxima. Of those that class the subjects alike, one goes on."""
    starts = rough_steps(likelihood, starts, None, min(ROUGH_STEPS_IF_MANY, maxiter))
    starts = starts[np.argsort(-likelihood.evaluate(starts, order=VALUE).value)]
    if likelihood.mixture.size <= _FEW_PARAMETERS:
        return starts[:_FINALISTS_IF_FEW]
    counts = likelihood.expectation(starts, likelihood.weights).counts
    posteriors = counts[:, DISEASED] / counts.sum(axis=1)
    chosen = [0]
    for i, own in enumerate(posteriors):
        either_labelling = np.vstack([posteriors[chosen], 1 - posteriors[chosen]])
        nearest = abs(own - either_labelling).max(axis=1).min()
        if len(chosen) < _FINALISTS_WITH_GRADES and nearest > _OTHER_CLASS:
            chosen.append(i)
    return starts[chosen]


def _prepared_starts(likelihood: Likelihood, count: int, maxiter: int) -> Array:
    mixture = likelihood.mixture
    scanned = scanned_starts(mixture)
    if scanned is not None:
        heights = np.pad(
            likelihood.evaluate(scanned, order=VALUE).value, 1, constant_values=-np.inf
        )
        return scanned[(heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])]
    starts = starting_values(mixture, count)
    if mixture.has_grades and count > 1:
        n_splits = min(count // 2, _MOST_SPLITS)
        starts[-n_splits:] = split_starts(likelihood, n_splits)
    if mixture.has_dependence:
        # The rough steps ignore dependence, and would herd every start together.
        starts[::3] = rough_steps(likelihood, starts[::3], None, _ROUGH_STEPS_IF_DEPENDENT)
        return starts
    starts = rough_steps(likelihood, starts, None, min(ROUGH_STEPS, maxiter))
    if mixture.has_grades:
        return _finalists_with_grades(likelihood, starts, maxiter)
    if mixture.size <= MANY_PARAMETERS:
        if count > 1 and not mixture.stated_tests and likelihood.rows.weights.sum() < _SMALL:
            rivals = mixture.interior(rival_starts(mixture, starts[:1])[:, 0], _RIVAL_MARGIN)
            rivals = rough_steps(likelihood, rivals, None, min(_STEPS_FROM_RIVAL, maxiter))
            return np.vstack([starts, rivals])
        return starts
    starts = rough_steps(likelihood, starts, None, min(ROUGH_STEPS_IF_MANY, maxiter))
    heights = likelihood.evaluate(starts, order=VALUE).value
    order = np.argsort(-heights)
    is_new = np.append(True, -np.diff(heights[order]) > SAME_HEIGHT)
    is_promising = heights[order] > heights.max() - _HOPELESS
    return starts[order[is_new & is_promising][:_FINALISTS]]


def _walked_starts(likelihood: Likelihood, count: int, maxiter: int) -> list[Array]:
    """The maximum of each stage of the components' walks, found from that of the stage before."""
    starts: list[Array] = []
    for first, *later in likelihood.mixture.walks():
        if not starts:
            easiest = Likelihood(first, likelihood.rows)
            starts.append(_climb_all(easiest, count, SAME_HEIGHT, maxiter).theta[:1])
        theta = starts[0]
        for stage in later:
            inside = stage.interior(theta, NEAR_MARGIN)
            staged = Likelihood(stage, likelihood.rows)
            theta = climb(staged, inside, tol=SAME_HEIGHT, maxiter=maxiter).theta
            starts.append(theta)
    return [likelihood.mixture.interior(theta, NEAR_MARGIN) for theta in starts]


def _with_neighbours(likelihood: Likelihood, found: Solution, tol: float, maxiter: int) -> Solution:
    """Climb from the prevalence's neighbours of the best maximum, for as long as that gains."""
    mixture = likelihood.mixture
    own = mixture.positions[0]
    height = -np.inf
    while found.value[0] > height + SAME_HEIGHT:
        height = found.value[0]
        neighbours = mixture.prevalence.neighbours(found.theta[0, own])
        if not len(neighbours):
            break
        starts = with_prevalences(
            mixture, mixture.interior(found.theta[0], NEAR_MARGIN), neighbours
        )
        more = climb(likelihood, starts, tol=tol, maxiter=maxiter)
        found = _ranked(likelihood, found.followed_by(more))
    return found


def _climb_all(likelihood: Likelihood, count: int, tol: float, maxiter: int) -> Solution:
    """Where the model or the user asks for more starts than usual, each runs to its end."""
    is_plain = max(count, default_start_count(likelihood.mixture)) <= Component.n_starts
    give_up = partial(has_lost, likelihood.mixture) if is_plain else None
    walked = _walked_starts(likelihood, count, maxiter)
    starts = np.vstack([_prepared_starts(likelihood, count, maxiter), *walked])
    found = climb(likelihood, starts, tol=tol, maxiter=maxiter, give_up=give_up)
    found = _with_neighbours(likelihood, _ranked(likelihood, found), tol, maxiter)
    if not likelihood.mixture.has_dependence:
        return found
    beside_best = restarts(likelihood.mixture, found.theta[0])
    more = climb(likelihood, beside_best, tol=tol, maxiter=maxiter)
    return _ranked(likelihood, found.followed_by(more))


def _finalists_of_subsample(likelihood: Likelihood, count: int, maxiter: int) -> Array:
    rows, scale = subsample(likelihood.rows)
    scout = Likelihood(likelihood.mixture, rows)
    found = _climb_all(scout, count, SAME_HEIGHT * scale, maxiter)
    found = _distinct(found, _SUBSAMPLE_SAME_HEIGHT * scale)
    is_promising = found.value >= found.value[0] - _SUBSAMPLE_PROMISING * scale
    mixture = likelihood.mixture
    finalists = mixture.interior(found.theta[is_promising][:_FINALISTS], NEAR_MARGIN)
    if mixture.is_coefficient.sum() <= _MOST_SCOUTED_COEFFICIENTS:
        return finalists
    flat = np.where(mixture.is_coefficient, starting_values(mixture, 1), finalists)
    return rough_steps(likelihood, flat, None, ROUGH_STEPS)


def search(likelihood: Likelihood, count: int, *, tol: float, maxiter: int) -> Solution:
    """The distinct maxima that ``count`` starts reach, best first."""
    if likelihood.work <= _LONG:
        found = _climb_all(likelihood, count, tol, maxiter)
    else:
        starts = _finalists_of_subsample(likelihood, count, maxiter)
        found = _ranked(likelihood, climb(likelihood, starts, tol=tol, maxiter=maxiter))
    return _distinct(found, SAME_HEIGHT)
