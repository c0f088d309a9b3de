"""What every component promises. The rest of the package knows no more of them than this.

Parameters come in two forms. ``params`` are on the user's scale. ``theta`` are the solver's
coordinates for them, one each and in the same order, chosen so that the admissible values fill a
box. In a component's methods both hold only its own parameters, on their last axis.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from .._data.given_priors import GivenPriors
from .._data.rows import Rows
from .._jet import Jet
from .._messages import Concern
from .._types import Array, Mask, Saved
from .prior import Prior
from .terms import Term

Self = TypeVar("Self", bound="Component")

#: A uniform distribution over (0, 1) has a smaller standard deviation than this.
_VAGUE_PROBABILITY = 0.3

#: A coordinate is put on its bound if it is this near, and moving it there is negligible.
_NEAR_BOUND = 1e-5

#: How far outside its box rounding error may put an admissible coordinate.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Parameter:
    """One parameter, and what the solver and the intervals need to know of it."""

    name: str
    box: tuple[float, float]  #: the bounds of its coordinate in theta
    range: tuple[float, float]  #: the ends of its range on the user's scale
    belongs_to: str | None = None  #: the probability that it is, or is a coefficient of
    is_probability: bool = False
    is_coefficient: bool = False
    heading: str | None = None  #: the summary's table for it, if it belongs to no probability
    vague_se: float = np.inf  #: a standard error of theta above which the data say little
    infinity: float = np.inf  #: the size that stands for an infinite value
    shortfall: float = 0.0  #: how far above the lower end of its range the solver stops
    scale_near_0: float = 1.0  #: multiplies any margin that is kept from its lower bound
    is_irregular: bool = False  #: whether its profile is far from a parabola in any sample

    @classmethod
    def probability(cls, name: str, box: tuple[float, float] = (0.0, 1.0)) -> Parameter:
        return cls(name, box, (0.0, 1.0), name, is_probability=True, vague_se=_VAGUE_PROBABILITY)

    @classmethod
    def coefficient(cls, name: str, belongs_to: str) -> Parameter:
        unbounded = (-np.inf, np.inf)
        return cls(name, unbounded, unbounded, belongs_to, is_coefficient=True)


class Scatter(NamedTuple):
    """Random numbers that spread a batch of starts out. The first start is central."""

    normal: Array  #: (n_starts, n_params), wider from each start to the next
    uniform: Array  #: (n_starts, n_params)


class Expectation(NamedTuple):
    """What the E-step of EM found."""

    counts: Array  #: the expected subjects: (batch, 2, n_patterns)
    prevalence_score: Array  #: in the parameters of the prevalence
    validation_counts: Mapping[str, Array]  #: by rate, (right, wrong) on the last axis


#: Gives the coordinate of any parameter of the model by its name, or None if there is none.
Lookup = Callable[[str], Array | None]


@dataclass(frozen=True, eq=False)
class Component(ABC):
    """One part of a model. It is immutable; `on` gives a copy that knows the data."""

    #: Its name in a saved file.
    saved_as: ClassVar[str]
    #: Its name in the table of what cannot be combined.
    feature: ClassVar[str] = ""
    #: How many starts a fit needs to be safe from the lower maxima that it brings.
    n_starts: ClassVar[int] = 12
    #: About how many quadrature nodes its term takes for each pattern.
    n_nodes: ClassVar[int] = 1
    #: Whether `em_step` is the exact M-step.
    has_exact_em_step: ClassVar[bool] = False

    _rows: Rows | None = field(default=None, kw_only=True, repr=False)

    def on(self: Self, rows: Rows) -> Self:
        return replace(self, _rows=rows)

    @property
    def rows(self) -> Rows:
        if self._rows is None:
            raise RuntimeError(f"{type(self).__name__} needs data here: call on(rows) first.")
        return self._rows

    # Parameters and bounds

    @property
    @abstractmethod
    def parameters(self) -> list[Parameter]: ...

    @cached_property
    def box(self) -> Array:
        """The lower and the upper bounds of theta: (2, n_params)."""
        return np.reshape([parameter.box for parameter in self.parameters], (-1, 2)).T

    def to_params(self, theta: Array) -> Array:
        return theta

    def to_theta(self, params: Array) -> Array:
        """The inverse of `to_params`. Inadmissible values land outside the box."""
        return params

    def weighted_params(self, theta: Array, weights: Array, order: int) -> Jet:
        """Weighted sums of ``params``, as functions of theta. The two arrays broadcast."""
        return Jet.dot(theta, weights, order)

    def on_user_scale(self: Self) -> Self:
        """The same component, with ``params`` themselves as the coordinates of its term."""
        return self

    def for_sampling(self: Self) -> Self:
        """The same component, with no more precision than draws from a posterior can show."""
        return self

    def is_admissible(self, params: Array) -> bool:
        lower, upper = self.box
        theta = self.to_theta(params)
        return bool(((theta >= lower - ROUNDING) & (theta <= upper + ROUNDING)).all())

    def on_boundary(self, theta: Array) -> Mask:
        """Which coordinates sit on an edge of the box, or have no range left."""
        lower, upper = self.box
        return (theta <= lower) | (theta >= upper)

    def at_end_of_range(self, theta: Array) -> Mask:
        """Which params are themselves at an end, and so have no standard error."""
        return self.on_boundary(theta)

    def other_edges(self, theta: Array) -> list[str]:
        """The names of any probabilities that are 0 but are no parameters, at one point."""
        return []

    def is_idle(self, theta: Array) -> Mask:
        """The coordinates on which no parameter depends, given the others."""
        return np.zeros(theta.shape, dtype=bool)

    def settle(self, theta: Array, steepness: Array, negligible: Array | float = 1e-7) -> Array:
        """Put on its bound any coordinate of a maximum that only rounding error keeps off it.

        ``steepness`` is about how fast the log-likelihood changes along each coordinate.
        """
        for bound in self.box:
            gap = abs(theta - bound)
            is_there = (gap < _NEAR_BOUND) & (gap * steepness < negligible)
            theta = np.where(is_there, bound, theta)
        return theta

    def canonical(self, theta: Array) -> Array:
        """Of several values that give the same model, the one to report."""
        return theta

    # Starts and labels. A typical probability is its value at the mean covariates.

    @abstractmethod
    def typical(self, theta: Array) -> Array:
        """Its probabilities, known ones included: (batch, n_probabilities)."""

    @abstractmethod
    def with_typical(self, theta: Array, probabilities: Array) -> Array:
        """Theta, changed to give everyone these probabilities as nearly as it can."""

    def starts(self, probabilities: Array, scatter: Scatter) -> Array:
        """A start for each line of ``probabilities``."""
        return self.with_typical(np.zeros_like(scatter.normal), probabilities)

    def evened(self, theta: Array) -> Array:
        """From a start to a point at which no result is very rare."""
        return theta

    def restarts(self, theta: Array) -> Array:
        """Starts beside a maximum, where a higher one may hide. ``theta`` is (3, n_params)."""
        return theta

    def neighbours(self, theta: Array) -> Array:
        """Starts that differ from a maximum, (n_params,), where a higher one may lie."""
        return np.empty((0, len(theta)))

    def walks(self) -> list[list[Component]]:
        """Series of easier forms of itself, whose maxima lead step by step towards its own.

        They have the same parameters, and all begin with the same form.
        """
        return []

    def mirror(self, theta: Array, swapped: Array, lookup: Lookup) -> Array:
        """Theta when the two classes change places, and its probabilities become ``swapped``.

        This is exact if the model treats the classes alike, and otherwise as near as it can be.
        """
        return self.with_typical(theta, swapped)

    # The likelihood

    @abstractmethod
    def term(self, theta: Array, order: int) -> Term:
        """Its factor of the likelihood, able to give derivatives up to ``order``."""

    def em_step(self, theta: Array, expectation: Expectation) -> Array:
        """A cheap step towards the maximum of the expected complete-data likelihood."""
        return theta

    @property
    def validation_counts(self) -> dict[str, tuple[float, float]]:
        """By parameter, (correct, total) of any validation study of it."""
        return {}

    # The prior

    @abstractmethod
    def prior(self, given: GivenPriors) -> Prior:
        """That of its parameters: the user's, where ``given`` has one, and otherwise its default.

        It refuses a prior that does not suit the parameter.
        """

    # Words

    def notes(self) -> Iterator[str]:
        """What it assumes, for the summary."""
        return iter(())

    def concerns(self, theta: Array, llf_with: Callable[[Component], float]) -> Iterator[Concern]:
        """Doubts about a maximum. ``llf_with`` puts another component in this one's place."""
        return iter(())

    def edges_under(self, null: Sequence[Component]) -> list[str]:
        """Its parameters that a simpler model, made of ``null``, puts on a boundary."""
        return []

    # The saved form

    @abstractmethod
    def save(self) -> Saved:
        """What the user stated of it, as named built-in values and arrays."""

    @classmethod
    @abstractmethod
    def restore(cls: type[Self], saved: Saved) -> Self:
        """The inverse of `save`."""
