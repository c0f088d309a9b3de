"""A normal random intercept for each group: logit p = x beta + sd z, with z standard normal.

The effects are summed out of the likelihood; `group_integral` has the equations. The prevalence at
given covariates is the mean over the groups, as in `logit_normal`. So is that of rows that belong
to no group: each is then the only subject of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from .._arrays import TINY, adder
from .._data.given_priors import GivenPriors
from .._data.hierarchy import FLAT, Hierarchy
from .._data.rows import Rows
from .._jet import SECOND, VALUE, Jet
from .._messages import Concern
from .._types import DISEASED, HEALTHY, PREVALENCE, Array, Saved
from .contract import Component, Expectation, Lookup, Parameter, Scatter
from .group_blocks import Block, split_into_blocks
from .group_integral import GroupSums, Integrand, integrands
from .logistic_prevalence import LogisticPrevalence
from .logit_normal import REACH, MeanProbabilities, mean_probability
from .pooled_logistic import PooledLogistic
from .prevalence import ByRow, Effects, Mixed, Prevalence, RowScores, Shift, rule_out
from .prior import IndependentPriors, NormalPriors, Prior
from .quadrature_check import check_quadrature
from .terms import ClassLikelihoods, Evaluation, Factor, FactorTerm, Posteriors, Term

#: An sd this large stands for infinity. Most groups are then all diseased or all healthy.
MAX_SD = 10.0

#: The likelihood is even in the sd, so its slope at 0 says nothing. The solver stops here instead,
#: where the slope has a sign, and the estimate is then set to 0.
_MIN_SD = 1e-4

#: The sds of the starts lie between these.
_START_SDS = (0.4, 1.6)

#: The sampler's grid. At worst it misses a group's log-likelihood by 0.002, and mostly by far less.
_SAMPLING_REACH = 5.0
_SAMPLING_FINENESS = 0.6

#: The effects' posteriors are on a finer grid, so that they can be drawn from as histograms.
_FINENESS_OF_EFFECTS = 2.5


@dataclass(frozen=True, eq=False)
class GroupEffect(Prevalence):
    """Its theta is that of the ``formula``, and then the sd."""

    saved_as = "group_effect"
    feature = "groups"
    n_starts = 8
    n_nodes = 50
    work_per_row = 30

    formula: LogisticPrevalence
    column: str  #: the name of the groups
    reach: float = REACH
    fineness: float = 1.0  #: divides the step of the grid

    def on(self, rows: Rows) -> GroupEffect:
        return replace(self, formula=self.formula.on(rows), _rows=rows)

    def on_user_scale(self) -> GroupEffect:
        return replace(self, formula=self.formula.on_user_scale())

    def for_sampling(self) -> GroupEffect:
        return replace(self, reach=_SAMPLING_REACH, fineness=_SAMPLING_FINENESS)

    @property
    def regression(self) -> LogisticPrevalence:
        return self.formula

    # Parameters and starts

    @cached_property
    def parameters(self) -> list[Parameter]:
        sd = Parameter(
            f"sd[{self.column}]",
            box=(_MIN_SD, MAX_SD),
            range=(0.0, MAX_SD),
            heading="Variation between groups, logit scale",
            infinity=MAX_SD,
            shortfall=_MIN_SD,
        )
        return [*self.formula.parameters, sd]

    @staticmethod
    def _changed(theta: Array, change: Callable[..., Array], *arguments: object) -> Array:
        """Theta with its coefficients changed, and the same sd."""
        return np.concatenate([change(theta[..., :-1], *arguments), theta[..., -1:]], axis=-1)

    def to_params(self, theta: Array) -> Array:
        return self._changed(theta, self.formula.to_params)

    def to_theta(self, params: Array) -> Array:
        return self._changed(params, self.formula.to_theta)

    def weighted_params(self, theta: Array, weights: Array, order: int) -> Jet:
        return Jet.dot(theta, weights @ self.to_params(np.eye(theta.shape[-1])).T, order)

    def is_admissible(self, params: Array) -> bool:
        return bool(0 <= params[-1] <= 10 * MAX_SD)

    def settle(self, theta: Array, steepness: Array, negligible: Array | float = 1e-7) -> Array:
        theta = self._changed(super().settle(theta, steepness), self.formula.settle, steepness[:-1])
        return np.where(theta <= self.box[0], 0.0, theta)

    def typical(self, theta: Array) -> Array:
        return self.formula.typical(theta[:, :-1])

    def with_typical(self, theta: Array, probabilities: Array) -> Array:
        return self._changed(theta, self.formula.with_typical, probabilities)

    def starts(self, probabilities: Array, scatter: Scatter) -> Array:
        smallest, largest = _START_SDS
        sd = smallest + (largest - smallest) * scatter.uniform[:, -1:]
        of_formula = Scatter(scatter.normal[:, :-1] / 2, scatter.uniform[:, :-1])
        return np.hstack([self.formula.starts(probabilities, of_formula), sd])

    def plateaus(self, theta: Array) -> Array:
        coefficients = self.formula.plateaus(theta[:-1])
        return np.column_stack([coefficients, np.full(len(coefficients), theta[-1])])

    def mirror(self, theta: Array, swapped: Array, lookup: Lookup) -> Array:
        return self._changed(theta, self.formula.mirror, swapped, lookup)

    def shifted(self, theta: Array, shift: Shift) -> Array:
        return self._changed(theta, self.formula.shifted, shift)

    def em_step(self, theta: Array, expectation: Expectation) -> Array:
        of_formula = expectation._replace(prevalence_score=expectation.prevalence_score[:, :-1])
        return self._changed(theta, self.formula.em_step, of_formula)

    def prior(self, given: GivenPriors) -> Prior:
        sd = self.parameters[-1]
        of_sd = NormalPriors.of(given, [sd.name], sd.box)
        return IndependentPriors([self.formula.prior(given), of_sd])

    # The mean over the groups

    def at_rows(self, theta: Array, design: Array, complement: bool = False) -> MeanProbabilities:
        return MeanProbabilities(theta, design, complement)

    def logit(self, theta: Array, design: Array, order: int) -> Jet:
        diseased = mean_probability(theta, design, 1, order) + TINY
        healthy = mean_probability(theta, design, -1, order) + TINY
        return diseased.log() - healthy.log()

    def chance_of_disease(self, theta: Array, designs: Mapping[str, Array]) -> Array:
        return mean_probability(theta, designs[PREVALENCE], 1, VALUE).value

    def _factor(self, theta: Array, sign: int, order: int) -> Factor:
        mean = mean_probability(theta[:, None], self.formula.design, sign, order) + TINY

        def slopes() -> Array:
            return (mean.grad / mean.value[..., None]).swapaxes(1, 2)

        def curvature(counts: Array) -> Array:
            assert mean.hess is not None
            return ((counts / mean.value)[..., None, None] * mean.hess).sum(axis=1)

        return Factor(np.log(mean.value), False, slopes, curvature)

    def term(self, theta: Array, order: int) -> Term:
        """That of subjects who are each alone in their group."""
        diseased = self._factor(theta, 1, order)
        return FactorTerm({DISEASED: diseased, HEALTHY: self._factor(theta, -1, order)})

    # The likelihood of the groups

    @property
    def _is_grouped(self) -> bool:
        return self.rows.hierarchy.group is not None

    @cached_property
    def _blocks(self) -> list[Block]:
        assert self.rows.hierarchy.group is not None
        return split_into_blocks(self.rows, self.formula.design, self.rows.hierarchy.group)

    @cached_property
    def _sizes(self) -> Array:
        assert self.rows.hierarchy.group is not None
        return np.bincount(self.rows.hierarchy.group, self.rows.weights)

    @property
    def _pool_sizes(self) -> Array:
        """By row, how many subjects share one result."""
        sizes = self.rows.hierarchy.pool_size
        return np.ones(1) if sizes is None else sizes

    def _copies(self, weights: Array) -> Array:
        """How often each group counts under other weights of the rows: (n_groups, batch or 1)."""
        if weights is self.rows.weights or np.array_equal(weights, self.rows.weights):
            return np.ones((len(self._sizes), 1))
        assert self.rows.hierarchy.group is not None
        totals = np.atleast_2d(weights) @ adder(self.rows.hierarchy.group, len(self._sizes))
        return (totals / np.maximum(self._sizes, TINY)).T

    def _integrands(
        self, theta: Array, classes: ClassLikelihoods, fineness: float = 1.0
    ) -> Iterator[tuple[Array, Integrand]]:
        scaled = np.exp(classes.log - classes.log.max(axis=1, keepdims=True))
        return integrands(self._blocks, theta, scaled, self.reach, fineness * self.fineness)

    def mix(self, theta: Array, responses: Term, weights: Array, order: int) -> Mixed:
        if not self._is_grouped:
            return super().mix(theta, responses, weights, order)
        classes = responses.likelihoods
        copies = self._copies(weights)
        sums = GroupSums(theta, responses, order)
        for points, found in self._integrands(theta, classes):
            own = copies[found.block.groups]
            sums.add(points, found, own if own.shape[1] == 1 else own[:, points])

        tested = self.by_pattern(weights / self._pool_sizes)
        value = sums.value + (tested * classes.log.max(axis=1)).sum(axis=1)
        value = np.where(np.isfinite(theta).all(axis=1), value, np.nan)
        value = rule_out(value, classes.impossible, tested)
        if order == VALUE:
            return Mixed(Evaluation(value))
        if order < SECOND:
            return Mixed(Evaluation(value, sums.score), Posteriors(sums.counts))
        posteriors = Posteriors(sums.counts, sums.squares, sums.variance)
        own_part = Evaluation(value, sums.score, sums.hessian)
        return Mixed(own_part, posteriors, sums.cross, sums.shared)

    def given_results(self, theta: Array, classes: ClassLikelihoods) -> ByRow:
        if not self._is_grouped:
            return super().given_results(theta, classes)
        loglik = classes.exact_log.max(axis=1)[:, self.rows.pattern] / self._pool_sizes
        posterior = np.empty(loglik.shape)
        for points, found in self._integrands(theta, classes):
            block = found.block
            shares = found.loglik / self._sizes[block.groups, None]
            loglik[points, block.rows[:, None]] += shares[block.group_of_row]
            posterior[points, block.rows[:, None]] = found.mean_by_row(found.posteriors[DISEASED])
        if classes.impossible is not None:
            ruled_out = self.by_row(classes).exact_log == -np.inf
            posterior = np.select(
                [ruled_out[:, DISEASED], ruled_out[:, HEALTHY]], [0, 1], posterior
            )
        return ByRow(loglik, posterior.clip(0, 1))

    def row_scores(self, theta: Array, classes: ClassLikelihoods) -> RowScores:
        if not self._is_grouped:
            return super().row_scores(theta, classes)
        own = np.empty((len(self.rows), theta.shape[1]))
        posteriors = np.empty((2, len(self.rows)))
        for _, found in self._integrands(theta, classes):
            rows = found.block.rows
            residuals = found.posteriors[DISEASED] - found.prevalence
            own[rows] = found.mean_by_row(residuals[..., None] * found.odds.slopes())[:, 0]
            posteriors[:, rows] = [found.mean_by_row(share)[:, 0] for share in found.posteriors]
        return RowScores(own / self._pool_sizes[:, None], posteriors / self._pool_sizes)

    def fitted(self, theta: Array, classes: ClassLikelihoods) -> Array:
        if not self._is_grouped:
            return super().fitted(theta, classes)
        fitted = np.empty((len(theta), len(self.rows)))
        for points, found in self._integrands(theta, classes):
            fitted[points, found.block.rows[:, None]] = found.mean_by_row(found.prevalence)
        return fitted

    def effects(self, theta: Array, classes: ClassLikelihoods) -> Iterator[Effects]:
        for points, found in self._integrands(theta, classes, _FINENESS_OF_EFFECTS):
            values = theta[points, -1:] * found.z
            yield Effects(found.block.groups, points, values, found.chances())

    def effect_sd(self, theta: Array) -> Array:
        return theta[:, -1]

    def draw(
        self,
        theta: Array,
        designs: Mapping[str, Array],
        n_subjects: int,
        rng: np.random.Generator,
        hierarchy: Hierarchy = FLAT,
    ) -> Array:
        """Each group gets a new effect."""
        group = np.arange(n_subjects) if hierarchy.group is None else hierarchy.group
        effects = theta[:, -1] * rng.normal(size=group.max() + 1)[group]
        logit = self.formula.logit(theta[:, :-1], designs[PREVALENCE], VALUE).value + effects
        return rng.random(n_subjects) < hierarchy.of_pools(special.expit(logit))

    # Words, and the saved form

    def notes(self) -> Iterator[str]:
        yield from self.formula.notes()
        yield (
            f"Assumed: each group of {self.column} adds a normal random intercept to the logit of "
            "the prevalence, and the tests are equally accurate in all. The coefficients hold "
            "within a group; prevalences and predictive values are averaged over the groups."
        )

    def concerns(self, theta: Array, llf_with: Callable[[Component], float]) -> Iterator[Concern]:
        if self.formula.is_saturated(theta[:-1]).all():
            yield Concern(
                f"The data say nothing of {self.parameters[-1].name!r}, since everyone appears to "
                "be in one class. Its estimate and standard error are arbitrary."
            )
        elif theta[-1] >= MAX_SD:
            yield Concern(
                f"{self.parameters[-1].name!r} runs to infinity, and is held on a boundary of "
                f"{MAX_SD:g}: groups appear to be all diseased or all healthy. Report its lower "
                "limit, or take the group as the subject."
            )
        finer = replace(self, fineness=2 * self.fineness, reach=self.reach + 1)
        yield from check_quadrature(llf_with(self), llf_with(finer), "Leave out outlying groups")

    def edges_under(self, null: Sequence[Component]) -> list[str]:
        if any(isinstance(component, GroupEffect) for component in null):
            return []
        return [self.parameters[-1].name]

    def save(self) -> Saved:
        return self.formula.save() | {"formula": self.formula.saved_as, "groups": self.column}

    @classmethod
    def restore(cls, saved: Saved) -> GroupEffect:
        kinds = {kind.saved_as: kind for kind in (LogisticPrevalence, PooledLogistic)}
        return cls(kinds[saved["formula"]].restore(saved), saved["groups"])
