"""Plain logistic regression, for a batch of weights. A stratum may have a probability of 0 or 1."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import cross_products
from .._components.terms import Evaluation
from .._data.whitening import NULL_EIGENVALUE
from .._types import Array, Mask
from .newton import maximize

_TOL = 1e-11

#: Where the fit runs to infinity, the solver stops well beyond this logit.
_SATURATED_LOGIT = 11.0

#: A row is moved by some directions if more than this share of its square lies in them.
_MOVED_SHARE = 1e-9


class LogisticFit(NamedTuple):
    """Each array has a line for each line of the weights."""

    coefficients: Array
    chances: Array  #: of every row. They are exactly 0 or 1 where the logit is infinite.
    converged: Mask
    endless: Array  #: (batch, n_terms, n_terms), projects on the directions that run to infinity
    is_open: Mask  #: the rows whose chance the fitted rows leave undetermined


def _null_projection(design: Array, is_used: Mask) -> Array:
    """On the directions of the coefficients that change no logit of the rows used."""
    values, vectors = np.linalg.eigh(cross_products(design, is_used / len(design)))
    null = vectors * (values < NULL_EIGENVALUE)[:, None]
    return null @ null.swapaxes(1, 2)


def is_moved(rows: Array, projection: Array) -> Mask:
    """Whether each of the ``rows``, (n, n_terms), has a part that the projection keeps."""
    return ((rows @ projection) ** 2).sum(axis=-1) > _MOVED_SHARE * (rows**2).sum(axis=-1)


def fit_logistic(design: Array, outcome: Mask, weights: Array) -> LogisticFit:
    """Maximum likelihood. A row with a weight of 0 is only predicted.

    design : (n_rows, n_terms), whitened
    outcome : (n_rows,)
    weights : (batch, n_rows)
    """
    signs = np.where(outcome, 1.0, -1.0)

    def loglik(coefficients: Array, live: Array) -> Evaluation:
        """The score is X'w(y - p), and the information X' diag(w p (1 - p)) X."""
        w = weights[live]
        logit_of_observed = signs * (coefficients @ design.T)
        chance_of_other = special.expit(-logit_of_observed)
        residuals = signs * chance_of_other  # y - p
        variances = chance_of_other * (1 - chance_of_other)
        value = (w * special.log_expit(logit_of_observed)).sum(axis=1)
        score = (w * residuals) @ design
        information = cross_products(design, w * variances)
        return Evaluation(value, score, -information)

    unbounded = np.full(design.shape[1], np.inf)
    start = np.zeros((len(weights), design.shape[1]))
    found = maximize(loglik, start, -unbounded, unbounded, tol=_TOL)
    logit = found.theta @ design.T
    is_saturated = abs(logit) > _SATURATED_LOGIT
    endless = _null_projection(design, (weights > 0) & ~is_saturated)
    is_infinite = is_moved(design, endless)
    is_open = is_moved(design, _null_projection(design, weights > 0))
    chances = np.where(is_infinite, logit > 0, special.expit(logit))
    return LogisticFit(found.theta, chances, found.converged, endless, is_open)
