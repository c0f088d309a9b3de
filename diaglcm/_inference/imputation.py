"""Multiple imputation of a gold standard, pooled by Rubin's rules."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from .._estimation.em import interior, m_step
from .._estimation.newton import positive_inverse
from .._likelihood.mixture import Likelihood, batches
from .._likelihood.rows import Rows, collapse
from .._problem import Fit, Problem
from .._types import MISSING, Array
from ..exceptions import DataError, IdentificationError
from . import verification
from .classical import Classical
from .estimates import (
    NORMAL_METHODS,
    Estimates,
    Inference,
    normal_limits,
    transformed,
    untransformed,
)
from .quantities import LOGIT, PLAIN, Quantities

_CELLS = 2_000_000


class Imputed(NamedTuple):
    draws: Array  #: the estimate from each completed table that has one
    within: Array  #: its covariance


def is_saturated(rows: Rows) -> bool:
    """Whether the imputation model is one proportion for each result of a single test."""
    return rows.patterns.shape[1] == 2 and not rows.designs


def _draw_chances(
    rows: Rows, open_rows: Array, prior: tuple[float, float], count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Posterior draws and a design whose product is the logit of disease in the open rows."""
    results = rows.results
    if is_saturated(rows):
        table = verification.verification_table(rows, 0)[::-1]
        chances = rng.beta(table[:, 0] + prior[0], table[:, 1] + prior[1], (count, 2))
        return special.logit(chances.clip(1e-15, 1 - 1e-15)), np.eye(2)[results[open_rows, 0]]
    if prior != (0.5, 0.5):
        raise DataError(
            f"prior is {prior}, but with covariates or several tests the imputation model is a "
            "logistic regression, which takes only prior='jeffreys'."
        )
    design = verification.predictors(rows, results, np.arange(len(rows)))
    design = design[:, verification.independent_columns(design, rows.weights)]
    seen = results[:, -1] != MISSING
    if len(verification.independent_columns(design[seen], rows.weights[seen])) < design.shape[1]:
        raise IdentificationError(
            "The unverified cannot be imputed: some level of a covariate, or some pattern of "
            "missing tests, has no verified subject. Merge levels, or use method='ml'."
        )
    beta, cov = verification.jeffreys_logistic(design[seen], results[seen, -1], rows.weights[seen])
    return rng.multivariate_normal(beta, cov, count, method="cholesky"), design[open_rows]


def impute(
    likelihood: Likelihood,
    mle: Array,
    prior: tuple[float, float],
    count: int,
    rng: np.random.Generator,
) -> Imputed:
    """Complete the table ``count`` times, by binomial counts per row, and fit each."""
    rows, layout = likelihood.rows, likelihood.layout
    open_rows = np.flatnonzero(rows.results[:, -1] == MISSING)
    draws, design = _draw_chances(rows, open_rows, prior, count, rng)
    lines = np.append(np.arange(len(rows)), open_rows)
    results = rows.results[lines]
    results[open_rows, -1], results[len(rows) :, -1] = 0, 1
    completed = Likelihood(layout, collapse(results, rows.designs_of(lines), rows.weights[lines]))
    merge = sparse.csr_array((np.ones(len(lines)), (completed.rows.inverse, np.arange(len(lines)))))
    status = completed.rows.results[:, -1].astype(float)
    start = interior(layout, np.where(layout.kinds == "coefficient", 0, mle), 0.01)
    parts = []
    for part in batches(count, _CELLS // len(lines)):
        ill = rng.binomial(
            rows.weights[open_rows].astype(np.int64), special.expit(draws[part] @ design.T)
        )
        counts = np.hstack([np.tile(rows.weights, (len(ill), 1)), ill])
        counts[:, open_rows] -= ill
        weights = (merge @ counts.T).T
        weights = np.hstack([weights, np.tile(likelihood.validation.ravel(), (len(ill), 1))])
        posterior = np.broadcast_to(status, (len(ill), len(status)))
        theta = m_step(completed, np.tile(start, (len(ill), 1)), posterior, weights)
        hess = completed(theta, weights).hess
        parts.append(Imputed(theta, positive_inverse(-hess, layout.on_boundary(theta))))
    return Imputed(*map(np.concatenate, zip(*parts, strict=True)))


def pooled_covariance(imputed: Imputed) -> Array:
    between = np.atleast_2d(np.cov(imputed.draws.T))
    return imputed.within.mean(0) + (1 + 1 / len(imputed.draws)) * between


def _pool(values: Array, variances: Array, alpha: float) -> tuple[Array, Array, Array, Array]:
    """Rubin's rules: the mean, its standard error, the t quantile and the missing information."""
    with np.errstate(all="ignore"):
        between = (1 + 1 / len(values)) * values.var(0, ddof=1)
        total = variances.mean(0) + between
        share = between / total
        df = np.minimum((len(values) - 1) / share**2, 1e12)
        fmi = share + (1 - share) * 2 / (df + 3)
    return values.mean(0), np.sqrt(total), -special.stdtrit(df, alpha / 2), fmi


class Rubin(Inference):
    def __init__(self, problem: Problem, fit: Fit, fallback: Classical) -> None:
        super().__init__(problem, fit)
        assert fit.draws is not None and fit.within is not None
        self.draws, self.within, self.fallback = fit.draws, fit.within, fallback
        self.batch_size = max(_CELLS // self.draws.size, 1)

    def methods(self, quantities: Quantities) -> tuple[str, ...]:
        return NORMAL_METHODS

    def point(self, quantities: Quantities, members: Array) -> Array:
        values = quantities.values(self.draws, members)
        logit = quantities.scale[members] == LOGIT
        return self._centre(
            quantities, members, np.where(logit, special.expit(values), values).mean(0)
        )

    @staticmethod
    def _centre(quantities: Quantities, members: Array, mean: Array) -> Array:
        """A ratio is pooled as r / (1 + r), since an empty imputed cell would make it infinite."""
        return np.where(quantities.scale[members] == LOGIT, mean, quantities.shown(mean, members))

    def intervals(
        self, quantities: Quantities, members: Array, alpha: float, method: str
    ) -> Estimates:
        jet = quantities(self.draws[:, None], members, 1)
        shape = (len(self.draws), len(members))
        values, grad = (
            np.broadcast_to(jet.value, shape),
            np.broadcast_to(jet.grad, (*shape, self.layout.size)),
        )
        variances = np.einsum("imp,imp->im", grad @ self.within, grad)
        logit = quantities.scale[members] == LOGIT
        slope = np.where(logit, quantities.slope(values, members), 1)
        bounded, variances = np.where(logit, special.expit(values), values), variances * slope**2
        mean, se, t, fmi = _pool(bounded, variances, alpha)
        se = np.where(se > 1e-12, se, np.nan)

        working = np.where(logit, special.logit(mean.clip(0, 1)), mean)
        stretch = quantities.slope(working, members)
        half = t * se / np.where(logit, np.maximum(stretch, 1e-300), 1)
        table = Estimates.blank(len(members))
        table.estimate[:], table.fmi[:] = self._centre(quantities, members, mean), fmi
        table.se[:] = se * np.where(logit, 1, stretch)
        scale = method if method != "auto" else "wald"
        (lower, upper), names = normal_limits(quantities, members, working, half, scale)
        if method == "auto":
            names = np.full(len(members), "rubin")
            ratio = quantities.scale[members] != PLAIN
            other, _ = normal_limits(quantities, members, working, half, "logit")
            lower, upper = np.where(ratio, other, (lower, upper))
        elif method != "wald":  # pool on the interval's own scale, where every table allows it
            centre, slope = transformed(method, bounded)
            centre, se, t, _ = _pool(centre, variances * slope**2, alpha)
            own = untransformed(method, centre + np.array([[-1], [1]]) * t * se)
            lower, upper = np.where((names == method) & ~np.isnan(centre), own, (lower, upper))
        served = ~np.isnan(lower)
        table.limit(served, (lower[served], upper[served]), names[served])
        if method == "auto" and not served.all():  # every imputed table is on the boundary
            other_table = self.fallback.intervals(quantities, members[~served], alpha, "auto")
            table.limit(~served, (other_table.lower, other_table.upper), other_table.method)
        return table
