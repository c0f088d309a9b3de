"""The subjects by a pair's results and by disease, with the unverified shared between the classes.

A verified subject counts in their own class. An unverified one counts as diseased by rho, the
chance of disease among the verified like them: the mean-score estimator (Alonzo and Pepe 2005).

    logit rho = x beta + the fitted model's own logit

The design x has a column for each pair of results at least, so nothing is assumed of how the two
tests depend on each other. The model's logit matters only where the verified leave x beta open.
Where x has a column for each stratum, this is the estimator of Begg and Greenes (1983).
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from ..._arrays import cross_products
from ..._data.hierarchy import FLAT
from ..._data.rows import Rows, distinct_results, distinct_rows
from ..._data.whitening import independent_columns
from ..._fitting.maximum import Maximum
from ..._fitting.refit import refit
from ..._fitting.sampling import Units, centred_scores
from ..._fitting.verification import predictors
from ..._likelihood.likelihood import Likelihood
from ..._types import DISEASED, HEALTHY, MISSING, POSITIVE, Array
from .counts import PairCounts
from .joint_table import JointTable

#: Each stratum of all the results and covariates gets a column if they are no more than this, and
#: each has _ENOUGH verified subjects, or as many as it has unverified.
_MOST_STRATA = 200

#: A coefficient needs about this many subjects. In a regression they are those of the rarer class.
_ENOUGH = 5

#: For each verified subject, this much penalty on beta^2 / 2 holds at 0 whatever the verified leave
#: open, and stops an infinite coefficient. It changes no other estimate that a table shows.
_RIDGE = 1e-11

#: A chance of disease this near 0 or 1 is kept off it by the ridge alone.
_CERTAIN = 1e-6

#: The model's logit is finite if its rates keep this far from 0 and 1, and is cut off at the other.
_MARGIN = 1e-5
_LARGEST_LOGIT = 20.0

_MAX_ITERATIONS = 200

#: Newton's method stops when no subject's chance of disease would move further.
_TOLERANCE = 1e-10


def _indicators(codes: Array) -> Array:
    return np.equal.outer(codes, np.unique(codes)).astype(float)


def _strata(rows: Rows) -> Array:
    """Each row's stratum of all that is seen before verification."""
    of_pattern, _ = distinct_results(rows.patterns[:, :-1])
    designs = list(rows.designs_of(slice(None)).values())
    strata, _ = distinct_rows(designs, within=rows.hierarchy.refine(of_pattern[rows.pattern]))
    return strata


def _design(likelihood: Likelihood, cells: Array) -> Array:
    """The richest x that the verified support: (n_rows, n_terms).

    That is every stratum; or else the pair's cells, with the other results and the covariates as
    additive terms; or else the cells alone, which leaves the rest to the fitted model.
    """
    rows = likelihood.rows
    results = rows.results
    reference = results[:, -1]
    strata = _strata(rows)
    verified = np.bincount(strata, rows.weights * (reference != MISSING))
    unverified = np.bincount(strata, rows.weights * (reference == MISSING))
    if len(verified) <= _MOST_STRATA and (verified >= np.minimum(unverified, _ENOUGH)).all():
        return _indicators(strata)

    of_cells = _indicators(cells)
    others = predictors(likelihood.mixture, rows, results, np.arange(len(rows)))
    design = np.hstack([of_cells, others[:, others.any(axis=0)]])
    design = design[:, independent_columns(design, rows.weights)]
    n_diseased = rows.weights @ (reference == POSITIVE)
    rarer_class = min(n_diseased, verified.sum() - n_diseased)
    n_additive = design.shape[1] - of_cells.shape[1]
    return design if rarer_class >= _ENOUGH * n_additive else of_cells


class MeanScore(PairCounts):
    def __init__(self, maximum: Maximum, joint: JointTable, cutoffs: Iterable[Array]) -> None:
        super().__init__(maximum.problem.study, joint, cutoffs)
        self._maximum = maximum
        self._likelihood = maximum.problem.likelihood

    @cached_property
    def counts(self) -> Array:
        return self._tabulate(self._weights, self._diseased_shares)

    @property
    def cells_per_resample(self) -> int:
        return len(self._weights) if self._is_verified.all() else self._design.size

    def resampled_counts(self, weights: Array) -> Array:
        row_weights = self._likelihood.row_weights(weights)
        if self._is_verified.all():
            return self._tabulate(row_weights, self._is_diseased)
        theta = refit(self._likelihood, self._maximum.modes, weights).theta
        return self._tabulate(row_weights, self._shares(self._chances(theta, row_weights)))

    def _shares(self, chances: Array) -> Array:
        """How far each row counts as diseased."""
        is_certain = np.minimum(chances, 1 - chances) < _CERTAIN
        chances = np.where(is_certain, chances.round(), chances)
        return np.where(self._is_verified, self._is_diseased, chances)

    @cached_property
    def _diseased_shares(self) -> Array:
        return self._is_diseased if self._is_verified.all() else self._shares(self._rho)

    # The chance of disease

    @cached_property
    def _design(self) -> Array:
        return _design(self._likelihood, self._cells)

    @cached_property
    def _before_verification(self) -> Likelihood:
        """The likelihood of the same rows without their reference, and each taken on its own."""
        rows = self._likelihood.rows
        patterns = rows.patterns.copy()
        patterns[:, -1] = MISSING
        return Likelihood(
            self._likelihood.mixture, replace(rows, patterns=patterns, hierarchy=FLAT)
        )

    def _inside(self, theta: Array) -> Array:
        return self._likelihood.mixture.interior(theta, _MARGIN)

    def _information(self, variances: Array) -> Array:
        """X' diag(w rho (1 - rho)) X over the verified, and the ridge."""
        design = self._design[self._is_verified]
        return cross_products(design, variances) + self._ridge * np.eye(design.shape[1])

    @cached_property
    def _ridge(self) -> float:
        return _RIDGE * float(self.verified.sum())

    def _chances(self, theta: Array, weights: Array) -> Array:
        """rho, by Newton's method: (batch, n_rows).

        A step that would move a logit by L is cut to log(1 + L), so that it always climbs.

        theta : (batch, n_params)
        weights : (batch, n_rows)
        """
        _, posterior = self._before_verification.by_row(self._inside(theta))
        offset = special.logit(posterior).clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)
        design = self._design[self._is_verified]
        verified_offset = offset[:, self._is_verified]
        verified_weights = weights[:, self._is_verified]
        outcome = self._is_diseased[self._is_verified]
        beta = np.zeros((len(theta), design.shape[1]))
        for _ in range(_MAX_ITERATIONS):
            rho = special.expit(verified_offset + beta @ design.T)
            variance = rho * (1 - rho)
            score = (verified_weights * (outcome - rho)) @ design - self._ridge * beta
            information = self._information(verified_weights * variance)
            step = np.linalg.solve(information, score[..., None])[..., 0]
            moves = abs(step @ design.T)
            longest = moves.max(axis=1, keepdims=True) + _TOLERANCE
            beta += step * np.log1p(longest) / longest
            if (moves * variance * (verified_weights > 0)).max() < _TOLERANCE:
                break
        return special.expit(offset + beta @ self._design.T)

    @cached_property
    def _rho(self) -> Array:
        return self._chances(self._maximum.theta[None], self._weights[None])[0]

    # Sampling error

    def influences(self, gradients: Array, units: Units) -> tuple[Array, Array]:
        """The functions do not change when all the counts are scaled.

        With g and h the slopes of one
        in the diseased and the healthy of a subject's cell, the subject's influence is

            g a + h (1 - a)  +  G_beta I^-1 x (D - rho) if verified  +  G_theta cov s

        where a is their diseased share, s their score in the fitted model, and G the function's
        gradient through the unverified. Any validation subjects come last.
        """
        if_diseased = gradients[:, DISEASED, self._cells].T
        if_healthy = gradients[:, HEALTHY, self._cells].T
        by_row = if_healthy + self._diseased_shares[:, None] * (if_diseased - if_healthy)
        if self._is_verified.all():
            return units.within_strata(units.totals(by_row)), units.counts

        variances = self._weights * self._rho * (1 - self._rho)
        per_logit = (variances * ~self._is_verified)[:, None] * (if_diseased - if_healthy)
        information = self._information(variances[self._is_verified])
        per_residual = self._design @ np.linalg.solve(information, self._design.T @ per_logit)
        per_residual[~self._is_verified] = 0
        by_row += (self._is_diseased - self._rho)[:, None] * per_residual

        # Theta moves the model's logit, and beta makes up for that as far as it can.
        maximum = self._maximum
        slopes = self._before_verification.log_ratio_slopes(self._inside(maximum.theta))
        per_theta = slopes.T @ (per_logit - variances[:, None] * per_residual)
        scores, counts = centred_scores(self._likelihood, units, maximum.theta)
        by_unit = scores @ (maximum.cov @ per_theta)
        by_unit[: len(units.counts)] += units.within_strata(units.totals(by_row))
        return by_unit, counts
