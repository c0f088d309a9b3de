"""What a component gives the sampler: the prior of its parameters.

A density here is that of x, the coordinates of `unbounded`, so it includes the Jacobian. It is
known only up to a constant.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import special

from .._data.distributions import UNIFORM, Beta, Normal, in_words, is_informative
from .._data.given_priors import GivenPriors
from .._types import Array
from ..exceptions import DataError
from .terms import Evaluation
from .unbounded import UnboundedScale

Kind = TypeVar("Kind", Beta, Normal)

#: The default for a whitened slope, a loading and a standard deviation. Two of these sds, on the
#: logit scale, take a probability of a half to 0.95.
DEFAULT_NORMAL = Normal(0, 1.5)

#: A normal prior is said to be cut by a bound that lies within so many sds of its mean.
_NOTICEABLE_SDS = 4


class Description(NamedTuple):
    """One parameter's prior, for the summary."""

    words: str
    is_default: bool
    is_informative: bool  #: whether it can make up for what the data do not identify


class Prior(ABC):
    """The joint prior of some parameters."""

    descriptions: list[Description]  #: one for each

    @abstractmethod
    def log_density(self, x: Array) -> Evaluation:
        """The value and the gradient. ``x`` is (batch, n_params)."""

    @abstractmethod
    def draw(self, uniform: Array) -> Array:
        """Theta, from independent uniform numbers of the same shape: (batch, n_params).

        The draws ignore any constraint, and so may lie outside the box. Those inside it have the
        density `log_density`.
        """


def given_prior(given: GivenPriors, name: str, kind: type[Kind]) -> Kind | None:
    """The user's prior for a parameter, if there is one. It must be of this ``kind``."""
    prior = given.get(name)
    if prior is None or isinstance(prior, kind):
        return prior
    raise DataError(f"prior[{name!r}] is {prior!r}, but that parameter takes a {kind.__name__}.")


def describe_beta(beta: Beta | None, of_what: str = "") -> Description:
    """None stands for the default."""
    words = in_words(beta or UNIFORM) + of_what
    return Description(words, beta is None, is_informative(beta or UNIFORM))


class BetaPriors(Prior):
    """Independent betas of coordinates p between 0 and 1. None stands for the uniform default.

    With dp / dx = p (1 - p), the logit x has the log density  a log p + b log(1 - p).
    """

    def __init__(self, betas: Sequence[Beta | None], of_what: str = "") -> None:
        self.a = np.array([(beta or UNIFORM).a for beta in betas])
        self.b = np.array([(beta or UNIFORM).b for beta in betas])
        self.descriptions = [describe_beta(beta, of_what) for beta in betas]

    @classmethod
    def of(cls, given: GivenPriors, names: Sequence[str], of_what: str = "") -> BetaPriors:
        return cls([given_prior(given, name, Beta) for name in names], of_what)

    def log_density(self, x: Array) -> Evaluation:
        log_p = special.log_expit(x)
        log_complement = log_p - x
        gradient = self.a - (self.a + self.b) * np.exp(log_p)
        return Evaluation(log_p @ self.a + log_complement @ self.b, gradient)

    def draw(self, uniform: Array) -> Array:
        return special.betaincinv(self.a, self.b, uniform)


class NormalPriors(Prior):
    """Independent normals of coordinates that share the ``box``. None stands for the default.

    On a box that starts at 0 they are half-normal.
    """

    def __init__(
        self, normals: Sequence[Normal | None], box: tuple[float, float] = (-np.inf, np.inf)
    ) -> None:
        self._mean = np.array([(normal or DEFAULT_NORMAL).mean for normal in normals])
        self._sd = np.array([(normal or DEFAULT_NORMAL).sd for normal in normals])
        self._lower, self._upper = box
        self._scale = UnboundedScale(*np.outer(box, np.ones(len(normals))))
        self.descriptions = [self._describe(normal) for normal in normals]

    @classmethod
    def of(cls, given: GivenPriors, names: Sequence[str], box: tuple[float, float]) -> NormalPriors:
        normals = [given_prior(given, name, Normal) for name in names]
        lower, _ = box
        for name, normal in zip(names, normals, strict=True):
            if lower >= 0 and normal is not None and normal.mean != 0:
                raise DataError(
                    f"prior[{name!r}] is {normal!r}, but that is a standard deviation, whose "
                    f"prior is half-normal. Give a mean of 0, as in Normal(0, {normal.sd:g})."
                )
        return cls(normals, box)

    def _describe(self, given: Normal | None) -> Description:
        normal = given or DEFAULT_NORMAL
        words = f"half-{in_words(normal)}" if self._lower >= 0 else in_words(normal)
        if abs(normal.mean) + _NOTICEABLE_SDS * normal.sd > self._upper:
            words += f", cut at a size of {self._upper:g}"
        return Description(words, given is None, is_informative=normal.sd < DEFAULT_NORMAL.sd)

    def log_density(self, x: Array) -> Evaluation:
        if np.isinf(self._lower):  # then x is theta itself
            return self._log_density_of_theta(x)
        return self._scale.carry(x, self._log_density_of_theta)

    def _log_density_of_theta(self, theta: Array) -> Evaluation:
        z = (theta - self._mean) / self._sd
        return Evaluation(-(z**2).sum(axis=1) / 2, -z / self._sd)

    def draw(self, uniform: Array) -> Array:
        lowest = special.ndtr((self._lower - self._mean) / self._sd)
        highest = special.ndtr((self._upper - self._mean) / self._sd)
        return self._mean + self._sd * special.ndtri(lowest + uniform * (highest - lowest))


class IndependentPriors(Prior):
    """The product of several priors. Their parameters are laid end to end."""

    def __init__(self, parts: Sequence[Prior]) -> None:
        self.descriptions = []
        self._parts: list[tuple[Prior, slice]] = []
        for part in parts:
            start = len(self.descriptions)
            self.descriptions += part.descriptions
            if part.descriptions:
                self._parts.append((part, slice(start, len(self.descriptions))))

    def log_density(self, x: Array) -> Evaluation:
        value = np.zeros(len(x))
        gradient = np.empty(x.shape)
        for part, own in self._parts:
            at = part.log_density(x[:, own])
            value += at.value
            gradient[:, own] = at.score
        return Evaluation(value, gradient)

    def draw(self, uniform: Array) -> Array:
        theta = np.empty(uniform.shape)
        for part, own in self._parts:
            theta[:, own] = part.draw(uniform[:, own])
        return theta
