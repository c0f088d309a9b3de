"""Whether an estimand depends on what the usual standard errors take as known.

They hold fixed every parameter on its boundary, and every coefficient at infinity. A bootstrap does
the same, wherever its replicates pile up there.
"""

import numpy as np

from .._arrays import TINY
from .._estimands.estimands import Estimands
from .._fitting.maximum import Maximum
from .._fitting.separation import is_endless
from .._messages import warn
from .._types import Array, Mask
from .normal import variances

#: An estimand leans on some parameters if knowing them would remove more of its variance than this.
#: Ignoring so much costs a 95% interval about half a point of coverage.
_LEANING_SHARE = 0.05

#: A bounded estimand has no standard error if more of its gradient than this is endless.
_ENDLESS_IF_BOUNDED = 0.1


def leans_on(maximum: Maximum, grad: Array, parameters: Mask) -> Mask:
    """By the squared multiple correlation, in the covariance that lets boundary parameters move.

    grad : (n_estimands, n_params)
    """
    cov = maximum.open_cov
    chosen = parameters & (np.diag(cov) > 0)
    if not chosen.any():
        return np.zeros(len(grad), dtype=bool)
    sd = np.sqrt(np.diag(cov)[chosen])
    correlations = cov[np.ix_(chosen, chosen)] / np.outer(sd, sd)
    covariances = grad @ cov[:, chosen] / sd
    explained = variances(covariances, np.linalg.pinv(correlations, hermitian=True))
    return explained > _LEANING_SHARE * np.maximum(variances(grad, cov), TINY)


def is_at_infinity(maximum: Maximum, estimands: Estimands, grad: Array) -> Mask:
    """Whether each estimand is infinite, or is at an end of its range because a coefficient is."""
    if not len(maximum.endless):
        return np.zeros(len(grad), dtype=bool)
    if_linear = is_endless(grad, maximum.endless)
    if_bounded = is_endless(grad, maximum.endless, _ENDLESS_IF_BOUNDED)
    return np.where(estimands.is_linear, if_linear, if_bounded)


def leans_on_infinity(maximum: Maximum, estimands: Estimands, grad: Array) -> Mask:
    """A finite coefficient, or logit, does not. Anything else is taken to.

    A group's prevalence of 0 enters every average over it, and tells the specificities.
    """
    if not maximum.separated.any():
        return np.zeros(len(grad), dtype=bool)
    return ~estimands.is_linear | is_at_infinity(maximum, estimands, grad)


def can_be_profiled(maximum: Maximum, leans: Mask) -> Mask:
    """Those that lean, if the data are at hand. Otherwise none, and a warning says so."""
    if maximum.problem.study.has_data or not leans.any():
        return leans
    warn(
        f"The intervals of {leans.sum()} estimates take a parameter near its boundary as known, "
        "and may be too short. The right ones need the data, which remove_data() removed."
    )
    return np.zeros_like(leans)
