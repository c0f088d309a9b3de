"""Coefficients that run to infinity, because a fitted probability is 0 or 1 for some subjects.

Such subjects' rows are *saturated*. The other rows fix the coefficients only up to the null space
of their own design. Those are the *endless* directions: along them the likelihood rises to a
plateau. A coefficient, or any contrast, is finite exactly if they do not change it.

The mixtures here must know their rows.
"""

from collections.abc import Iterator

import numpy as np
from scipy import optimize

from .._arrays import cross_products
from .._components.logistic import Logistic
from .._components.mixture import Mixture
from .._data.whitening import NULL_EIGENVALUE
from .._likelihood.likelihood import weights_of
from .._types import PREVALENCE, Array, Mask

#: A contrast is endless if more than this share of its length lies in the endless directions.
ENDLESS_SHARE = 1e-7

#: A start that comes back from a plateau has no logit beyond this.
_RETURN_LOGIT = 4.0

#: A safe step takes no logit further than this through the range where it has a slope.
_LONGEST_LEAP = 3.0

#: Rows that differ by less, along the endless directions, are the same constraint.
_DECIMALS = 6


def _regressions(mixture: Mixture, row_weights: Array) -> Iterator[tuple[Logistic, slice, Array]]:
    """Each formula's component, the place of its coefficients, and the weights of its design."""
    for name, regression in mixture.formulas.items():
        weights = row_weights if name == PREVALENCE else mixture.prevalence.by_pattern(row_weights)
        yield regression, mixture.where[name], weights


def _mean_products(regression: Logistic, weights: Array) -> Array:
    """The mean of x x', which is the identity if no row is left out."""
    return cross_products(regression.design, weights) / regression.n_subjects


def has_endless(
    mixture: Mixture, theta: Array, row_weights: Array, known: Array | None = None
) -> Mask:
    """Whether each point has an endless direction, outside the span of any that are ``known``.

    theta : (batch, n_params)
    row_weights : (n_rows,) or (batch, n_rows)
    known : orthonormal, (n_directions, n_params)
    """
    if known is None:
        known = np.empty((0, mixture.size))
    has_other = np.zeros(len(theta), dtype=bool)
    for regression, own, weights in _regressions(mixture, row_weights):
        some = np.flatnonzero(regression.may_saturate(theta[:, own]))
        if len(some):
            remaining = weights_of(weights, some) * ~regression.is_saturated(theta[some, own])
            values, vectors = np.linalg.eigh(_mean_products(regression, remaining))
            share_outside = 1 - ((known[:, own] @ vectors) ** 2).sum(axis=1)
            is_other = (values < NULL_EIGENVALUE) & (share_outside > ENDLESS_SHARE)
            has_other[some] |= is_other.any(axis=1)
    return has_other


def endless_directions(mixture: Mixture, theta: Array) -> Array:
    """An orthonormal basis of them, at one point: (n_directions, n_params)."""
    bases = [np.empty((0, mixture.size))]
    for regression, own, weights in _regressions(mixture, mixture.prevalence.rows.weights):
        if regression.may_saturate(theta[own]):
            products = _mean_products(regression, weights * ~regression.is_saturated(theta[own]))
            values, vectors = np.linalg.eigh(products)
            null_space = vectors[:, values < NULL_EIGENVALUE].T
            basis = np.zeros((len(null_space), mixture.size))
            basis[:, own] = null_space
            bases.append(basis)
    return np.vstack(bases)


def is_endless(contrasts: Array, directions: Array, share: float = ENDLESS_SHARE) -> Mask:
    """Whether each contrast of theta, (n_contrasts, n_params), changes along the directions."""
    along = np.linalg.norm(contrasts @ directions.T, axis=1)
    return along > share * np.linalg.norm(contrasts, axis=1)


def _outward_rows(mixture: Mixture, theta: Array, directions: Array) -> Array:
    """How each saturated row's logit grows in size along the directions: (n_rows, n_directions)."""
    parts = []
    for name, regression in mixture.formulas.items():
        own = mixture.where[name]
        signs = np.sign(regression.design @ (theta[own] - regression.origin))
        growth = signs[:, None] * (regression.design @ directions[:, own].T)
        parts.append(growth[regression.is_saturated(theta[own])])
    rows = np.vstack(parts)
    _, distinct = np.unique(rows.round(_DECIMALS), axis=0, return_index=True)
    return rows[distinct]


def limiting_values(mixture: Mixture, theta: Array, directions: Array, contrasts: Array) -> Array:
    """For each contrast of theta: 0 if it is finite, -inf or inf, or NaN if it is undetermined.

    A contrast must go to +inf if it is a sum, with weights of at least 0, of the logits that grow
    (Farkas's lemma). One that compares two groups without positives need go nowhere.
    """
    limits = np.zeros(len(contrasts))
    if not len(directions):
        return limits
    outward = _outward_rows(mixture, theta, directions)

    def must_grow(along: Array) -> bool:
        _, residual = optimize.nnls(outward.T, along / np.linalg.norm(along))
        return bool(residual < 10.0**-_DECIMALS)

    for j in np.flatnonzero(is_endless(contrasts, directions)):
        along = directions @ contrasts[j]
        limits[j] = np.select([must_grow(along), must_grow(-along)], [np.inf, -np.inf], np.nan)
    return limits


def largest_logit(mixture: Mixture, theta: Array) -> float:
    """The size of the largest that any formula gives any row, at one point."""
    regressions = mixture.formulas.items()
    sizes = [abs(each.design @ theta[mixture.where[name]]).max() for name, each in regressions]
    return float(max(sizes))


def safe_share(mixture: Mixture, theta: Array, step: Array) -> Array:
    """How much of each step can be taken without any row leaping over to a plateau.

    Where the likelihood is nearly flat, Newton's step may carry a group from a probability of 0 to
    one of 1, from where no slope leads back. Further out on its own side a row may go freely.

    theta, step : (batch, n_params)
    """
    share = np.ones(len(theta))
    for name, regression in mixture.formulas.items():
        own = mixture.where[name]
        change = step[:, own] @ regression.design.T
        logits = (theta[:, own] - regression.origin) @ regression.design.T
        ahead = np.sign(change) * logits  # the logit, facing ahead
        furthest = np.maximum(ahead, -_RETURN_LOGIT) + _LONGEST_LEAP
        allowed = np.where(ahead > _RETURN_LOGIT, np.inf, furthest - ahead)
        share = np.minimum(share, 1 / np.maximum((abs(change) / allowed).max(axis=1), 1))
    return share


def back_from_plateau(mixture: Mixture, theta: Array) -> Array:
    """Starts in which every row has a slope again, and those that had one hardly move.

    The logits are clipped, and the coefficients fitted to them by least squares. For a whitened
    design those are simply the weighted means of x times the logit.
    """
    starts = theta.copy()
    for regression, own, weights in _regressions(mixture, mixture.prevalence.rows.weights):
        logits = (theta[:, own] - regression.origin) @ regression.design.T
        logits = logits.clip(-_RETURN_LOGIT, _RETURN_LOGIT)
        starts[:, own] = regression.origin + (logits * weights) @ regression.design / weights.sum()
    return starts
