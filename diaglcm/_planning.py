"""Planning a prevalence survey (Rahme and Joseph 1998)."""

from typing import Any

import numpy as np
from scipy import special

from ._inference.binomial import apparent_prevalence
from ._inference.estimates import normal_quantile
from ._inputs.accuracy import check_informative, check_proportions
from ._types import Array
from .exceptions import DataError


def _read(prevalence: Any, sensitivity: Any, specificity: Any) -> tuple[Array, Array, Array]:
    """The apparent prevalence, the sensitivity and the specificity."""
    se, sp = (
        check_proportions(sensitivity, "sensitivity"),
        check_proportions(specificity, "specificity"),
    )
    check_informative(se, sp, "the test")
    return apparent_prevalence(check_proportions(prevalence, "prevalence"), se, sp), se, sp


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
    apparent, se, sp = _read(prevalence, sensitivity, specificity)
    precision, alpha = check_proportions(precision, "precision"), check_proportions(alpha, "alpha")
    if (precision < 1e-8).any() or np.isin(alpha, (0, 1)).any():
        raise DataError(
            f"precision is {precision} and alpha {alpha}, which no sample size attains. Give a "
            "positive half-width, and an alpha between 0 and 1."
        )
    z = np.vectorize(normal_quantile)(alpha)
    size = np.ceil(z**2 * apparent * (1 - apparent) / (precision * (se + sp - 1)) ** 2).clip(1)
    return size.astype(np.int64) if size.ndim else int(size)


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
    apparent, _, sp = _read(prevalence, sensitivity, specificity)
    n = np.asarray(nobs, dtype=float)
    if not (np.isfinite(n) & (n >= 1) & (n == np.floor(n))).all():
        raise DataError(f"nobs is {nobs!r}. Give a whole number of subjects, at least 1.")
    if exact:
        most = np.minimum(np.floor(n * (1 - sp + 1e-14)), n - 1)  # 1 - 0.8 is a hair below 0.2
        chance = special.betaincc(most + 1, n - most, apparent)
    else:
        sd = np.sqrt(apparent * (1 - apparent) / n)
        chance = np.where(
            sd > 0, special.ndtr((1 - sp - apparent) / np.maximum(sd, 1e-300)), apparent == 0
        )
    return chance if np.ndim(chance) else float(chance)
