"""The contract of a component that says how a class responds to some tests."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from .._data.stated import Stated
from .._types import (
    CLASS_NAMES,
    DISEASED,
    MISSING,
    POSITIVE,
    Array,
    Mask,
    Saved,
    rate_name,
)
from .contract import Component
from .logistic import Logistic


class Rate(NamedTuple):
    """A test's chance of being right in one class: its sensitivity or its specificity."""

    status: int
    test: str
    column: int  #: of the matrix of results
    stated: Stated = Stated()
    cutoff: int = POSITIVE  #: the lowest result that is positive
    graded: str | None = None  #: if ``test`` is a cut-off, the name of the graded test

    @property
    def name(self) -> str:
        return rate_name(self.status, self.test)

    def signs(self, patterns: Array) -> Array:
        """By pattern, 1 where the test was right, -1 where wrong and 0 where not done."""
        results = patterns[:, self.column]
        signs = np.where((results >= self.cutoff) == (self.status == DISEASED), 1.0, -1.0)
        return np.where(results == MISSING, 0.0, signs)

    def save(self) -> Saved:
        saved = {
            "class": CLASS_NAMES[self.status],
            "test": self.test,
            "column": self.column,
            **self.stated.save(),
        }
        if self.graded is not None:
            saved |= {"cutoff": self.cutoff, "graded": self.graded}
        return saved

    @classmethod
    def restore(cls, saved: Saved) -> Rate:
        stated = Stated.restore(saved)
        status = CLASS_NAMES.index(saved["class"])
        of_grades = {key: saved[key] for key in ("cutoff", "graded") if key in saved}
        return cls(status, saved["test"], saved["column"], stated, **of_grades)


class Chance(NamedTuple):
    """The random numbers from which a component draws its results."""

    uniform: Array  #: (n_subjects, n_rates); a test's two rates get the same number
    traits: Array | None  #: from the component's own `Response.draw_traits`


@dataclass(frozen=True, eq=False)
class Response(Component):
    """P(results | class), for the tests and classes that its ``rates`` name.

    The rates are its probabilities. Each rate of a model belongs to exactly one component.
    """

    #: Whether it makes tests depend on each other within a class.
    joins_tests: ClassVar[bool] = False

    rates: tuple[Rate, ...]

    @property
    def tests(self) -> list[str]:
        return list(dict.fromkeys(rate.test for rate in self.rates))

    @property
    def regression(self) -> Logistic | None:
        """Its formula, if it has one. Those coefficients come first among its parameters."""
        return None

    def check_drawable(self, theta: Array) -> None:
        """Refuse a stated truth that no probabilities allow. ``theta`` is as in `draw`."""

    def draw_traits(self, rng: np.random.Generator, n_subjects: int) -> Array | None:
        """Whatever unseen traits of the subjects its tests share."""
        return None

    @abstractmethod
    def draw(self, theta: Array, designs: Mapping[str, Array], chance: Chance) -> Array:
        """For each rate, the result that each subject would get if in that rate's class.

        theta : (1, n_params), or one line per subject
        designs : whitened, one line per subject
        Returns (n_subjects, n_rates).
        """

    def results(self, is_right: Mask) -> Array:
        """Binary results, from whether each is right: (n_subjects, n_rates)."""
        is_sensitivity = np.array([rate.status == DISEASED for rate in self.rates])
        return (is_right == is_sensitivity).astype(np.int8)

    def save(self) -> Saved:
        return {"rates": [rate.save() for rate in self.rates]}

    @staticmethod
    def restore_rates(saved: Saved) -> tuple[Rate, ...]:
        return tuple(Rate.restore(rate) for rate in saved["rates"])
