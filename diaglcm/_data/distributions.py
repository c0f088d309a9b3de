"""The distributions in which a user states a prior."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..exceptions import DataError
from .arguments import check_proportions, is_boolean, is_number
from .elicitation import shapes_from_mode, shapes_from_quantiles


def _is_finite_number(value: Any) -> bool:
    return is_number(value) and not is_boolean(value) and bool(np.isfinite(float(value)))


def _read_proportion(value: Any, argument: str) -> float:
    if not _is_finite_number(value):
        raise DataError(f"{argument} is {value!r}. Give one proportion between 0 and 1.")
    return float(check_proportions(value, argument))


def _read_inner_proportion(value: Any, argument: str) -> float:
    proportion = _read_proportion(value, argument)
    if proportion in (0, 1):
        raise DataError(f"{argument} is {proportion:g}. Give a value strictly between 0 and 1.")
    return proportion


@dataclass(frozen=True)
class Beta:
    """A beta prior for a probability, with density proportional to p^(a - 1) (1 - p)^(b - 1).

    Give it as ``sensitivity=``, ``specificity=`` or ``prior=``, and fit with ``method="bayes"``.
    It weighs as much as a study with a - 1 successes and b - 1 failures.

    Parameters
    ----------
    a, b : float
        Both positive. ``Beta(1, 1)`` is uniform.

    Examples
    --------
    >>> Beta(21.96, 5.49)
    Beta(a=21.96, b=5.49)
    """

    a: float
    b: float

    def __post_init__(self) -> None:
        for name in ("a", "b"):
            shape = getattr(self, name)
            if not (_is_finite_number(shape) and shape > 0):
                raise DataError(
                    f"Beta has {name}={shape!r}. Give two positive numbers, or use Beta.from_mode "
                    "or Beta.from_quantiles."
                )
            object.__setattr__(self, name, float(shape))

    @classmethod
    def from_mode(
        cls,
        mode: float,
        *,
        above: float | None = None,
        below: float | None = None,
        confidence: float = 0.95,
    ) -> Beta:
        """The prior of an expert who gives the likeliest value, and is sure of one limit.

        Where two beta distributions fit the statement, this is the more concentrated.

        Parameters
        ----------
        mode : float
            The likeliest value.
        above, below : float
            One of the two: the probability is believed to lie above, or below, this value.
        confidence : float
            How sure the expert is of that.

        Examples
        --------
        "Most likely 0.9, and I am 95% sure that it is above 0.8":

        >>> prior = Beta.from_mode(0.9, above=0.8)
        >>> round(prior.a, 2), round(prior.b, 2)
        (42.57, 5.62)
        """
        if (above is None) == (below is None):
            raise DataError(
                "Beta.from_mode takes exactly one of above= and below=. For two limits use "
                "Beta.from_quantiles(lower, upper)."
            )
        mode = _read_proportion(mode, "mode")
        confidence = _read_inner_proportion(confidence, "confidence")
        if below is None:
            side = "above"
            limit = _read_inner_proportion(above, side)
            shapes = shapes_from_mode(mode, limit, 1 - confidence)
            mode_is_on_that_side = mode > limit
        else:
            side = "below"
            limit = _read_inner_proportion(below, side)
            shapes = shapes_from_mode(mode, limit, confidence)
            mode_is_on_that_side = mode < limit
        if shapes is not None:
            return cls(*shapes)
        if mode_is_on_that_side:
            remedy = "Each has more there: move the limit towards the mode, or raise confidence."
        else:
            remedy = f"The mode itself is not {side} that limit: check above= against below=."
        raise DataError(
            f"No beta distribution has its mode at {mode:g} and {100 * confidence:g}% of its mass "
            f"{side} {limit:g}. {remedy}"
        )

    @classmethod
    def from_quantiles(cls, lower: float, upper: float, *, level: float = 0.95) -> Beta:
        """The prior whose equal-tailed interval is ``lower`` to ``upper``.

        Parameters
        ----------
        lower, upper : float
        level : float
            The mass between the two.

        Examples
        --------
        >>> prior = Beta.from_quantiles(0.05, 0.45)
        >>> round(prior.a, 2), round(prior.b, 2)
        (3.01, 11.19)
        """
        lower = _read_inner_proportion(lower, "lower")
        upper = _read_inner_proportion(upper, "upper")
        level = _read_inner_proportion(level, "level")
        if lower >= upper:
            raise DataError(f"lower is {lower:g} and upper is {upper:g}. Give the smaller first.")
        shapes = shapes_from_quantiles(lower, upper, (1 - level) / 2)
        if shapes is None:
            raise DataError(
                f"No beta distribution was found with {100 * level:g}% of its mass between "
                f"{lower!r} and {upper!r}. Widen the interval, or give the rate as a known number."
            )
        return cls(*shapes)


@dataclass(frozen=True)
class Normal:
    """A normal prior for a coefficient, on the logit scale and in the covariate's own units.

    On a standard deviation, such as a common loading, it is a half-normal, and its mean must be 0.

    Parameters
    ----------
    mean : float
    sd : float
        The standard deviation, not the variance or the precision.

    Examples
    --------
    >>> Normal(0, 2.5)
    Normal(mean=0.0, sd=2.5)
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        if not _is_finite_number(self.mean):
            raise DataError(f"Normal has mean={self.mean!r}. Give a finite number.")
        if not (_is_finite_number(self.sd) and self.sd > 0):
            raise DataError(
                f"Normal has sd={self.sd!r}. Give a finite positive number: under a flat prior "
                "on a coefficient there may be no posterior."
            )
        object.__setattr__(self, "mean", float(self.mean))
        object.__setattr__(self, "sd", float(self.sd))


UNIFORM = Beta(1, 1)


def in_words(prior: Beta | Normal) -> str:
    """Such as "Beta(4.44, 13.31)"."""
    if isinstance(prior, Beta):
        return f"Beta({prior.a:g}, {prior.b:g})"
    return f"Normal({prior.mean:g}, {prior.sd:g})"


#: A prior with more than this share of the uniform's variance is as good as flat.
_NARROWER = 0.9


def is_informative(prior: Beta) -> bool:
    """Whether it is clearly narrower than the uniform, whose variance is 1 / 12."""
    total = prior.a + prior.b
    variance = prior.a * prior.b / (total**2 * (total + 1))
    return variance < _NARROWER / 12
