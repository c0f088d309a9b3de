"""Fitting many reweightings of one set of rows, from the maxima of the original."""

from typing import NamedTuple

import numpy as np

from .._arrays import batches
from .._components.mixture import Mixture
from .._components.prevalence import Shift
from .._jet import VALUE
from .._likelihood.likelihood import Likelihood
from .._types import Array
from .climb import climb
from .em import rough_steps
from .inverse import open_information, positive_inverse
from .newton import Solution
from .search import NEAR_MARGIN, ROUGH_STEPS, ROUGH_STEPS_IF_MANY
from .starts import (
    default_start_count,
    scanned_starts,
    shrink_coefficients,
    split_starts,
    starting_values,
)


class _Rival(NamedTuple):
    """A start towards another maximum.

    Each rate moves a share of its way to 1 or, if the share is negative, to 0.
    """

    prevalence: Shift
    sensitivity: float
    specificity: float


#: A resample of a small study often has a second maximum, where the diseased class is wider and
#: the tests less sensitive, or narrower and the tests less specific.
_RIVALS = (
    _Rival(Shift(stretch=1.0, offset=1.2, steepen=1.0), sensitivity=-0.25, specificity=0.9),
    _Rival(Shift(stretch=3.0, offset=-0.5, steepen=4.0), sensitivity=0.9, specificity=-0.08),
)

#: Such maxima turn up when a probability has a standard error above this.
_VAGUE_SE = 0.07

#: If the rivals' starts help more than this share of the resamples, the likelihood has many
#: maxima, and the starts of a fresh fit are worth their cost.
_COMMON = 0.02

#: How many fresh starts are tried in turn where the first did not converge.
_FALLBACK_STARTS = 4

#: With graded tests, so many starts that split the subjects take the place of the rivals'.
_N_SPLITS = 9

#: Rough EM steps from the original's maxima, and from a rival's start.
_STEPS_FROM_MODE = 2
_STEPS_FROM_RIVAL = 1

#: A refit starts this far inside the box, so that it can leave the original's boundary.
_MARGIN = 0.01

#: Refits are summarised together, so each needs less precision than a fit.
_TOL = 1e-6
_HIGHER = 1e-5

_CHUNK_WITH_QUADRATURE = 50


def refits_per_chunk(mixture: Mixture, usual: int) -> int:
    """How many refits make one job. A batch shares the finest quadrature that any of it needs."""
    return _CHUNK_WITH_QUADRATURE if mixture.n_nodes > 1 else usual


class _Refits:
    """The best maximum so far of each data set."""

    def __init__(self, likelihood: Likelihood, weights: Array) -> None:
        self._likelihood = likelihood
        self._weights = weights
        self.best = Solution.unsolved(np.full((len(weights), likelihood.mixture.size), np.inf))
        self._is_tried = np.zeros(len(weights), dtype=bool)

    def _keep_if_better(self, which: Array, found: Solution) -> None:
        is_first = ~self._is_tried[which]
        self._is_tried[which] = True
        is_higher = found.value > self.best.value[which] + _HIGHER
        is_better = found.converged & (is_higher | ~self.best.converged[which])
        keep = is_first | is_better
        self.best.put(which[keep], found.take(keep))

    def attempt(self, which: Array, starts: Array, steps: int, margin: float = _MARGIN) -> None:
        """Climb in the data sets ``which``, after some rough steps.

        starts : (n_starts, n_params) for all alike, or (n_starts, len(which), n_params)
        """
        mixture = self._likelihood.mixture
        n_starts = len(starts)
        starts = starts.reshape(n_starts, -1, mixture.size)
        starts = np.broadcast_to(starts, (n_starts, len(which), mixture.size))
        starts = mixture.interior(starts.reshape(-1, mixture.size), margin)
        repeated = np.tile(which, n_starts)
        weights = self._weights[repeated]
        known = np.where(self.best.converged[repeated, None], self.best.theta[repeated], np.inf)

        starts = rough_steps(self._likelihood, starts, weights, steps)
        found = climb(self._likelihood, starts, weights, known=known, tol=_TOL)
        for of_one_start in np.split(np.arange(len(repeated)), n_starts):
            self._keep_if_better(which, found.take(of_one_start))

    def attempt_best_of(self, starts: Array, steps: int) -> None:
        """Climb in every data set from the start that is highest there after some rough steps."""
        likelihood = self._likelihood
        n_sets = len(self._weights)
        weights = np.tile(self._weights, (len(starts), 1))
        theta = likelihood.mixture.interior(starts, _MARGIN).repeat(n_sets, axis=0)
        heights = np.empty(len(theta))
        for part in batches(len(theta), likelihood.batch_size):
            theta[part] = rough_steps(likelihood, theta[part], weights[part], steps)
            heights[part] = likelihood.evaluate(theta[part], weights[part], VALUE).value
        best = heights.reshape(len(starts), n_sets).argmax(axis=0)
        every = np.arange(n_sets)
        self.attempt(every, theta[None, best * n_sets + every], 0, margin=NEAR_MARGIN)

    def at_risk(self) -> Array:
        """The data sets that may have a higher maximum: those with a vague probability."""
        mixture = self._likelihood.mixture
        which = np.flatnonzero(self.best.converged)
        if mixture.stated_tests or not len(which):  # such a test pins the classes down
            return which[:0]
        at = self._likelihood.evaluate(self.best.theta[which], self._weights[which])
        none_held = np.zeros(at.score.shape, dtype=bool)
        cov = positive_inverse(open_information(at.score, at.hessian), none_held)
        variances = cov.diagonal(axis1=1, axis2=2)[:, mixture.is_probability]
        return which[(variances > _VAGUE_SE**2).any(axis=1)]


def _rival_starts(mixture: Mixture, theta: Array, rival: _Rival) -> Array:
    rates = mixture.typical_rates(theta)
    shares = np.array([[rival.sensitivity], [rival.specificity]])
    ends = shares > 0
    starts = mixture.with_typical_rates(theta, rates + abs(shares) * (ends - rates))
    own = mixture.positions[0]
    starts[:, own] = mixture.prevalence.shifted(theta[:, own], rival.prevalence)
    return starts


def _look_for_rivals(refits: _Refits, mixture: Mixture) -> None:
    which = refits.at_risk()
    if not len(which):
        return
    before = refits.best.take(which)
    starts = np.array([_rival_starts(mixture, before.theta, rival) for rival in _RIVALS])
    refits.attempt(which, starts, 0 if mixture.has_dependence else _STEPS_FROM_RIVAL)
    n_helped = (refits.best.value[which] > before.value).sum()
    # With dependence, all the starts would take minutes.
    if n_helped > _COMMON * len(refits.best.value) and not mixture.has_dependence:
        refits.attempt(which, starting_values(mixture, default_start_count(mixture)), ROUGH_STEPS)


def refit(likelihood: Likelihood, modes: Array, weights: Array) -> Solution:
    """The best maximum for each line of ``weights``.

    modes : (n_modes, n_params), the maxima of the original data
    weights : (n_data_sets, n_weights)
    """
    mixture = likelihood.mixture
    refits = _Refits(likelihood, weights)
    if not len(weights):
        return refits.best
    starts = shrink_coefficients(mixture, modes)
    steps = 0 if mixture.has_dependence else _STEPS_FROM_MODE  # rough steps ignore dependence
    has_many_maxima = mixture.has_grades and not (mixture.stated_tests or mixture.has_dependence)
    scanned = scanned_starts(mixture)
    if has_many_maxima:
        splits = split_starts(likelihood, _N_SPLITS)
        refits.attempt_best_of(np.vstack([starts, splits]), ROUGH_STEPS_IF_MANY)
    elif scanned is not None:
        refits.attempt_best_of(np.vstack([starts, scanned]), 0)
    else:
        refits.attempt(np.arange(len(weights)), starts, steps)
    for start in starting_values(mixture, _FALLBACK_STARTS):
        failed = np.flatnonzero(~refits.best.converged)
        if len(failed):
            refits.attempt(failed, start[None], ROUGH_STEPS)
    if not has_many_maxima:
        _look_for_rivals(refits, mixture)
    return refits.best
