"""Fitting many reweightings of one set of rows, from the maxima of the original.

Those at risk of a higher maximum get more starts. If they are many, only a few *scouts* get every
start. The maxima found so far are then *lenders*: each other data set starts from the one that is
highest for it.
"""

import numpy as np

from .._arrays import MEMORY_CELLS, batches
from .._components.mixture import Mixture
from .._jet import VALUE
from .._likelihood.likelihood import Likelihood
from .._types import Array, Mask
from .borrowed_starts import BorrowedStarts
from .climb import climb
from .em import rough_steps
from .inverse import open_information, positive_inverse
from .newton import Solution
from .search import NEAR_MARGIN, ROUGH_STEPS, ROUGH_STEPS_IF_MANY
from .starts import (
    default_start_count,
    rival_starts,
    scanned_starts,
    shrink_coefficients,
    split_starts,
    starting_values,
)

#: A second maximum turns up when a probability has a standard error above this.
_VAGUE_SE = 0.07

#: With no more data sets at risk than this, each tries the rivals' starts on its own.
_ENOUGH_TO_SHARE = 60

#: The lenders are the scouts' maxima, and the first maxima of _N_LENDERS other data sets.
_N_SCOUTS = 20
_N_LENDERS = 60

#: Each borrows so often, but not a start that is further below its own maximum than _WITHIN_REACH.
_N_BORROWINGS = 2
_WITHIN_REACH = 6.0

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
        self.likelihood = likelihood
        self.weights = weights
        self.best = Solution.unsolved(np.full((len(weights), likelihood.mixture.size), np.inf))
        self._is_tried = np.zeros(len(weights), dtype=bool)

    def _keep_if_better(self, which: Array, found: Solution) -> None:
        is_first = ~self._is_tried[which]
        self._is_tried[which] = True
        is_higher = found.value > self.best.value[which] + _HIGHER
        is_better = found.converged & (is_higher | ~self.best.converged[which])
        keep = is_first | is_better
        self.best.put(which[keep], found.take(keep))

    def attempt(self, which: Array, starts: Array, steps: int, margin: float = _MARGIN) -> Solution:
        """Climb in the data sets ``which``, after some rough steps.

        starts : (n_starts, n_params) for all alike, or (n_starts, len(which), n_params)
        """
        mixture = self.likelihood.mixture
        n_starts = len(starts)
        starts = starts.reshape(n_starts, -1, mixture.size)
        starts = np.broadcast_to(starts, (n_starts, len(which), mixture.size))
        starts = mixture.interior(starts.reshape(-1, mixture.size), margin)
        repeated = np.tile(which, n_starts)
        weights = self.weights[repeated]
        known = np.where(self.best.converged[repeated, None], self.best.theta[repeated], np.inf)

        starts = rough_steps(self.likelihood, starts, weights, steps)
        found = climb(self.likelihood, starts, weights, known=known, tol=_TOL)
        for of_one_start in np.split(np.arange(len(repeated)), n_starts):
            self._keep_if_better(which, found.take(of_one_start))
        return found

    def attempt_best_of(self, starts: Array, steps: int) -> None:
        """Climb in every data set from the start that is highest there after some rough steps."""
        likelihood = self.likelihood
        n_sets = len(self.weights)
        weights = np.tile(self.weights, (len(starts), 1))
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
        mixture = self.likelihood.mixture
        which = np.flatnonzero(self.best.converged)
        if mixture.stated_tests or not len(which):  # such a test pins the classes down
            return which[:0]
        parts = batches(len(which), MEMORY_CELLS // mixture.size**2)
        return which[np.concatenate([self._is_vague(which[part]) for part in parts])]

    def _is_vague(self, which: Array) -> Mask:
        mixture = self.likelihood.mixture
        at = self.likelihood.evaluate(self.best.theta[which], self.weights[which])
        none_held = np.zeros(at.score.shape, dtype=bool)
        cov = positive_inverse(open_information(at.score, at.hessian), none_held)
        variances = cov.diagonal(axis1=1, axis2=2)[:, mixture.is_probability]
        return (variances > _VAGUE_SE**2).any(axis=1)


def _try_rivals(refits: _Refits, which: Array) -> Solution:
    mixture = refits.likelihood.mixture
    steps = 0 if mixture.has_dependence else _STEPS_FROM_RIVAL
    return refits.attempt(which, rival_starts(mixture, refits.best.theta[which]), steps)


def _try_fresh_starts(refits: _Refits, which: Array) -> Solution:
    mixture = refits.likelihood.mixture
    starts = starting_values(mixture, default_start_count(mixture))
    return refits.attempt(which, starts, ROUGH_STEPS)


def _share_maxima(refits: _Refits, which: Array) -> None:
    """A higher maximum of one data set is mostly near a maximum of another."""
    scouts, others = np.split(which, [_N_SCOUTS])
    found = _try_rivals(refits, scouts).followed_by(_try_fresh_starts(refits, scouts))
    lenders = np.vstack([found.theta[found.converged], refits.best.theta[others[:_N_LENDERS]]])
    borrowed = BorrowedStarts(refits.likelihood, refits.weights[others], refits.best.theta[others])
    for _ in range(_N_BORROWINGS):
        before = refits.best.value[others]
        starts, heights = borrowed.next_among(lenders)
        is_near = heights > before - _WITHIN_REACH
        if is_near.any():
            refits.attempt(others[is_near], starts[None, is_near], 0)
        has_gained = refits.best.value[others] > before
        lenders = np.vstack([lenders, refits.best.theta[others[has_gained]]])


def _look_for_rivals(refits: _Refits, mixture: Mixture) -> None:
    which = refits.at_risk()
    if not len(which):
        return
    if len(which) > _ENOUGH_TO_SHARE and not mixture.has_dependence:
        _share_maxima(refits, which)
        return
    before = refits.best.value[which]
    _try_rivals(refits, which)
    has_helped = (refits.best.value[which] > before).any()
    if has_helped and not mixture.has_dependence:  # with that, all the starts would take minutes
        _try_fresh_starts(refits, which)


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
