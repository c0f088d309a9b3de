"""The score test of terms that a model leaves out. It needs no further fit.

It uses the likelihood of all the subjects, so it holds however verification depended on the
results. With w a row's weight, t its posterior probability of disease, and c and g the gradients
of the logit of t in the new terms and in theta, Louis's formula gives the information

    I = that if everyone's status were known  -  sum w t (1 - t) (c, g) (c, g)'

Estimating theta leaves each subject the score u - B s, where u and s are their scores in the terms
and in theta, and B = I_terms,theta cov. The test divides by the larger of two variances: the
model's, which is too small with clusters, and that seen among the sampled units, which is too
small when events are rare.

With a random effect the test is conditional on each group's fitted prevalence, given which the
subjects are independent. The terms must then be such that this prevalence cannot stand in for them.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .._arrays import cross_products
from .._fitting.maximum import Maximum
from .._fitting.sampling import Units, centred_scores, sampling_units
from .._likelihood.likelihood import Likelihood
from .._types import Array

#: A variance below this, in subjects, means that the data hold no information on a term.
NO_VARIANCE = 1e-6

#: On long data, about so many evenly spaced rows give the information well enough.
_ENOUGH_ROWS = 20_000

#: The variance seen can only raise a p-value, so above this it is not worth a pass over the rows.
_UNREMARKABLE = 0.01

#: For a count O of independent events, where E are expected, the likelihood-ratio statistic is a
#: little above (O - E)^2 / V if V lies this far from the model's variance E towards that seen, O.
_TOWARDS_SEEN = 1 / 3


class Terms(NamedTuple):
    """Terms that are 0 in the fitted model."""

    scores: Array  #: u: (n_rows, n_terms)
    logit_slopes: Array  #: c: (n_rows, n_terms)
    #: Their information if everyone's status were known: (n_terms, n_terms), and with theta,
    #: (n_terms, n_params).
    complete_information: Array
    complete_cross: Array
    is_count: bool = False  #: whether the score compares a count of rare events with that expected


def _pvalue(score: Array, variance: Array, other_variance: Array) -> float:
    """That of U' V^-1 U, where in each direction V is the larger of the two variances."""
    sizes, directions = linalg.eigh(variance)
    is_informed = sizes > NO_VARIANCE
    if not is_informed.any():
        return 1.0
    whitener = directions[:, is_informed] / np.sqrt(sizes[is_informed])
    ratios, axes = linalg.eigh(whitener.T @ other_variance @ whitener)
    standardised = score @ whitener @ axes
    statistic = (standardised**2 / np.maximum(ratios, 1)).sum()
    return float(special.chdtrc(len(ratios), statistic))


class ScoreTest:
    """``clusters`` numbers the cluster of each of the user's rows."""

    def __init__(self, maximum: Maximum, clusters: Array | None) -> None:
        self.maximum = maximum
        self._clusters = clusters
        self._likelihood = maximum.problem.likelihood

    @cached_property
    def posterior(self) -> Array:
        """t: (n_rows,)"""
        _, (posterior,) = self._likelihood.by_row(self.maximum.theta[None])
        return posterior

    @cached_property
    def _missing_information(self) -> tuple[Array, Array, Array]:
        """Rows whose status is in doubt, their w t (1 - t), and their g.

        On long data they are a sample, with chances in proportion to w t (1 - t).
        """
        rows = self._likelihood.rows
        variances = rows.weights * self.posterior * (1 - self.posterior)
        if len(rows) <= _ENOUGH_ROWS:
            slopes = self._likelihood.log_ratio_slopes(self.maximum.theta)
            return np.arange(len(rows)), variances, slopes
        step = variances.sum() / _ENOUGH_ROWS
        chosen = np.searchsorted(variances.cumsum(), step * (np.arange(_ENOUGH_ROWS) + 0.5))
        sample = rows.subset(chosen, np.ones(_ENOUGH_ROWS))
        slopes = Likelihood(self._likelihood.mixture, sample).log_ratio_slopes(self.maximum.theta)
        return chosen, np.full(_ENOUGH_ROWS, step), slopes[sample.inverse]

    @cached_property
    def _units(self) -> tuple[Units, Array, Array]:
        """The sampled units; then s for one of each kind, and their counts, with any validation."""
        study = self.maximum.problem.study
        units = Units(study.rows.weights)
        if self._clusters is not None or not study.has_groups:
            units = sampling_units(study, self._clusters)
        return units, *centred_scores(self._likelihood, units, self.maximum.theta)

    @cached_property
    def _cov(self) -> Array:
        """That of theta, or with groups that of the responses' parameters alone."""
        cov = self.maximum.cov.copy()
        if self.maximum.problem.study.has_groups:
            own = self._likelihood.mixture.positions[0]
            cov[own] = 0
            cov[:, own] = 0
        return cov

    def pvalue(self, terms: Terms) -> float:
        chosen, variances, slopes = self._missing_information
        own_slopes = terms.logit_slopes[chosen]
        information = terms.complete_information - cross_products(own_slopes, variances)
        cross = terms.complete_cross - (own_slopes.T * variances) @ slopes
        regression = cross @ self._cov
        model_variance = information - regression @ cross.T
        total = self._likelihood.rows.weights @ terms.scores
        is_definite = linalg.eigvalsh(model_variance)[0] > NO_VARIANCE
        if is_definite:
            by_model = _pvalue(total, model_variance, model_variance)
            if by_model > _UNREMARKABLE:
                return by_model

        units, scores_of_theta, counts = self._units
        efficient = -scores_of_theta @ regression.T
        efficient[: len(units.counts)] += units.totals(terms.scores)
        seen_variance = cross_products(efficient, counts)
        is_random_sample = self._clusters is None and not self.maximum.problem.study.is_weighted
        if terms.is_count and is_random_sample and is_definite:
            seen_variance = model_variance + _TOWARDS_SEEN * (seen_variance - model_variance)
        return _pvalue(total, seen_variance, model_variance)
