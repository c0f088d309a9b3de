"""Multiple imputation of a gold standard. Only the reference is missing, so it needs no cycles."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import MEMORY_CELLS, adder, batches
from .._data.rows import Rows, collapse
from .._data.whitening import independent_columns
from .._likelihood.likelihood import Likelihood
from .._types import MISSING, NEGATIVE, POSITIVE, Array
from ..exceptions import DataError, IdentificationError
from .em import m_step
from .firth import firth_logistic
from .inverse import positive_inverse
from .verification import predictors, verification_table

JEFFREYS = (0.5, 0.5)

#: A drawn probability keeps this far from 0 and 1, so that its logit is finite.
_EDGE = 1e-15

#: Each completed table is fitted from this far inside the box.
_MARGIN = 0.01


class Imputations(NamedTuple):
    theta: Array  #: the estimate from each completed table: (n_imputations, n_params)
    cov: Array  #: and its covariance there: (n_imputations, n_params, n_params)


class _Draws(NamedTuple):
    """Draws of the imputation model. ``coefficients @ design.T`` is the logit of disease."""

    coefficients: Array  #: (n_imputations, n_terms)
    design: Array  #: (n_rows, n_terms)


def is_saturated(rows: Rows) -> bool:
    """Whether the imputation model is one proportion for each result of a single test."""
    return rows.patterns.shape[1] == 2 and not rows.designs


def _draw_proportions(
    rows: Rows, prior: tuple[float, float], count: int, rng: np.random.Generator
) -> _Draws:
    """The beta posterior of the diseased share of the test's negatives, and of its positives."""
    diseased, healthy, _ = verification_table(rows, 0)[::-1].T
    shares = rng.beta(diseased + prior[0], healthy + prior[1], (count, 2))
    design = np.equal.outer(rows.results[:, 0], [NEGATIVE, POSITIVE]).astype(float)
    return _Draws(special.logit(shares.clip(_EDGE, 1 - _EDGE)), design)


def _draw_regression(
    likelihood: Likelihood, prior: tuple[float, float], count: int, rng: np.random.Generator
) -> _Draws:
    """The normal approximation to the posterior of a logistic model, fitted to the verified."""
    if prior != JEFFREYS:
        raise DataError(
            f"prior is {prior}, but with covariates or several tests the imputation model is a "
            "logistic regression, which takes only prior='jeffreys'."
        )
    rows = likelihood.rows
    design = predictors(likelihood.mixture, rows, rows.results, np.arange(len(rows)))
    design = design[:, independent_columns(design, rows.weights)]
    reference = rows.results[:, -1]
    verified = reference != MISSING
    rank = len(independent_columns(design[verified], rows.weights[verified]))
    if rank < design.shape[1]:
        raise IdentificationError(
            "The unverified cannot be imputed: some level of a covariate, or some pattern of "
            "missing tests, has no verified subject. Merge levels, or use method='ml'."
        )
    mode, cov = firth_logistic(design[verified], reference[verified], rows.weights[verified])
    return _Draws(rng.multivariate_normal(mode, cov, count, method="cholesky"), design)


class _CompletedTables:
    """The rows with each unverified one split in two, a healthy and a diseased."""

    def __init__(self, likelihood: Likelihood) -> None:
        rows = likelihood.rows
        self._weights = rows.weights
        self.unverified = np.flatnonzero(rows.results[:, -1] == MISSING)
        sources = np.append(np.arange(len(rows)), self.unverified)
        results = rows.results[sources]
        results[self.unverified, -1] = NEGATIVE
        results[len(rows) :, -1] = POSITIVE
        completed = collapse(results, rows.designs_of(sources), rows.weights[sources])
        self._merge = adder(completed.inverse, len(completed))
        self.likelihood = Likelihood(likelihood.mixture, completed)
        self.batch_size = MEMORY_CELLS // len(sources)

    def fit(self, n_diseased: Array, start: Array) -> Imputations:
        """``n_diseased`` is (batch, n_unverified_rows)."""
        likelihood = self.likelihood
        batch = len(n_diseased)
        counts = np.hstack([np.tile(self._weights, (batch, 1)), n_diseased])
        counts[:, self.unverified] -= n_diseased
        validation = np.tile(likelihood.validation.ravel(), (batch, 1))
        weights = np.hstack([counts @ self._merge, validation])
        # Everyone's status is known, so one M-step is the whole fit.
        status = np.tile(likelihood.rows.results[:, -1].astype(float), (batch, 1))
        theta = m_step(likelihood, np.tile(start, (batch, 1)), status, weights)
        information = -likelihood.evaluate(theta, weights).hessian
        held = likelihood.mixture.on_boundary(theta)
        return Imputations(theta, positive_inverse(information, held))


def impute(
    likelihood: Likelihood,
    mle: Array,
    prior: tuple[float, float],
    count: int,
    rng: np.random.Generator,
) -> Imputations:
    """Complete the table ``count`` times, by one binomial count per row, and fit each."""
    mixture = likelihood.mixture
    if is_saturated(likelihood.rows):
        draws = _draw_proportions(likelihood.rows, prior, count, rng)
    else:
        draws = _draw_regression(likelihood, prior, count, rng)
    tables = _CompletedTables(likelihood)
    n_unverified = likelihood.rows.weights[tables.unverified].astype(np.int64)
    design = draws.design[tables.unverified]
    start = mixture.interior(np.where(mixture.is_coefficient, 0, mle), _MARGIN)
    parts = []
    for part in batches(count, tables.batch_size):
        chance_of_disease = special.expit(draws.coefficients[part] @ design.T)
        parts.append(tables.fit(rng.binomial(n_unverified, chance_of_disease), start))
    return Imputations(*map(np.concatenate, zip(*parts, strict=True)))
