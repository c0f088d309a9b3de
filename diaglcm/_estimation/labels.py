"""Which class is the diseased one."""

import numpy as np
from scipy import special

from .._likelihood.mixture import Likelihood
from .._types import DISEASED, HEALTHY, PREVALENCE, Array, Key


def set_rate(likelihood: Likelihood, theta: Array, key: Key, rate: Array) -> None:
    """Give a probability, or the formula for it, one value for everyone. Known ones stay."""
    where = likelihood.layout.index.get(key)
    if where is not None and likelihood.layout.rates[key].width:
        theta[:, where] = special.logit(rate.clip(0.01, 0.99))[:, None] * likelihood.centres[where]
    elif where is not None:
        theta[:, where] = rate[:, None]


def typical_rates(likelihood: Likelihood, theta: Array) -> Array:
    """Sensitivities and specificities at the mean covariates: (batch, class, test)."""
    layout = likelihood.layout
    rates = layout.expand(theta)[0][:, [layout.slot[key] for key in layout.keys]]
    rates = rates.reshape(len(theta), 2, layout.n_tests)
    for key in layout.formulas:
        if key != PREVALENCE:
            where = layout.index[key]
            rates[:, key[0], key[1]] = special.expit(theta[:, where] @ likelihood.centres[where])
    return rates


def is_swapped(likelihood: Likelihood, theta: Array) -> Array:
    """Whether the Youden indices add up to less than 0.

    Tests with a known or validated rate settle the matter alone, if there are any.
    """
    layout = likelihood.layout
    anchors = sorted({k for c, k in layout.keys if layout.rates[c, k].stated is not None})
    youden = typical_rates(likelihood, theta).sum(1) - 1
    return (youden[:, anchors] if anchors else youden).sum(1) < -1e-12


def mirror(likelihood: Likelihood, theta: Array) -> Array:
    """Exchange the classes: exactly if the model treats them alike, else as nearly as it can."""
    layout = likelihood.layout
    rates, flipped = typical_rates(likelihood, theta), theta.copy()
    for key, where in layout.index.items():
        twin = key if key == PREVALENCE else (DISEASED + HEALTHY - key[0], key[1])
        width = layout.rates[key].width
        if width and width == layout.rates[twin].width:
            flipped[:, where] = -theta[:, layout.index[twin]]
        elif key == PREVALENCE:
            flipped[:, where] = 1 - theta[:, where]
        else:
            set_rate(likelihood, flipped, key, 1 - rates[:, twin[0], twin[1]])
    places = {(p.kind, p.cls, p.tests): i for i, p in enumerate(layout.parameters)}
    for (kind, cls, tests), i in places.items():
        if kind in ("covariance", "loading"):
            flipped[:, i] = theta[:, places.get((kind, DISEASED + HEALTHY - cls, tests), i)]
    return flipped


def orient_loadings(likelihood: Likelihood, theta: Array) -> Array:
    """Reverse a random effect whose loadings add up to less than 0; it is the same model."""
    layout, theta = likelihood.layout, theta.copy()
    for cls in {p.cls for p in layout.parameters if p.kind == "loading"}:
        block = np.array([p.kind == "loading" and p.cls == cls for p in layout.parameters])
        theta[:, block] *= np.where(theta[:, block].sum(1, keepdims=True) < 0, -1, 1)
    return theta
