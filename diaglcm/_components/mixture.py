"""A model as a list of components: who is diseased, and how each class responds."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from .._arrays import MEMORY_CELLS, batches
from .._data.hierarchy import FLAT, Hierarchy
from .._data.rows import Rows
from .._jet import FIRST, Jet
from .._types import PREVALENCE, STATUSES, Array, Mask, rate_name
from .contract import Component
from .logistic import Curve, Logistic
from .prevalence import Prevalence
from .response import Chance, Rate, Response
from .terms import RULED_OUT, ProductTerm, Term


def _as_slice(positions: Array) -> Array | slice:
    """Consecutive positions as a slice, which NumPy takes without a copy."""
    listed = positions.tolist()
    if listed and listed == list(range(listed[0], listed[-1] + 1)):
        return slice(listed[0], listed[-1] + 1)
    return positions


class Scale(NamedTuple):
    """A test as the user has it: binary, or graded."""

    name: str
    cutoffs: Array  #: positions among a mixture's tests, from the lowest up


def _scales(sensitivities: Sequence[Rate]) -> list[Scale]:
    cutoffs: dict[str, list[int]] = {}
    for position, rate in enumerate(sensitivities):
        cutoffs.setdefault(rate.graded or rate.test, []).append(position)
    return [Scale(name, np.array(own)) for name, own in cutoffs.items()]


class Mixture:
    """The components of a model, and their parameters as one vector.

    The parameters run: the prevalence, the sensitivities and then the specificities in the order
    of ``tests``, and last any others. The methods are those of `Component`, for the whole vector.
    Each cut-off of a graded test counts as one of the ``tests``.
    """

    def __init__(
        self, tests: Sequence[str], prevalence: Prevalence, responses: Sequence[Response]
    ) -> None:
        self.tests = list(tests)
        self.components: list[Component] = [prevalence, *responses]
        self.prevalence = prevalence
        self.responses = list(responses)
        owned = {rate.name: rate for response in responses for rate in response.rates}
        names = [rate_name(status, test) for status in STATUSES for test in tests]
        self.rates: dict[str, Rate] = {name: owned[name] for name in names}

        listed = [parameter for each in self.components for parameter in each.parameters]
        rank = {name: i for i, name in enumerate([PREVALENCE, *names])}
        #: For each parameter, its place among those of the components laid end to end.
        ranks = [rank.get(str(each.belongs_to), len(rank)) for each in listed]
        self._order = np.argsort(ranks, kind="stable")
        self._is_in_order = bool((np.diff(self._order) > 0).all())
        self.parameters = [listed[j] for j in self._order]
        ends = np.cumsum([len(each.parameters) for each in self.components])
        #: For each component, where its parameters are.
        self.positions = [_as_slice(own) for own in np.split(np.argsort(self._order), ends[:-1])]
        #: For each response, where its rates are among all.
        self._rate_positions = [
            np.array([rank[rate.name] - 1 for rate in each.rates], dtype=int) for each in responses
        ]

        self.size = len(self.parameters)
        self.names = [parameter.name for parameter in self.parameters]
        self.lower, self.upper = np.transpose([parameter.box for parameter in self.parameters])
        self._scales_near_0 = np.array([each.scale_near_0 for each in self.parameters])
        self.is_probability = np.array([each.is_probability for each in self.parameters])
        self.is_coefficient = np.array([each.is_coefficient for each in self.parameters])
        self.has_dependence = any(response.joins_tests for response in responses)
        self.n_nodes = max(component.n_nodes for component in self.components)
        anchors = {rate.test for rate in owned.values() if rate.stated.value is not None}
        self.scales = _scales([owned[name] for name in names[: len(tests)]])
        self.n_grades = np.array([len(scale.cutoffs) + 1 for scale in self.scales])
        self.has_grades = len(self.scales) < len(tests)
        #: Whether each scale has a known or validated rate.
        self.is_anchor = np.array([scale.name in anchors for scale in self.scales])
        #: The names of the validated rates.
        self.validated = [name for name in names if owned[name].stated.validation_counts]

    def changed(self, change: Callable[[Component], Component]) -> Mixture:
        """The mixture of changed components, each of which keeps its parameters."""
        mixture = copy.copy(self)
        for cached in ("formulas", "regressions", "origin", "_ruled_out"):
            vars(mixture).pop(cached, None)
        mixture.components = [change(component) for component in self.components]
        mixture.prevalence, *mixture.responses = mixture.components  # type: ignore[assignment]
        return mixture

    def on(self, rows: Rows) -> Mixture:
        return self.changed(lambda component: component.on(rows))

    def on_user_scale(self) -> Mixture:
        return self.changed(lambda component: component.on_user_scale())

    def for_sampling(self) -> Mixture:
        return self.changed(lambda component: component.for_sampling())

    @property
    def features(self) -> set[str]:
        return {component.feature for component in self.components}

    @property
    def stated_tests(self) -> list[str]:
        """The tests whose sensitivity and specificity are both known or validated."""
        unstated = {rate.test for rate in self.rates.values() if rate.stated.value is None}
        return [test for test in self.tests if test not in unstated]

    @cached_property
    def formulas(self) -> dict[str, Logistic]:
        """All the probabilities that have a formula, in the order of the parameters."""
        candidates = [self.prevalence.regression, *(each.regression for each in self.responses)]
        found = {each.probability: each for each in candidates if each is not None}
        return {name: found[name] for name in self.where if name in found}

    @cached_property
    def regressions(self) -> dict[str, Logistic]:
        """Those of the `formulas` that are reported: the prevalence's and the rates'."""
        reported = {PREVALENCE, *self.rates}
        return {name: each for name, each in self.formulas.items() if name in reported}

    def walks(self) -> Iterator[list[Mixture]]:
        for component in self.components:
            for walk in component.walks():
                yield [self.replaced(component, stage) for stage in walk]

    def replaced(self, old: Component, new: Component) -> Mixture:
        return self.changed(lambda component: new if component is old else component)

    @cached_property
    def origin(self) -> Array:
        """Coefficients at which the likelihood has a good slope, and 0 for the other parameters."""
        origin = np.zeros(self.size)
        for name, regression in self.formulas.items():
            origin[self.where[name]] = regression.origin
        return origin

    def curve(self, name: str) -> tuple[Curve, Array | slice]:
        """What gives a probability with a formula at any covariates, and where its theta is.

        It is the formula itself, unless the prevalence is averaged over the effects of groups.
        """
        if name == PREVALENCE:
            return cast(Curve, self.prevalence), self.positions[0]
        return self.regressions[name], self.where[name]

    @cached_property
    def where(self) -> dict[str, slice]:
        """For each probability that is not known, where it or its coefficients are."""
        where: dict[str, slice] = {}
        for j, parameter in enumerate(self.parameters):
            name = parameter.belongs_to
            if name is not None:
                first = where[name].start if name in where else j
                where[name] = slice(first, j + 1)
        return where

    # From the whole vector to the components, and back

    def split(self, theta: Array) -> list[Array]:
        """Each component's part of the last axis."""
        return [theta[..., positions] for positions in self.positions]

    def each(self, *vectors: Array) -> Iterator[tuple]:
        """Each component, followed by its part of each of the ``vectors``."""
        return zip(self.components, *map(self.split, vectors), strict=True)

    def with_positions(self) -> Iterator[tuple[Component, Array]]:
        """Each component, and the positions of its parameters."""
        return self.each(np.arange(self.size))

    def in_order(self, laid_end_to_end: Array, axis: int = -1) -> Array:
        """From the order of the components to that of the parameters."""
        return laid_end_to_end if self._is_in_order else laid_end_to_end.take(self._order, axis)

    def join(self, parts: Sequence[Array]) -> Array:
        """The inverse of `split`."""
        return self.in_order(np.concatenate(parts, axis=-1))

    def split_probabilities(self, prevalence: Array, rates: Array) -> list[Array]:
        """Each component's own probabilities.

        prevalence : (batch,)
        rates : (batch, 2, n_tests)
        """
        flat = rates.reshape(len(rates), len(self.rates))
        return [prevalence[:, None], *(flat[:, own] for own in self._rate_positions)]

    # Coordinates

    def to_params(self, theta: Array) -> Array:
        return self.join([component.to_params(own) for component, own in self.each(theta)])

    def to_theta(self, params: Array) -> Array:
        return self.join([component.to_theta(own) for component, own in self.each(params)])

    def weighted_params(self, theta: Array, weights: Array, order: int) -> Jet:
        parts = []
        for component, own in zip(self.components, self.positions, strict=True):
            if weights[..., own].any():
                part = component.weighted_params(theta[..., own], weights[..., own], order)
                parts.append(part.among(own, self.size))
        if not parts:
            return Jet.dot(theta, weights, order)
        return sum(parts[1:], start=parts[0])

    def jacobian(self, theta: Array) -> Array:
        """The derivatives of the params in theta: (..., n_params, n_params)."""
        jet = self.weighted_params(theta[..., None, :], np.eye(self.size), FIRST)
        return np.broadcast_to(jet.grad, (*theta.shape, self.size))

    def is_admissible(self, params: Array) -> bool:
        return all(component.is_admissible(own) for component, own in self.each(params))

    def on_boundary(self, theta: Array) -> Mask:
        return self.join([component.on_boundary(own) for component, own in self.each(theta)])

    def at_end_of_range(self, theta: Array) -> Mask:
        return self.join([component.at_end_of_range(own) for component, own in self.each(theta)])

    def other_edges(self, theta: Array) -> list[str]:
        return [name for component, own in self.each(theta) for name in component.other_edges(own)]

    def is_idle(self, theta: Array) -> Mask:
        return self.join([component.is_idle(own) for component, own in self.each(theta)])

    def canonical(self, theta: Array) -> Array:
        return self.join([component.canonical(own) for component, own in self.each(theta)])

    def interior(self, theta: Array, margin: float | Array) -> Array:
        """Move bounded coordinates at least ``margin``, as a share of their range, inside."""
        room = margin * np.minimum(self.upper - self.lower, 1.0)
        return theta.clip(self.lower + room * self._scales_near_0, self.upper - room)

    # Probabilities

    @cached_property
    def _ruled_out(self) -> Mask:
        """The classes in which a test that is known never to err would have: (2, n_patterns)."""
        patterns = self.responses[0].rows.patterns
        ruled_out = np.zeros((len(STATUSES), len(patterns)), dtype=bool)
        for rate in self.rates.values():
            if rate.stated.known == 1:
                ruled_out[rate.status] |= rate.signs(patterns) < 0
        return ruled_out

    def response_term(self, theta: Array, order: int) -> Term:
        """P(results | class). Its parameters are those of the responses, laid end to end."""
        own = self.split(theta)[1:]
        terms = [each.term(part, order) for each, part in zip(self.responses, own, strict=True)]
        term = terms[0] if len(terms) == 1 else ProductTerm(terms, [part.shape[1] for part in own])
        if self._ruled_out.any():
            log = np.where(self._ruled_out, RULED_OUT, term.likelihoods.log)
            term.likelihoods = term.likelihoods._replace(log=log)
        return term

    def typical_prevalence(self, theta: Array) -> Array:
        """The prevalence at the mean covariates: (batch,)."""
        return self.prevalence.typical(theta[:, self.positions[0]])[:, 0]

    def typical_rates(self, theta: Array) -> Array:
        """The sensitivities and specificities at the mean covariates: (batch, 2, n_tests)."""
        rates = np.empty((len(theta), len(self.rates)))
        parts = zip(self.responses, self.positions[1:], self._rate_positions, strict=True)
        for response, own_parameters, own_rates in parts:
            rates[:, own_rates] = response.typical(theta[:, own_parameters])
        return rates.reshape(len(theta), 2, len(self.tests))

    def with_typical_rates(self, theta: Array, rates: Array) -> Array:
        """Theta, changed to give everyone these rates. The prevalence stays as it is."""
        _, *own_rates = self.split_probabilities(np.zeros(len(theta)), rates)
        own_prevalence, *own_responses = self.split(theta)
        parts = zip(self.responses, own_responses, own_rates, strict=True)
        changed = [response.with_typical(own, new) for response, own, new in parts]
        return self.join([own_prevalence, *changed])

    def draw(
        self,
        theta: Array,
        designs: Mapping[str, Array],
        n_subjects: int,
        rng: np.random.Generator,
        hierarchy: Hierarchy = FLAT,
    ) -> tuple[Mask, Array]:
        """Draw whether each subject is diseased, and their results: (n_subjects, n_columns).

        theta : (1, n_params), or one line per subject
        designs : whitened, one line per subject
        """
        own_prevalence, *own_responses = self.split(theta)
        diseased = self.prevalence.draw(own_prevalence, designs, n_subjects, rng, hierarchy)
        return diseased, self.draw_results(own_responses, designs, diseased, rng)

    def draw_results(
        self,
        thetas: Sequence[Array],
        designs: Mapping[str, Array],
        diseased: Mask,
        rng: np.random.Generator,
    ) -> Array:
        """The results of subjects whose status is given. ``thetas`` holds each response's own."""
        traits = [response.draw_traits(rng, len(diseased)) for response in self.responses]
        n_columns = 1 + max(rate.column for rate in self.rates.values())
        results = np.empty((len(diseased), n_columns), dtype=np.int8)
        for part in batches(len(diseased), MEMORY_CELLS // len(self.rates)):
            is_diseased = diseased[part]
            uniform = rng.random((len(is_diseased), n_columns))
            own_designs = {name: design[part] for name, design in designs.items()}
            if_in_class = np.empty((2, *uniform.shape), dtype=np.int8)
            for response, theta, trait in zip(self.responses, thetas, traits, strict=True):
                statuses = [rate.status for rate in response.rates]
                columns = [rate.column for rate in response.rates]
                chance = Chance(uniform[:, columns], None if trait is None else trait[part])
                own_theta = theta if len(theta) == 1 else theta[part]
                drawn = response.draw(own_theta, own_designs, chance)
                if_in_class[statuses, :, columns] = drawn.T
            if_diseased, if_healthy = if_in_class
            results[part] = np.where(is_diseased[:, None], if_diseased, if_healthy)
        return results
