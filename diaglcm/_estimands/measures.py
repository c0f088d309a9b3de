"""Measures of accuracy, as functions of the sensitivity se, specificity sp and prevalence p."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from .._jet import Jet
from .._messages import listing, suggestion
from .._types import Array
from ..exceptions import DataError

#: log(1 + d) / d = 1 - d/2 + d^2/3 - ..., which is exact to rounding within _SERIES_REACH of 0.
_SERIES = Polynomial([(-1) ** k / (k + 1) for k in range(10)])
_SERIES_REACH = 0.01

#: The weighting index is 0 / 0 at a tilt of 0, and within this of it follows its tangent.
_TANGENT_REACH = 1e-5


class Measure(NamedTuple):
    """A ratio r is computed as r / (1 + r), which stays finite when a rate is 0 or 1."""

    function: Callable[[Jet, Jet, Jet], Jet]
    label: str
    lower: float = 0.0
    is_ratio: bool = False


def _share(part: Jet, rest: Jet) -> Jet:
    return part / (part + rest)


def _ppv(se: Jet, sp: Jet, p: Jet) -> Jet:
    return _share(p * se, (1 - p) * (1 - sp))


def _npv(se: Jet, sp: Jet, p: Jet) -> Jet:
    return _share((1 - p) * sp, p * (1 - se))


def _odds_ratio(se: Jet, sp: Jet, p: Jet) -> Jet:
    return _share(se * sp, (1 - se) * (1 - sp))


def weighted_kappa(se: Jet, sp: Jet, p: Jet, c: Array | float) -> Jet:
    """Kappa when a false negative costs c / (1 - c) times a false positive.

    kappa(c) = p q J / (c p (1 - Q) + (1 - c) q Q), with q = 1 - p, J the Youden index and Q the
    share of positives. The denominator is the numerator plus the expected loss.
    """
    agreement = p * (1 - p) * (se + sp - 1)
    false_negatives = p * (1 - se)
    false_positives = (1 - p) * (1 - sp)
    return _share(agreement, false_negatives * c + false_positives * (1 - c))


def _log1p_ratio(d: Jet) -> Jet:
    """g(d) = log(1 + d) / d, which is smooth through 0."""
    is_near = abs(d.value) < _SERIES_REACH
    x = np.where(is_near, 1.0, d.value)
    value = np.log1p(x) / x
    first = (1 / (1 + x) - value) / x
    second = (-1 / (1 + x) ** 2 - 2 * first) / x
    return d.chain(
        np.where(is_near, _SERIES(d.value), value),
        np.where(is_near, _SERIES.deriv(1)(d.value), first),
        np.where(is_near, _SERIES.deriv(2)(d.value), second),
    )


def _tilt(se: Jet, sp: Jet, p: Jet) -> Jet:
    """d = (p - Q) / (2 q Q), so that kappa(c) = kappa(0) / (1 + 2 c d)."""
    positive = p * se + (1 - p) * (1 - sp)
    return (p - positive) / (2 * (1 - p) * positive)


def _confirmatory(se: Jet, sp: Jet, p: Jet) -> Jet:
    """The mean of kappa(c) over 0 <= c <= 1/2, which is kappa(0) g(d)."""
    return weighted_kappa(se, sp, p, 0.0) * _log1p_ratio(_tilt(se, sp, p))


def _screening(se: Jet, sp: Jet, p: Jet) -> Jet:
    """The mean over 1/2 <= c <= 1: the same with the classes and the results exchanged."""
    return _confirmatory(sp, se, 1 - p)


def weighting_index(se: Jet, sp: Jet, p: Jet, measure: str) -> Array:
    """The c at which the weighted kappa equals an average kappa: (1 / g(d) - 1) / 2d."""
    if measure == "kappa_screening":
        return 1 - weighting_index(sp, se, 1 - p, "kappa_confirmatory")
    tilt = _tilt(se, sp, p)
    d = tilt.value
    is_near = abs(d) < _TANGENT_REACH
    exact = (1 / _log1p_ratio(tilt).value - 1) / np.where(is_near, 1, 2 * d)
    return np.where(is_near, 0.25 - d / 24, exact)


MEASURES = {
    "sensitivity": Measure(lambda se, sp, p: se, "Sensitivity"),
    "specificity": Measure(lambda se, sp, p: sp, "Specificity"),
    "ppv": Measure(_ppv, "PPV"),
    "npv": Measure(_npv, "NPV"),
    "youden": Measure(lambda se, sp, p: se + sp - 1, "Youden index", lower=-1.0),
    "lr_positive": Measure(lambda se, sp, p: _share(se, 1 - sp), "LR+", is_ratio=True),
    "lr_negative": Measure(lambda se, sp, p: _share(1 - se, sp), "LR-", is_ratio=True),
    "odds_ratio": Measure(_odds_ratio, "Odds ratio", is_ratio=True),
    "kappa": Measure(lambda se, sp, p: weighted_kappa(se, sp, p, 0.5), "Cohen's kappa", lower=-1.0),
    "kappa_confirmatory": Measure(_confirmatory, "Confirmatory kappa", lower=-np.inf),
    "kappa_screening": Measure(_screening, "Screening kappa", lower=-np.inf),
}
DEFAULT_MEASURES = ("sensitivity", "specificity", "ppv", "npv")
AVERAGE_KAPPAS = ("kappa_confirmatory", "kappa_screening")


def read_measures(measures: Any, default: Sequence[str] = DEFAULT_MEASURES) -> list[str]:
    """The user's ``measures=``: None, "all", a name or a list of names."""
    if measures is None:
        return list(default)
    if isinstance(measures, str):
        measures = MEASURES if measures == "all" else [measures]
    for name in measures:
        if name not in MEASURES:
            raise DataError(f"{name!r} is not a measure. {suggestion(name, MEASURES, 'measures')}")
    if not len(measures):
        raise DataError(f"measures is empty. Choose from {listing(MEASURES, len(MEASURES))}.")
    return list(measures)
