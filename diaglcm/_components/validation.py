"""A validation study of a rate r: right * log(r) + wrong * log(1 - r) joins the log-likelihood."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from .._arrays import transpose
from .._jet import VALUE, Jet
from .._types import Array
from .contract import Component
from .terms import FLOOR, Evaluation


def validated_rates(component: Component, theta: Array, order: int) -> Jet:
    """The rates of `Component.validation_counts`, in that order: (batch, n_studies)."""
    names = [parameter.name for parameter in component.parameters]
    selection = np.equal.outer(list(component.validation_counts), names).astype(float)
    return component.weighted_params(theta[:, None], selection, order)


def validation_loglik(
    component: Component, theta: Array, counts: Mapping[str, Array], order: int
) -> Evaluation:
    """The part of one component's studies.

    theta : (batch, n_params), the component's own
    counts : by rate, (2,) or (batch, 2): the right and the wrong results
    """
    studies = np.stack([counts[name] for name in component.validation_counts], axis=-1)
    right = studies[..., 0, :]
    wrong = studies[..., 1, :]
    rates = validated_rates(component, theta, order)
    by_study = special.xlogy(right, rates.value) + special.xlogy(wrong, 1 - rates.value)
    value = by_study.sum(axis=1)
    if order == VALUE:
        return Evaluation(value)

    p_right = np.maximum(rates.value, FLOOR)
    p_wrong = np.maximum(1 - rates.value, FLOOR)
    first = right / p_right - wrong / p_wrong
    score = (first[..., None] * rates.grad).sum(axis=1)
    if rates.hess is None:
        return Evaluation(value, score)

    second = -right / p_right**2 - wrong / p_wrong**2
    hessian = transpose(second[..., None] * rates.grad) @ rates.grad
    hessian += (first[..., None, None] * rates.hess).sum(axis=1)
    return Evaluation(value, score, hessian)
