"""Intervals from bootstrap replicates. ``replicates`` is always (n_replicates, n_estimands)."""

from collections.abc import Callable

import numpy as np
from scipy import special

from .._arrays import TINY
from .._estimands.estimands import Estimands
from .._messages import warn
from .._types import Array, Mask
from .estimates import Estimates, Limits
from .normal import SIDES, normal_quantile

METHODS = ("percentile", "bca")

#: Limits that differ by less, relatively, do so only through the tolerance of the refits.
_NO_WIDTH = 1e-6

#: Replicates have piled up when more than this share sits on a boundary.
PILE = 0.05

#: Values that differ by less are equal but for the solver's tolerance.
_TIED = 1e-9

#: A refit that passes this logit was on its way to infinity.
_ENDLESS_LOGIT = 15.0


def standard_errors(replicates: Array) -> Array:
    """Their standard deviations, ignoring NaN. NaN where they do not vary, or are infinite."""
    is_defined = ~np.isnan(replicates)
    count = is_defined.sum(axis=0)
    with np.errstate(all="ignore"):
        mean = np.where(is_defined, replicates, 0).sum(axis=0) / count
        deviations = np.where(is_defined, replicates - mean, 0)
        se = np.sqrt((deviations**2).sum(axis=0) / (count - 1))
    return np.where(se > 0, se, np.nan)


def quantiles(replicates: Array, levels: Array) -> Array:
    """Each estimand's at its own ``levels``, (2, n_estimands), ignoring NaN.

    NumPy's own takes the same levels for all, and gives NaN between two infinite values.
    """
    ordered = np.sort(replicates, axis=0)
    count = (~np.isnan(replicates)).sum(axis=0)
    position = np.nan_to_num(levels) * np.maximum(count - 1, 0)
    below = np.take_along_axis(ordered, np.floor(position).astype(int), axis=0)
    above = np.take_along_axis(ordered, np.ceil(position).astype(int), axis=0)
    with np.errstate(invalid="ignore"):
        between = below + (above - below) * (position % 1)
    return np.where(below == above, below, between)


def accelerations(influence: Array, counts: Array, grad: Array) -> Array:
    """A sixth of the skewness of each estimand's influence values.

    influence : (n_kinds, n_params), the effect on theta of one unit of each kind
    counts : (n_kinds,)
    grad : (n_estimands, n_params)
    """
    values = np.zeros(len(grad))
    for j, direction in enumerate(grad):  # one at a time, since the kinds may be millions
        effects = influence @ direction
        scale = (counts @ effects**2) ** 1.5
        values[j] = counts @ effects**3 / max(6 * scale, TINY)
    return values


def bca_levels(replicates: Array, estimate: Array, acceleration: Array, z: float) -> Array:
    """Phi(b + (b +- z) / (1 - a (b +- z))), with bias b and acceleration a (Efron 1987)."""
    is_tied = np.isclose(replicates, estimate, rtol=0, atol=_TIED)
    is_below = (replicates < estimate) & ~is_tied
    share_below = is_below.mean(axis=0) + is_tied.mean(axis=0) / 2
    half_a_replicate = 0.5 / len(replicates)
    bias = special.ndtri(share_below.clip(half_a_replicate, 1 - half_a_replicate))
    shifted = bias + SIDES * z
    return special.ndtr(bias + shifted / np.maximum(1 - acceleration * shifted, _TIED))


def piled_up(estimands: Estimands, estimate: Array, replicates: Array) -> Mask:
    """Whether the estimate, or too many replicates, sit on an end of the working range."""
    lower = np.where(estimands.is_logit, -_ENDLESS_LOGIT, estimands.lower + _TIED)
    upper = np.where(estimands.is_logit, _ENDLESS_LOGIT, estimands.upper - _TIED)

    def is_at_end(values: Array) -> Mask:
        return ~((values > lower) & (values < upper))

    return is_at_end(estimate) | (is_at_end(replicates).mean(axis=0) > PILE)


def limits(
    estimands: Estimands,
    theta: Array,
    replicates: Array,
    alpha: float,
    method: str,
    get_influence: Callable[[], tuple[Array, Array]],
) -> Limits:
    """Percentile limits, or for "bca" those. ``get_influence`` is as for `accelerations`."""
    if method == "bca":
        estimate, grad = estimands.linearise(theta)
        acceleration = accelerations(*get_influence(), grad)
        levels = bca_levels(replicates, estimate, acceleration, normal_quantile(alpha))
    else:
        levels = np.tile([[alpha / 2], [1 - alpha / 2]], len(estimands))
    lower, upper = quantiles(estimands.shown(replicates), levels)
    return Limits.named(lower, upper, "bca" if method == "bca" else "percentile")


def fill(table: Estimates, found: Limits, is_piled: Mask, method: str) -> None:
    """By default the piled rows stay pending. If the method was asked for, they get a warning."""
    is_piled = is_piled | ~(found.upper > found.lower + _NO_WIDTH * abs(found.lower).clip(max=1))
    if method != "auto" and is_piled.any():
        warn(
            f"The replicates of {is_piled.sum()} estimates, or of parameters that they lean on, "
            f"pile up on a boundary, where a {method} interval is too short. method='auto' uses "
            "the original fit's."
        )
    chosen = ~is_piled | (method != "auto")
    table.put_limits(chosen, found.take(chosen))
