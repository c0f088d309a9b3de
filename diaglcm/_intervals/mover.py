"""Limits of a predictive value from those of its two parts, by MOVER (Zou and Donner 2008).

On the logit scale the chance of disease is a sum: the prior logit plus the log likelihood ratio. If
those two lie a and b from their limits, and have the correlation r, the sum lies

    sqrt(a^2 + b^2 + 2 r a b)

from its own. A whole band then needs only one profile, that of the ratio.
"""

import numpy as np
from scipy import special

from .._estimands.estimands import OddsForm
from .._types import Array
from .estimates import Estimates, Limits
from .normal import variances

#: Stands for the distance to an infinite logit.
_FAR = 1e3


def _correlations(first: Array, second: Array, cov: Array) -> Array:
    """Between estimands with the gradients ``first``, and one with the gradient ``second``."""
    scale = np.sqrt(variances(first, cov) * variances(second, cov))
    return np.nan_to_num(first @ cov @ second[0] / scale).clip(-1, 1)


def mover_limits(
    odds: OddsForm, prior: Estimates, ratio: Estimates, theta: Array, cov: Array
) -> Limits:
    """``prior`` and ``ratio`` are the tables of the two parts of ``odds``."""
    prior_logit, prior_grad = odds.prior.linearise(theta)
    _, ratio_grad = odds.likelihood_ratio.linearise(theta)

    def limit(side: int, prior_limit: Array, ratio_limit: Array) -> Array:
        a = np.nan_to_num(abs(special.logit(prior_limit) - prior_logit), posinf=_FAR)
        b = abs(np.log(ratio_limit) - np.log(ratio.estimate))
        # Measured from the ratio's limit, which is finite even when the ratio is 0 or infinite.
        # The prior's first-order term a^2 / 2b then vanishes.
        excess = np.sqrt(a**2 + b**2 + 2 * correlation * a * b) - b
        return prior_logit + np.log(ratio_limit) + side * np.where(np.isfinite(b), excess, 0)

    with np.errstate(all="ignore"):
        correlation = _correlations(prior_grad, ratio_grad, cov)
        lower = limit(-1, prior.lower, ratio.lower)
        upper = limit(1, prior.upper, ratio.upper)
    return _as_probabilities(odds, lower, upper, "mover")


def limits_at_assumed(odds: OddsForm, ratio: Estimates, theta: Array) -> Limits:
    """With a given prior they are exactly those of the ratio. At 0 and 1 the prior decides."""
    (prior_logit,) = odds.prior.values(theta[None])
    with np.errstate(all="ignore"):
        logits = prior_logit + np.log([ratio.lower, ratio.upper])
    lower, upper = np.where(np.isinf(prior_logit), prior_logit, logits)
    return _as_probabilities(odds, lower, upper, ratio.method[0])


def _as_probabilities(odds: OddsForm, lower: Array, upper: Array, method: str) -> Limits:
    """From limits of the logit of disease."""
    if odds.is_of_health:
        return Limits.named(special.expit(-upper), special.expit(-lower), method)
    return Limits.named(special.expit(lower), special.expit(upper), method)
