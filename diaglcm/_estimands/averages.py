"""The model's probabilities, averaged over a population."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import MEMORY_CELLS, batches, transpose
from .._components.mixture import Mixture
from .._components.terms import weighted_products
from .._jet import SECOND, VALUE, Jet
from .._types import HEALTHY, PREVALENCE, Array
from .estimands import Query
from .population import Population

#: A mean holds many temporaries with a number for each point and row.
_MEAN_CELLS = MEMORY_CELLS // 40

_FIRST = np.zeros(1, dtype=int)


def _mean(
    mixture: Mixture, theta: Array, name: str, complement: bool, population: Population, order: int
) -> Jet:
    """The mean of a probability, or of 1 less it. ``theta`` is (n_points, n_params)."""
    curve, own = mixture.curve(name)
    by_row = curve.at_rows(theta[:, own], population.designs[name], complement)
    return by_row.total(population.shares, order).among(own, mixture.size)


def _mean_right(
    mixture: Mixture, theta: Array, name: str, population: Population, order: int
) -> Jet:
    """The mean of P(class | x) * rate(x): the share who are in the class and get a right result."""
    is_healthy = mixture.rates[name].status == HEALTHY
    prevalence_curve, of_class = mixture.curve(PREVALENCE)
    rate_curve, of_rate = mixture.curve(name)
    designs = population.designs
    in_class = prevalence_curve.at_rows(theta[:, of_class], designs[PREVALENCE], is_healthy)
    rate = rate_curve.at_rows(theta[:, of_rate], designs[name])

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


def _average(mixture: Mixture, name: str, query: Query) -> Jet:
    """The values have the shape of theta without its last axis."""
    theta, _, order, population = query
    points = theta.reshape(-1, mixture.size)
    parts = [
        (part, _average_at(mixture, points[part], name, population, order))
        for part in batches(len(points), _MEAN_CELLS // len(population.shares))
    ]
    flat = parts[0][1] if len(parts) == 1 else Jet.assemble(len(points), parts)
    shape = theta.shape[:-1]
    width = flat.grad.shape[-1]
    hess = None if flat.hess is None else flat.hess.reshape(*shape, width, width)
    value = flat.value.reshape(shape) + population.shifts.get(name, 0.0)
    return Jet(value, flat.grad.reshape(*shape, width), hess)


class Averages:
    """Some probabilities over a population: the prevalence over all, a rate over its own class.

    One without a formula is simply known, or is one parameter.
    """

    def __init__(self, mixture: Mixture, names: Sequence[str]) -> None:
        self._mixture = mixture
        self._known = np.zeros(len(names))
        self._selection = np.zeros((len(names), mixture.size))
        self._formulas = {}
        for i, name in enumerate(names):
            if name in mixture.regressions:
                self._formulas[i] = name
            elif name in mixture.where:
                self._selection[i, mixture.where[name]] = 1
            else:
                known = mixture.rates[name].stated.known
                if known is None:
                    raise NotImplementedError(f"{name} is no parameter, formula or known value.")
                self._known[i] = known

    def __call__(self, query: Query, chosen: Array = _FIRST) -> Jet:
        """The last axis of the values runs over ``chosen``, positions among the names."""
        if len(self._known) == len(self._formulas) == 1:
            return _average(self._mixture, self._formulas[0], query)
        free = self._mixture.weighted_params(query.theta, self._selection[chosen], query.order)
        total = free + self._known[chosen]
        for i, name in self._formulas.items():
            is_this = (chosen == i).astype(float)
            if is_this.any():
                total = total + _average(self._mixture, name, query) * is_this
        return total


def influences(mixture: Mixture, theta: Array, sample: Population) -> Array:
    """How one subject of each row moves the average of each probability that has a formula.

    An average is sum(w c p) / sum(w c), where c is 1 for the prevalence and P(class | x) for a
    rate. Its derivative in a row's share w is c (p - average) / sum(w c).

    theta : (n_points, n_params)
    Returns (n_points, n_regressions, n_rows).
    """

    def by_row(name: str, complement: bool = False) -> Array:
        curve, own = mixture.curve(name)
        return curve.at_rows(theta[:, own], sample.designs[name], complement).value

    found = np.empty((len(theta), len(mixture.regressions), len(sample.shares)))
    for j, name in enumerate(mixture.regressions):
        in_class = np.ones(len(sample.shares))
        if name != PREVALENCE and PREVALENCE in mixture.regressions:
            in_class = by_row(PREVALENCE, mixture.rates[name].status == HEALTHY)
        average = _average_at(mixture, theta, name, sample, VALUE).value
        class_share = np.reshape(in_class @ sample.shares, (-1, 1))
        found[:, j] = in_class * (by_row(name) - average[:, None]) / class_share
    return found
