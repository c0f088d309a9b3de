"""The model's probabilities, averaged over a population."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from .._arrays import MEMORY_CELLS, batches, transpose
from .._components.mixture import Mixture
from .._components.terms import weighted_products
from .._data.rows import Rows
from .._jet import SECOND, Jet
from .._types import HEALTHY, PREVALENCE, Array

#: A mean holds many temporaries with a number for each point and row.
_MEAN_CELLS = MEMORY_CELLS // 40


class Population:
    """Whitened designs, and each row's share. ``read`` is called only if a formula needs them."""

    def __init__(self, read: Callable[[], tuple[Mapping[str, Array], Array]]) -> None:
        self._read = read

    @classmethod
    def of_sample(cls, get_rows: Callable[[], Rows]) -> Population:
        """A study's own subjects."""

        def read() -> tuple[Mapping[str, Array], Array]:
            rows = get_rows()
            return rows.designs_of(slice(None)), rows.weights / rows.weights.sum()

        return cls(read)

    @cached_property
    def _contents(self) -> tuple[Mapping[str, Array], Array]:
        return self._read()

    @property
    def designs(self) -> Mapping[str, Array]:
        return self._contents[0]

    @property
    def shares(self) -> Array:
        return self._contents[1]


class Constants:
    """Picks probabilities that have no formula: each is known, or is one parameter.

    One that has a formula comes out as 0.
    """

    def __init__(self, mixture: Mixture, names: Sequence[str]) -> None:
        self._mixture = mixture
        self._known = np.zeros(len(names))
        self._position = np.full(len(names), -1)
        for i, name in enumerate(names):
            if name not in mixture.where:
                self._known[i] = mixture.rates[name].stated.known
            elif name not in mixture.regressions:
                self._position[i] = mixture.where[name].start

    def __call__(self, theta: Array, chosen: Array, order: int) -> Jet:
        """The last axis of the values runs over ``chosen``, positions among the names."""
        selection = self._position[chosen, None] == np.arange(self._mixture.size)
        free = self._mixture.weighted_params(theta, selection.astype(float), order)
        return free + self._known[chosen]


def _mean(
    mixture: Mixture, theta: Array, name: str, complement: bool, population: Population, order: int
) -> Jet:
    """The mean of a probability, or of 1 less it. ``theta`` is (n_points, n_params)."""
    own = mixture.where[name]
    by_row = mixture.regressions[name].at_rows(theta[:, own], population.designs[name], complement)
    return by_row.total(population.shares, order).among(own, mixture.size)


def _mean_right(
    mixture: Mixture, theta: Array, name: str, population: Population, order: int
) -> Jet:
    """The mean of P(class | x) * rate(x): the share who are in the class and get a right result."""
    is_healthy = mixture.rates[name].status == HEALTHY
    of_class = mixture.where[PREVALENCE]
    of_rate = mixture.where[name]
    designs = population.designs
    in_class = mixture.regressions[PREVALENCE].at_rows(
        theta[:, of_class], designs[PREVALENCE], is_healthy
    )
    rate = mixture.regressions[name].at_rows(theta[:, of_rate], designs[name])

    # The product rule: each factor varies while the other is held, and then both vary.
    class_varies = in_class.total(population.shares * rate.value, order)
    rate_varies = rate.total(population.shares * in_class.value, order)
    both = class_varies.among(of_class, mixture.size) + rate_varies.among(of_rate, mixture.size)
    if order == SECOND:
        assert both.hess is not None
        cross = weighted_products(in_class.gradients(), population.shares[None], rate.gradients())
        both.hess[:, of_class, of_rate] = cross
        both.hess[:, of_rate, of_class] = transpose(cross)
    return Jet(rate_varies.value, both.grad, both.hess)


def _average_at(
    mixture: Mixture, theta: Array, name: str, population: Population, order: int
) -> Jet:
    if name == PREVALENCE or PREVALENCE not in mixture.regressions:
        return _mean(mixture, theta, name, False, population, order)
    is_healthy = mixture.rates[name].status == HEALTHY
    in_class = _mean(mixture, theta, PREVALENCE, is_healthy, population, order)
    return _mean_right(mixture, theta, name, population, order) / in_class


def average(mixture: Mixture, theta: Array, name: str, population: Population, order: int) -> Jet:
    """The prevalence over a population, or a rate over its diseased or its healthy.

    The values have the shape of theta without its last axis.
    """
    if name not in mixture.regressions:
        return Constants(mixture, [name])(theta, np.zeros(1, dtype=int), order)
    points = theta.reshape(-1, mixture.size)
    parts = [
        (part, _average_at(mixture, points[part], name, population, order))
        for part in batches(len(points), _MEAN_CELLS // len(population.shares))
    ]
    flat = Jet.assemble(len(points), parts)
    shape = theta.shape[:-1]
    width = flat.grad.shape[-1]
    hess = None if flat.hess is None else flat.hess.reshape(*shape, width, width)
    return Jet(flat.value.reshape(shape), flat.grad.reshape(*shape, width), hess)
