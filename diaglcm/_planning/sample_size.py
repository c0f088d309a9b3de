"""Planning a prevalence survey (Rahme and Joseph 1998)."""

from typing import Any

import numpy as np
from scipy import special

from .._arrays import TINY
from .._data.arguments import check_proportions
from .._data.stated import check_informative
from .._fitting.closed_forms import apparent_prevalence
from .._intervals.normal import normal_quantile
from .._types import Array
from ..exceptions import DataError

#: A smaller half-width asks for some 10^16 subjects, more than a float counts exactly.
_MIN_PRECISION = 1e-8

#: In floating point 1 - 0.8 is a hair below 0.2, and 100 times it would be rounded down to 19.
_ROUNDING = 1e-14


def _read_accuracy(sensitivity: Any, specificity: Any) -> tuple[Array, Array]:
    se = check_proportions(sensitivity, "sensitivity")
    sp = check_proportions(specificity, "specificity")
    check_informative(se, sp, "the test")
    return se, sp


def prevalence_sample_size(
    prevalence: Any,
    precision: Any,
    *,
    sensitivity: Any = 1,
    specificity: Any = 1,
    alpha: Any = 0.05,
) -> Any:
    """The number of subjects that estimates a prevalence to within plus or minus ``precision``.

    n = z^2 a (1 - a) / (precision * (Se + Sp - 1))^2, rounded up, where a is the expected share
    of positives. The accuracy is taken as known exactly; to allow for a validation study, use
    `monte_carlo`. The arguments broadcast.

    Parameters
    ----------
    prevalence, precision : float or array
    sensitivity, specificity : float or array
    alpha : float or array

    Returns
    -------
    int or array of int

    Examples
    --------
    >>> prevalence_sample_size(0.02, 0.01)
    753
    >>> prevalence_sample_size(0.15, [0.05, 0.1], sensitivity=0.9, specificity=0.95).tolist()
    [311, 78]
    """
    se, sp = _read_accuracy(sensitivity, specificity)
    prevalence = check_proportions(prevalence, "prevalence")
    precision = check_proportions(precision, "precision")
    alpha = check_proportions(alpha, "alpha")
    if (precision < _MIN_PRECISION).any() or np.isin(alpha, (0, 1)).any():
        raise DataError(
            f"precision is {precision} and alpha {alpha}, which no sample size attains. Give a "
            "positive half-width, and an alpha between 0 and 1."
        )

    z = np.vectorize(normal_quantile)(alpha)
    apparent = apparent_prevalence(prevalence, se, sp)
    youden = se + sp - 1
    unrounded = z**2 * apparent * (1 - apparent) / (precision * youden) ** 2
    size = np.maximum(np.ceil(unrounded), 1)
    return size.astype(np.int64) if size.ndim else int(size)


def _binomial_chance_of_zero(apparent: Array, n: Array, sp: Array) -> Array:
    """P(X <= n (1 - Sp)), where X is binomial with n trials and the chance ``apparent``."""
    false_positives = np.floor(n * (1 - sp + _ROUNDING))
    most_positives = np.minimum(false_positives, n - 1)  # if all are positive the estimate is 1
    return special.betaincc(most_positives + 1, n - most_positives, apparent)


def _normal_chance_of_zero(apparent: Array, n: Array, sp: Array) -> Array:
    """Phi((1 - Sp - a) / sqrt(a (1 - a) / n)), where a is the apparent prevalence."""
    sd = np.sqrt(apparent * (1 - apparent) / n)
    z = (1 - sp - apparent) / np.maximum(sd, TINY)
    is_never_positive = apparent == 0
    return np.where(sd > 0, special.ndtr(z), is_never_positive)


def probability_of_zero_estimate(
    prevalence: Any, nobs: Any, *, sensitivity: Any, specificity: Any, exact: bool = True
) -> Any:
    """The chance that a survey's maximum-likelihood prevalence is 0.

    That happens when no more test positive than false positives alone would explain. The
    arguments broadcast.

    Parameters
    ----------
    prevalence : float or array
    nobs : int or array
    sensitivity, specificity : float or array
    exact : bool
        Use the binomial distribution, not the paper's normal approximation.

    Returns
    -------
    float or array

    Examples
    --------
    >>> round(probability_of_zero_estimate(0.05, 100, sensitivity=0.9, specificity=0.8), 3)
    0.243
    """
    se, sp = _read_accuracy(sensitivity, specificity)
    prevalence = check_proportions(prevalence, "prevalence")
    n = np.asarray(nobs, dtype=float)
    is_whole = np.isfinite(n) & (n == np.floor(n))
    if not (is_whole & (n >= 1)).all():
        raise DataError(f"nobs is {nobs!r}. Give a whole number of subjects, at least 1.")

    apparent = apparent_prevalence(prevalence, se, sp)
    if exact:
        chance = _binomial_chance_of_zero(apparent, n, sp)
    else:
        chance = _normal_chance_of_zero(apparent, n, sp)
    return chance if np.ndim(chance) else float(chance)
