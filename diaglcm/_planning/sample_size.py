"""Planning a prevalence survey (Rahme and Joseph 1998)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import TINY
from .._data.arguments import check_proportions
from .._data.pools import read_sizes
from .._data.stated import check_informative, read_stated
from .._fitting.closed_forms import apparent_prevalence
from .._intervals.normal import normal_quantile
from .._messages import warn
from .._types import Array
from ..exceptions import DataError

#: A smaller half-width asks for some 10^16 subjects, more than a float counts exactly.
_MIN_PRECISION = 1e-8

#: If the share of positive pools rises more slowly with the prevalence, they tell nothing of it.
_LEAST_SLOPE = 1e-6

#: A larger chance that every pool is positive is worth a warning.
_ALL_POSITIVE = 0.025

#: In floating point 1 - 0.8 is a hair below 0.2, and 100 times it would be rounded down to 19.
_ROUNDING = 1e-14


def _read_accuracy(sensitivity: Any, specificity: Any) -> tuple[Array, Array]:
    se = check_proportions(sensitivity, "sensitivity")
    sp = check_proportions(specificity, "specificity")
    check_informative(se, sp, "the test")
    return se, sp


def _are_counts(value: Any) -> bool:
    is_pair = isinstance(value, tuple) and len(value) == 2
    are_integers = is_pair and all(isinstance(each, int | np.integer) for each in value)
    return are_integers and value[1] > 1


def _with_variance(value: Any, argument: str) -> tuple[Any, float]:
    """A rate, and the variance that its validation study leaves."""
    if not _are_counts(value):
        return value, 0.0
    correct, total = value
    rate = read_stated(value, argument).value
    assert rate is not None
    if correct == total:
        warn(
            f"{argument} is {value}, which this formula takes as exactly 1, so the size is too "
            f"small. Try ({total - 1}, {total}) too."
        )
    return rate, rate * (1 - rate) / total


def _read_design_effect(design_effect: Any) -> Array:
    try:
        effect = np.asarray(design_effect, dtype=float)
    except (TypeError, ValueError):
        effect = np.array(np.nan)
    if not (np.isfinite(effect) & (effect > 0)).all():
        raise DataError(
            f"design_effect is {design_effect!r}. Give a positive number: 1 for a simple random "
            "sample, or 1 + (m - 1) * icc for clusters of m."
        )
    return effect


def _check_attainable(precision: Array, best: Array) -> None:
    """``best`` is the half-width that the validation studies leave with an endless survey."""
    precision, best = np.broadcast_arrays(precision, best)
    is_beyond = precision <= best
    if is_beyond.any():
        raise DataError(
            f"No sample is large enough for a precision of {precision[is_beyond][0]:g}: the "
            f"validation studies alone leave plus or minus {best[is_beyond][0]:.3g}. Validate the "
            "test on more subjects, or accept a wider interval."
        )


def _check_pools_can_be_negative(slope: Array, sizes: Array, prevalence: Array) -> None:
    slope, sizes, prevalence = np.broadcast_arrays(slope, sizes, prevalence)
    is_flat = (slope < _LEAST_SLOPE) & (sizes > 1)
    if is_flat.any():
        raise DataError(
            f"No number of pools is enough: at a prevalence of {prevalence[is_flat][0]:g}, pools "
            f"of {sizes[is_flat][0]} are all but always positive. Use smaller pools."
        )


def prevalence_sample_size(
    prevalence: Any,
    precision: Any,
    *,
    sensitivity: Any = 1,
    specificity: Any = 1,
    alpha: Any = 0.05,
    design_effect: Any = 1,
    pool_size: Any = 1,
) -> Any:
    """The number of subjects that estimates a prevalence to within plus or minus ``precision``.

    With a the expected share of positives and J = Se + Sp - 1, the estimate of p has the variance

        [design_effect * a (1 - a) / n  +  p^2 Var(Se)  +  (1 - p)^2 Var(Sp)] / J^2

    and n is the least for which z standard errors are within ``precision``. This is the normal
    approximation; check a small or rare case with `monte_carlo`. The arguments broadcast.

    Parameters
    ----------
    prevalence, precision : float or array
    sensitivity, specificity : float, array or (correct, total)
        Only a tuple of two integers, the second above 1, is read as validation counts.
    alpha : float or array
    design_effect : float or array
        How many times the variance of the share of positives exceeds that of a random sample.
    pool_size : int or array
        For pools of m, the answer is the number of pools. In the formula p is then the share of
        diseased pools, and J is multiplied by that share's slope, m (1 - prevalence)^(m - 1).

    Returns
    -------
    int or array of int

    Raises
    ------
    DataError
        If the validation studies are too small for any survey to reach that precision.

    References
    ----------
    Rahme and Joseph (1998), in full in the manual's references.

    Examples
    --------
    >>> prevalence_sample_size(0.02, 0.01)
    753
    >>> prevalence_sample_size(0.15, [0.05, 0.1], sensitivity=0.9, specificity=0.95).tolist()
    [311, 78]
    >>> prevalence_sample_size(0.15, 0.05, sensitivity=(90, 100), specificity=0.95, design_effect=2)
    649
    >>> prevalence_sample_size(0.002, 0.001, pool_size=50)
    162
    """
    sensitivity, variance_of_se = _with_variance(sensitivity, "sensitivity")
    specificity, variance_of_sp = _with_variance(specificity, "specificity")
    se, sp = _read_accuracy(sensitivity, specificity)
    prevalence = check_proportions(prevalence, "prevalence")
    precision = check_proportions(precision, "precision")
    alpha = check_proportions(alpha, "alpha")
    effect = _read_design_effect(design_effect)
    m = read_sizes(pd.Series(np.ravel(pool_size)), "pool_size").reshape(np.shape(pool_size))
    if (precision < _MIN_PRECISION).any() or np.isin(alpha, (0, 1)).any():
        raise DataError(
            f"precision is {precision} and alpha {alpha}, which no sample size attains. Give a "
            "positive half-width, and an alpha between 0 and 1."
        )

    z = np.vectorize(normal_quantile)(alpha)
    with np.errstate(divide="ignore"):
        diseased = np.where(m > 1, -np.expm1(m * np.log1p(-prevalence)), prevalence)
    apparent = apparent_prevalence(diseased, se, sp)
    slope = (se + sp - 1) * m * (1 - prevalence) ** (m - 1)  # of the apparent in the true
    _check_pools_can_be_negative(slope, m, prevalence)
    of_validation = diseased**2 * variance_of_se + (1 - diseased) ** 2 * variance_of_sp
    _check_attainable(precision, z * np.sqrt(of_validation) / slope)
    room = (precision * slope) ** 2 - z**2 * of_validation
    unrounded = effect * z**2 * apparent * (1 - apparent) / room
    size = np.maximum(np.ceil(unrounded), 1)
    if ((m > 1) & (apparent**size > _ALL_POSITIVE)).any():
        warn(
            "So few pools of this size may well all be positive, and then give no upper limit. "
            "Use smaller pools."
        )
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
