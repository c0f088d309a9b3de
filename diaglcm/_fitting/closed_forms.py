"""Estimates that a formula gives, in the two simplest designs."""

import numpy as np
from scipy import special

from .._arrays import TINY
from .._components.mixture import Mixture
from .._likelihood.problem import Problem
from .._types import DISEASED, HEALTHY, Array
from .verification import verification_table

#: A prevalence this near 0 or 1 is on it but for rounding error.
_AT_END = 1e-12


def stated_accuracy(mixture: Mixture) -> tuple[float, float]:
    """The sensitivity and specificity of a model's one test: known, or as validated."""
    sensitivity, specificity = (rate.stated.value for rate in mixture.rates.values())
    assert sensitivity is not None and specificity is not None
    return sensitivity, specificity


def apparent_prevalence(prevalence: Array | float, se: Array | float, sp: Array | float) -> Array:
    return np.asarray(prevalence * se + (1 - prevalence) * (1 - sp))


def rogan_gladen(apparent: Array | float, se: float, sp: float) -> Array:
    """The inverse of `apparent_prevalence`. It may lie outside 0 to 1."""
    return np.asarray((apparent - (1 - sp)) / (se + sp - 1))


def begg_greenes(table: Array) -> Array | None:
    """The prevalence, sensitivity and specificity from a verification table, with a gold standard.

    The unverified with each result are shared out as the verified with that result are. None if a
    class is empty.
    """
    verified = table[:, :2]
    inflation = table.sum(axis=1) / np.maximum(verified.sum(axis=1), 1)
    (true_positive, false_positive), (false_negative, true_negative) = verified * inflation[:, None]
    diseased = true_positive + false_negative
    healthy = true_negative + false_positive
    if not (diseased and healthy):
        return None
    prevalence = diseased / (diseased + healthy)
    return np.array([prevalence, true_positive / diseased, true_negative / healthy])


def closed_form(problem: Problem) -> Array | None:
    """The maximum, where a formula gives it."""
    study = problem.study
    mixture = problem.mixture
    if study.is_single_count and mixture.size == 1:
        prevalence = rogan_gladen(study.n_positive / study.nobs, *stated_accuracy(mixture))
        return np.clip([prevalence], 0, 1)
    is_one_table = study.has_gold_standard and len(study.tests) == 2 and not study.designs
    if is_one_table and not mixture.is_anchor[0] and mixture.size == 3:
        return begg_greenes(verification_table(study.rows, 0))
    return None


def _adjusted_from_zero(apparent: Array, se: Array, sp: Array, tested: float) -> Array:
    sd = np.sqrt(sp * (1 - sp) / tested)
    z = (apparent - (1 - sp)) / np.where(sd > 0, sd, 1)
    mills_ratio = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))  # phi(z) / Phi(z)
    excess = np.maximum(sd * (z + mills_ratio), 0)  # the apparent rate less the truncated mean
    return excess / np.maximum(se - apparent + excess, TINY)


def adjusted_mle(mixture: Mixture, theta: Array, positive: Array | float, tested: float) -> Array:
    """Replace a prevalence of 0 or 1 by Rahme and Joseph's adjusted estimate.

    Where too few are positive, the sample's own false-positive rate must have been below its
    usual value. It is replaced by its mean under a normal truncated at the apparent prevalence.
    Too many positives are the mirror image.

    theta : (batch, n_params), of a model with one test and no covariates
    """
    rates = mixture.typical_rates(theta)[..., 0]
    se = rates[:, DISEASED]
    sp = rates[:, HEALTHY]
    apparent = np.asarray(positive) / tested
    with np.errstate(over="ignore"):  # in the branch that is not chosen
        from_zero = _adjusted_from_zero(apparent, se, sp, tested)
        from_one = 1 - _adjusted_from_zero(1 - apparent, sp, se, tested)
    prevalence = theta[:, 0]
    at_ends = [prevalence <= _AT_END, prevalence >= 1 - _AT_END]
    adjusted = theta.copy()
    adjusted[:, 0] = np.select(at_ends, [from_zero, from_one], prevalence)
    return adjusted
