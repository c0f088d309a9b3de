"""Rubin's rules: pooling the estimates of m imputed tables.

The variance is T = W + (1 + 1/m) B, with W the mean variance within the tables and B the variance
between them. If s is the second term's share of T, the t quantile has (m - 1) / s^2 degrees of
freedom.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import TINY
from .._estimands.estimands import Estimands
from .._fitting.imputation import Imputations
from .._jet import FIRST
from .._types import Array
from .estimates import Estimates, Limits
from .normal import SIDES, normal_limits, transformed, untransformed

#: A smaller standard error means that every table is on the boundary.
_NO_ERROR = 1e-12

#: Stands for infinitely many degrees of freedom.
_MOST_DF = 1e12


class Pooled(NamedTuple):
    mean: Array
    se: Array
    df: Array
    fmi: Array  #: the fraction of missing information

    def half_width(self, alpha: float) -> Array:
        return -special.stdtrit(self.df, alpha / 2) * self.se


def pool(values: Array, variances: Array) -> Pooled:
    """Both arrays are (n_imputations, n_estimands)."""
    m = len(values)
    with np.errstate(all="ignore"):
        between = (1 + 1 / m) * values.var(axis=0, ddof=1)
        total = variances.mean(axis=0) + between
        share = between / total
        df = np.minimum((m - 1) / share**2, _MOST_DF)
        fmi = share + (1 - share) * 2 / (df + 3)
    return Pooled(values.mean(axis=0), np.sqrt(total), df, fmi)


def pooled_covariance(imputations: Imputations) -> Array:
    between = np.atleast_2d(np.cov(imputations.theta.T))
    return imputations.cov.mean(axis=0) + (1 + 1 / len(imputations.theta)) * between


def joint_df(values: Array, within: Array) -> float:
    """The denominator's degrees of freedom for a joint test (Li, Raghunathan and Rubin 1991).

    With r the mean share that imputation adds to the variance of k contrasts, and t = k (m - 1),
    it is 4 + (t - 4) (1 + (1 - 2/t) / r)^2, or t (1 + 1/k) (1 + 1/r)^2 / 2 if k = 1 or t <= 4.

    values : (n_imputations, k)
    within : (k, k), the mean of their covariances
    """
    m, k = values.shape
    between = (1 + 1 / m) * np.atleast_2d(np.cov(values.T))
    scale = 1 / np.sqrt(np.outer(np.diag(within), np.diag(within)).clip(TINY))
    increase = np.trace(between * scale @ np.linalg.pinv(within * scale)) / k
    r = max(increase, 1 / _MOST_DF)
    t = k * (m - 1)
    if k == 1 or t <= 4:
        return min(t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2, _MOST_DF)
    return min(4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2, _MOST_DF)


def _bounded(estimands: Estimands, working: Array) -> Array:
    """The scale of pooling. An empty imputed cell would make a logit, or a ratio, infinite."""
    return np.where(estimands.is_logit, special.expit(working), working)


def _shown(estimands: Estimands, bounded: Array) -> Array:
    return np.where(estimands.is_logit, bounded, estimands.shown(bounded))


def pooled_estimates(estimands: Estimands, imputations: Imputations) -> Array:
    values = _bounded(estimands, estimands.values(imputations.theta))
    return _shown(estimands, values.mean(axis=0))


def _by_table(estimands: Estimands, imputations: Imputations) -> tuple[Array, Array]:
    """Each table's estimates and their variances, on the scale of pooling."""
    m, n_params = imputations.theta.shape
    jet = estimands.evaluate(imputations.theta[:, None], FIRST)
    working = np.broadcast_to(jet.value, (m, len(estimands)))
    grad = np.broadcast_to(jet.grad, (m, len(estimands), n_params))
    variances = np.einsum("imp,imp->im", grad @ imputations.cov, grad)
    slope = np.where(estimands.is_logit, estimands.slope(working), 1)
    return _bounded(estimands, working), variances * slope**2


def _around_mean(estimands: Estimands, pooled: Pooled, alpha: float, method: str) -> Limits:
    """Limits from the pooled mean and error, carried to the scale of ``method``."""
    working = np.where(estimands.is_logit, special.logit(pooled.mean.clip(0, 1)), pooled.mean)
    slope = np.where(estimands.is_logit, np.maximum(estimands.slope(working), TINY), 1)
    return normal_limits(estimands, working, pooled.half_width(alpha) / slope, method)


def _pooled_on_scale(values: Array, variances: Array, alpha: float, method: str) -> Limits:
    """Limits from pooling on the scale of ``method``. NaN unless every table allows it."""
    centres, slopes = transformed(method, values)
    pooled = pool(centres, variances * slopes**2)
    lower, upper = untransformed(method, pooled.mean + SIDES * pooled.half_width(alpha))
    return Limits.named(lower, upper, method)


def rubin_table(
    estimands: Estimands, imputations: Imputations, alpha: float, method: str
) -> Estimates:
    """``method`` is "auto" or a normal one. Rows that have no error are left pending."""
    values, variances = _by_table(estimands, imputations)
    pooled = pool(values, variances)
    pooled = pooled._replace(se=np.where(pooled.se > _NO_ERROR, pooled.se, np.nan))
    slope = np.where(estimands.is_logit, 1, estimands.slope(pooled.mean))
    table = Estimates.of(_shown(estimands, pooled.mean), pooled.se * slope)
    table.fmi[:] = pooled.fmi
    table.df[:] = pooled.df
    if method == "auto":
        symmetric = _around_mean(estimands, pooled, alpha, "wald")
        skewed = _around_mean(estimands, pooled, alpha, "logit")
        lower, upper, _ = skewed.where(estimands.is_logit | estimands.is_ratio, symmetric)
        table.offer(Limits.named(lower, upper, "rubin"))
        return table
    limits = _around_mean(estimands, pooled, alpha, method)
    if method != "wald":
        table.offer(_pooled_on_scale(values, variances, alpha, method), limits.method == method)
    table.offer(limits)
    return table
