"""The contract of a component that says who is diseased, and the mixing of the two classes."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from .._data.hierarchy import FLAT, Hierarchy
from .._jet import FIRST, VALUE
from .._types import DISEASED, HEALTHY, Array, Mask
from .contract import Component
from .logistic import Logistic
from .terms import (
    NOT_ASKED,
    ClassLikelihoods,
    Evaluation,
    Posteriors,
    Term,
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
    #: What subjects who share an effect add to the whole Hessian, in the order of the components.
    shared: Array | None = None


class ByRow(NamedTuple):
    """One subject of each row, given all the results: (batch, n_rows) each.

    Where subjects are not independent, each has an equal share of their joint log-likelihood.
    """

    loglik: Array
    posterior: Array  #: t, the probability of disease


class RowScores(NamedTuple):
    """What the score of one subject of each row needs, at one point."""

    own: Array  #: that in the prevalence's parameters: (n_rows, n_params)
    posteriors: Array  #: t and 1 - t, which weigh the classes' slopes: (2, n_rows)


class Effects(NamedTuple):
    """The posterior of some groups' effects on a grid, at some points of a batch."""

    groups: Array  #: (n_groups,)
    points: Array  #: (n_points,), positions in the batch
    values: Array  #: evenly spaced, on the logit scale: (n_points, n_nodes)
    chances: Array  #: (n_groups, n_points, n_nodes)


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

    #: About how many times the work of a plain logistic prevalence it takes for each row.
    work_per_row: ClassVar[int] = 1

    @property
    def regression(self) -> Logistic | None:
        """Its formula, if it has one. Those coefficients come first among its parameters."""
        return None

    @property
    def _pattern(self) -> Array:
        """That of each line of its term."""
        return self.rows.pattern

    @cached_property
    def _pattern_starts(self) -> Array:
        return np.searchsorted(self._pattern, np.arange(len(self.rows.patterns)))

    @cached_property
    def _rows_are_patterns(self) -> bool:
        return len(self._pattern) == len(self.rows.patterns)

    def by_pattern(self, by_row: Array) -> Array:
        """Add up, along the last axis, the rows that share a pattern."""
        if self._rows_are_patterns:
            return by_row
        return np.add.reduceat(by_row, self._pattern_starts, axis=-1)

    def by_row(self, classes: ClassLikelihoods) -> ClassLikelihoods:
        """Give each row its pattern's likelihoods."""
        if self._rows_are_patterns:
            return classes
        pattern = self._pattern
        impossible = None if classes.impossible is None else classes.impossible[..., pattern]
        return ClassLikelihoods(classes.log[..., pattern], impossible)

    def mix(self, theta: Array, responses: Term, weights: Array, order: int) -> Mixed:
        """Add up log(f_1 + f_0) over the rows, and the sums that its derivatives need.

        This serves any term. A component may replace it by a faster pass of its own.

        weights : (n_rows,) or (batch, n_rows)
        """
        return self._mix_classes(theta, responses.likelihoods, weights, order)

    def _mix_classes(
        self, theta: Array, classes: ClassLikelihoods, weights: Array, order: int
    ) -> Mixed:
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

    def given_results(self, theta: Array, classes: ClassLikelihoods) -> ByRow:
        joint = product([self.term(theta, VALUE).likelihoods, self.by_row(classes)]).exact_log
        diseased = joint[:, DISEASED]
        healthy = joint[:, HEALTHY]
        with np.errstate(invalid="ignore"):  # a row impossible in both classes has no posterior
            return ByRow(np.logaddexp(diseased, healthy), special.expit(diseased - healthy))

    def row_scores(self, theta: Array, classes: ClassLikelihoods) -> RowScores:
        """``theta`` is a batch of one."""
        term = self.term(theta, FIRST)
        (joint,) = product([term.likelihoods, self.by_row(classes)]).log
        log_odds = joint[DISEASED] - joint[HEALTHY]
        posteriors = special.expit([log_odds, -log_odds])
        own = term.slopes(DISEASED)[0] * posteriors[DISEASED]
        own += term.slopes(HEALTHY)[0] * posteriors[HEALTHY]
        return RowScores(own.T, posteriors)

    def fitted(self, theta: Array, classes: ClassLikelihoods) -> Array:
        """The prevalence of each row, with its group's own effect: (batch, n_rows or 1)."""
        chances = [self.chance_of_disease(point[None], self.rows.designs) for point in theta]
        return np.reshape(chances, (len(theta), -1))

    def effects(self, theta: Array, classes: ClassLikelihoods) -> Iterator[Effects]:
        """Between them they hold every group at every point. Without groups there are none."""
        return iter(())

    def effect_sd(self, theta: Array) -> Array:
        """The standard deviation of the groups' effects: (batch,)."""
        return np.zeros(len(theta))

    def scan(self) -> Array | None:
        """If it has one parameter with several maxima, values to try, in order: (n, 1)."""
        return None

    def plateaus(self, theta: Array) -> Array:
        """Points where the likelihood is level, so that a prior may put a mode there.

        They differ from ``theta``, (n_params,), as little as they can.
        """
        return np.empty((0, len(theta)))

    def past_plateau(self, theta: Array) -> Array:
        """Where the solver has stopped on one of those, the bound that it leads to."""
        return theta

    @abstractmethod
    def shifted(self, theta: Array, shift: Shift) -> Array:
        """Starts with a wider or a narrower class of the diseased."""

    @abstractmethod
    def chance_of_disease(self, theta: Array, designs: Mapping[str, Array]) -> Array:
        """The prevalence of each subject. The shapes are those of `Response.draw`."""

    def draw(
        self,
        theta: Array,
        designs: Mapping[str, Array],
        n_subjects: int,
        rng: np.random.Generator,
        hierarchy: Hierarchy = FLAT,
    ) -> Mask:
        """Whether each subject is diseased, or a pool like theirs."""
        return rng.random(n_subjects) < hierarchy.of_pools(self.chance_of_disease(theta, designs))
