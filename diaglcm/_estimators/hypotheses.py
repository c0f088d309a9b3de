"""Tests of linear hypotheses R params = q that Wald's test alone would get wrong.

A contrast that is infinite has no standard error, and gets the likelihood-ratio test.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._fitting.hypotheses import deviances
from .._fitting.separation import is_endless
from .._intervals.normal import two_sided
from .._types import Array, Mask
from .fit import Fit

#: If the standard error should be so many times larger, a test at 5% rejects 13% of the time.
_UNDERSTATED = 1.3


def is_infinite(fit: Fit, contrasts: Array) -> Mask:
    """Whether each line of R is infinite. A difference of two infinite coefficients may not be."""
    if not (fit.infinities != 0).any():
        return np.zeros(len(contrasts), dtype=bool)
    return is_endless(contrasts @ fit.problem.mixture.jacobian(fit.theta), fit.maximum.endless)


def untestable(fit: Fit, contrasts: Array) -> Mask:
    """Where R involves a parameter that allows neither test: (n_contrasts, n_params)."""
    is_coefficient = fit.problem.mixture.is_coefficient
    allows_wald = ~fit.has_no_error | (fit.infinities != 0)
    allows = np.where(is_infinite(fit, contrasts)[:, None], is_coefficient, allows_wald)
    return (contrasts != 0) & ~allows


def is_understated(fit: Fit, contrasts: Array) -> Mask:
    """Whether each finite contrast of coefficients owes its small error to a boundary.

    The standard errors hold fixed a parameter that is on its boundary. ``open_cov`` lets it move.
    """
    is_of_coefficients = ~contrasts[:, ~fit.problem.mixture.is_coefficient].any(axis=1)
    is_candidate = is_of_coefficients & ~is_infinite(fit, contrasts) & fit.holds_boundaries
    if not is_candidate.any():
        return is_candidate
    held_error = np.linalg.norm(contrasts @ fit.maximum.cov_root, axis=1)
    open_error = np.linalg.norm(contrasts @ fit.maximum.open_cov_root, axis=1)
    return is_candidate & (open_error > _UNDERSTATED * held_error)


def likelihood_ratio_tests(
    fit: Fit, hypotheses: Sequence[tuple[Array, Array]]
) -> tuple[Array, Array, Array]:
    """For each (R, q): the deviance over the design effect, its degrees of freedom and p-value."""
    deviance, df = deviances(fit.maximum, hypotheses)
    statistic = deviance / fit.by_likelihood.effect_at_infinity
    if np.isfinite(fit.design_df):
        return statistic, df, special.fdtrc(df, fit.design_df, statistic / df)
    return statistic, df, special.chdtrc(df, statistic)


def separate_pvalues(fit: Fit, contrasts: Array, constants: Array) -> Array:
    """Those of each line of R on its own, by the likelihood ratio."""
    hypotheses = list(zip(contrasts[:, None], constants[:, None], strict=True))
    _, _, pvalues = likelihood_ratio_tests(fit, hypotheses)
    return pvalues


def parameter_pvalues(fit: Fit) -> Array:
    """Those of each parameter being 0."""
    each = np.eye(len(fit.params))
    with np.errstate(divide="ignore", invalid="ignore"):
        statistics = fit.params / np.sqrt(np.diag(fit.cov))
    pvalues = two_sided(statistics, fit.degrees_of_freedom(each))
    infinite = fit.infinities != 0
    if infinite.any():
        pvalues[infinite] = separate_pvalues(fit, each[infinite], np.zeros(infinite.sum()))
    return pvalues
