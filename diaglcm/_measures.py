"""Measures of accuracy, as functions of sensitivity, specificity and prevalence."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ._likelihood.jet import Jet
from ._types import Array

_SERIES = Polynomial([(-1) ** k / (k + 1) for k in range(10)])
_SERIES_REACH = 0.01


class Measure(NamedTuple):
    """A ratio r is computed as r / (1 + r), which stays finite when a rate is 0 or 1."""

    function: Callable[[Jet, Jet, Jet], Jet]
    label: str
    lower: float = 0.0
    is_ratio: bool = False


def _share(part: Jet, rest: Jet) -> Jet:
    return part / (part + rest)


def _positive(se: Jet, sp: Jet, p: Jet) -> Jet:
    return p * se + (1 - p) * (1 - sp)


def weighted_kappa(se: Jet, sp: Jet, p: Jet, c: Array | float) -> Jet:
    """Kappa when a false negative costs c / (1 - c) times a false positive."""
    agreement = p * (1 - p) * (se + sp - 1)
    loss = p * (1 - se) * c + (1 - p) * (1 - sp) * (1 - c)
    return _share(agreement, loss)  # the denominator equals c p (1 - Q) + (1 - c) q Q


def _log1p_ratio(d: Jet) -> Jet:
    """log(1 + d) / d, which is smooth through 0."""
    near = abs(d.value) < _SERIES_REACH
    x = np.where(near, 1.0, d.value)
    value = np.log1p(x) / x
    first = (1 / (1 + x) - value) / x
    second = (-1 / (1 + x) ** 2 - 2 * first) / x
    exact = (value, first, second)
    return d.chain(*(np.where(near, _SERIES.deriv(k)(d.value), f) for k, f in enumerate(exact)))


def _tilt(se: Jet, sp: Jet, p: Jet) -> Jet:
    """d such that kappa(c) = kappa(0) / (1 + 2 c d)."""
    positive = _positive(se, sp, p)
    return (p - positive) / (2 * (1 - p) * positive)


def _confirmatory(se: Jet, sp: Jet, p: Jet) -> Jet:
    """The mean of kappa(c) over 0 <= c <= 1/2."""
    return weighted_kappa(se, sp, p, 0.0) * _log1p_ratio(_tilt(se, sp, p))


def _screening(se: Jet, sp: Jet, p: Jet) -> Jet:
    """The mean over 1/2 <= c <= 1: the same with the classes and the results exchanged."""
    return _confirmatory(sp, se, 1 - p)


def weighting_index(se: Jet, sp: Jet, p: Jet, measure: str) -> Array:
    """The c at which the weighted kappa equals an average kappa."""
    if measure == "kappa_screening":
        return 1 - weighting_index(sp, se, 1 - p, "kappa_confirmatory")
    tilt = _tilt(se, sp, p)
    d, near = tilt.value, abs(tilt.value) < 1e-5
    exact = (1 / _log1p_ratio(tilt).value - 1) / np.where(near, 1, 2 * d)
    return np.where(near, 0.25 - d / 24, exact)


MEASURES = {
    "sensitivity": Measure(lambda se, sp, p: se, "Sensitivity"),
    "specificity": Measure(lambda se, sp, p: sp, "Specificity"),
    "ppv": Measure(lambda se, sp, p: _share(p * se, (1 - p) * (1 - sp)), "PPV"),
    "npv": Measure(lambda se, sp, p: _share((1 - p) * sp, p * (1 - se)), "NPV"),
    "youden": Measure(lambda se, sp, p: se + sp - 1, "Youden index", -1.0),
    "lr_positive": Measure(lambda se, sp, p: _share(se, 1 - sp), "LR+", is_ratio=True),
    "lr_negative": Measure(lambda se, sp, p: _share(1 - se, sp), "LR-", is_ratio=True),
    "odds_ratio": Measure(
        lambda se, sp, p: _share(se * sp, (1 - se) * (1 - sp)), "Odds ratio", is_ratio=True
    ),
    "kappa": Measure(lambda se, sp, p: weighted_kappa(se, sp, p, 0.5), "Cohen's kappa", -1.0),
    "kappa_confirmatory": Measure(_confirmatory, "Confirmatory kappa", -np.inf),
    "kappa_screening": Measure(_screening, "Screening kappa", -np.inf),
}
DEFAULT_MEASURES = ("sensitivity", "specificity", "ppv", "npv")
AVERAGE_KAPPAS = ("kappa_confirmatory", "kappa_screening")
