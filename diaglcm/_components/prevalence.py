"""The contract of a component that says who is diseased, and the mixing of the two classes."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._jet import FIRST, VALUE
from .._types import DISEASED, HEALTHY, Array, Mask
from .contract import Component
from .terms import (
    NOT_ASKED,
    ClassLikelihoods,
    Evaluation,
    Posteriors,
    product,
    weighted_products,
)

#: A row that stands for fewer subjects than this stands for nobody.
NOBODY = 1e-14


class Mixed(NamedTuple):
    """All that the likelihood needs from a pass over the rows, as far as it was asked for."""

    own: Evaluation  #: the log-likelihood, with its derivatives in the prevalence's parameters
    posteriors: Posteriors = Posteriors(NOT_ASKED)  #: by pattern
    #: The sum of t (1 - t) d, with d the slope of the logit of the prevalence:
    #: (batch, n_params, n_patterns).
    cross: Array = NOT_ASKED


class Shift(NamedTuple):
    """A change of the prevalence, on the logit scale."""

    stretch: float  #: multiplies the mean logit
    offset: float  #: is then added to it
    steepen: float  #: multiplies the slopes


def rule_out(value: Array, impossible: Mask | None, subjects: Array) -> Array:
    """-inf where some subjects have results that are impossible in both classes.

    impossible : (batch, 2, n)
    subjects : (n,) or (batch, n)
    """
    if impossible is None:
        return value
    in_both = impossible[:, DISEASED] & impossible[:, HEALTHY]
    return np.where((in_both & (subjects > NOBODY)).any(axis=1), -np.inf, value)


@dataclass(frozen=True, eq=False)
class Prevalence(Component):
    """P(class | covariates). Its one probability is the prevalence, and its term is by row."""

    @cached_property
    def _pattern_starts(self) -> Array:
        return np.searchsorted(self.rows.pattern, np.arange(len(self.rows.patterns)))

    @cached_property
    def _rows_are_patterns(self) -> bool:
        return len(self.rows) == len(self.rows.patterns)

    def by_pattern(self, by_row: Array) -> Array:
        """Add up, along the last axis, the rows that share a pattern."""
        if self._rows_are_patterns:
            return by_row
        return np.add.reduceat(by_row, self._pattern_starts, axis=-1)

    def by_row(self, classes: ClassLikelihoods) -> ClassLikelihoods:
        """Give each row its pattern's likelihoods."""
        if self._rows_are_patterns:
            return classes
        pattern = self.rows.pattern
        impossible = None if classes.impossible is None else classes.impossible[..., pattern]
        return ClassLikelihoods(classes.log[..., pattern], impossible)

    def mix(self, theta: Array, classes: ClassLikelihoods, weights: Array, order: int) -> Mixed:
        """Add up log(f_1 + f_0) over the rows, and the sums that its derivatives need.

        This serves any term. A component may replace it by a faster pass of its own.

        weights : (n_rows,) or (batch, n_rows)
        """
        term = self.term(theta, order)
        joint = product([self.by_row(classes), term.likelihoods])
        peak = np.maximum(joint.log[:, DISEASED], joint.log[:, HEALTHY])
        scaled = np.exp(joint.log - peak[:, None])
        total = scaled[:, DISEASED] + scaled[:, HEALTHY]
        value = np.einsum("...n,...n->...", weights, np.log(total) + peak)
        value = rule_out(value, joint.impossible, weights)
        if order == VALUE:
            return Mixed(Evaluation(value))

        posterior = scaled / total[:, None]
        counts = posterior * weights[..., None, :]
        score = term.score(counts)
        if order == FIRST:
            return Mixed(Evaluation(value, score), Posteriors(self.by_pattern(counts)))

        variance = counts[:, DISEASED] * posterior[:, HEALTHY]
        by_row = Posteriors(counts, counts * posterior, variance)
        slopes = term.log_ratio_slopes()
        hessian = term.hessian(by_row, weighted_products(slopes, variance, slopes))
        return Mixed(
            Evaluation(value, score, hessian),
            Posteriors(*map(self.by_pattern, by_row)),
            self.by_pattern(slopes * variance[:, None]),
        )

    @abstractmethod
    def shifted(self, theta: Array, shift: Shift) -> Array:
        """Starts with a wider or a narrower class of the diseased."""

    @abstractmethod
    def chance_of_disease(self, theta: Array, designs: Mapping[str, Array]) -> Array:
        """The prevalence of each subject. The shapes are those of `Response.draw`."""

    def draw(
        self, theta: Array, designs: Mapping[str, Array], n_subjects: int, rng: np.random.Generator
    ) -> Mask:
        """Whether each subject is diseased."""
        return rng.random(n_subjects) < self.chance_of_disease(theta, designs)
