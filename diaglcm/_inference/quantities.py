"""Everything that gets an interval, as a differentiable function of theta."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from .._likelihood.jet import Jet
from .._likelihood.layout import Layout
from .._likelihood.mixture import Likelihood, batches
from .._measures import MEASURES, weighted_kappa
from .._types import DISEASED, HEALTHY, PREVALENCE, Array, Key

#: The working scale of a quantity: itself, r / (1 + r) for a ratio, or a probability's logit.
PLAIN, RATIO, LOGIT = range(3)

Designs = Mapping[Key, Array]
#: Gives whitened designs and weights that add up to 1. It is called only if they are needed.
Population = Callable[[], tuple[Designs, Array]]
#: (theta, members, order). The last batch axis of theta is 1 or one per member.
Evaluate = Callable[[Array, Array, int], Jet]

CELLS = 500_000


@dataclass
class Quantities:
    """A vector of quantities on their working scale, each with its range there."""

    function: Evaluate
    lower: Array
    upper: Array
    scale: Array
    #: Whether the logit and arcsine of the working value make sense.
    unit: Array
    #: Whether it is the prevalence, with no covariates.
    is_prevalence: Array
    #: For predictive values: the prevalence's logit, the ratio that multiplies its odds, and
    #: whether the result is the chance of being healthy.
    parts: tuple[Quantities, Quantities, bool] | None = None

    @classmethod
    def of(cls, function: Evaluate, size: int, **fields: Any) -> Quantities:
        defaults = {
            "lower": 0.0,
            "upper": 1.0,
            "scale": PLAIN,
            "unit": True,
            "is_prevalence": False,
        }
        return cls(
            function, **{k: np.full(size, v) for k, v in (defaults | fields).items()}, parts=None
        )

    def __len__(self) -> int:
        return len(self.lower)

    def __call__(self, theta: Array, members: Array, order: int) -> Jet:
        with np.errstate(all="ignore"):  # an undefined measure, 0 / 0, is NaN
            return self.function(theta, members, order)

    def subset(self, chosen: Array) -> Quantities:
        fields = {k: v[chosen] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return Quantities(
            lambda theta, members, order: self.function(theta, chosen[members], order),
            parts=None,
            **fields,
        )

    def values(self, thetas: Array, members: Array) -> Array:
        """Working values at many points: (points, members)."""
        values = np.empty((len(thetas), len(members)))
        for part in batches(len(thetas), CELLS // max(len(members), thetas.shape[1])):
            values[part] = self(thetas[part, None], members, 0).value
        return values

    def linearise(self, theta: Array, members: Array) -> tuple[Array, Array]:
        """Working values and gradients at one point."""
        jet = self(theta[None], members, 1)
        shape = (len(members), len(theta))
        return np.broadcast_to(jet.value, shape[:1]), np.broadcast_to(jet.grad, shape)

    def shown(self, working: Array, members: Array) -> Array:
        """Working values as the user sees them."""
        scale = self.scale[members]
        with np.errstate(all="ignore"):
            ratio = np.where(scale == RATIO, working / (1 - working), working)
        return np.where(scale == LOGIT, special.expit(working), ratio)

    def slope(self, working: Array, members: Array) -> Array:
        """The derivative of `shown`."""
        scale = self.scale[members]
        with np.errstate(all="ignore"):
            ratio = np.where(scale == RATIO, 1 / (1 - working) ** 2, 1.0)
        return np.where(scale == LOGIT, special.expit(working) * special.expit(-working), ratio)


def sample_of(likelihood: Callable[[], Likelihood]) -> Population:
    """The study's own subjects."""

    @cache
    def population() -> tuple[Designs, Array]:
        rows = likelihood().rows
        return rows.designs_of(slice(None)), rows.weights / rows.weights.sum()

    return population


def _slots(layout: Layout, theta: Array, slots: Array | int, order: int) -> Jet:
    return layout.combine(theta, np.eye(layout.n_slots)[slots], order)


def _mean_product(
    layout: Layout, theta: Array, signs: Mapping[Key, int], population: Population, order: int
) -> Jet:
    """The population mean of a product of expit(sign * linear predictor)."""
    designs, weights = population()
    points, size = theta.reshape(-1, layout.size), layout.size if order else 0
    value, grad = np.empty(len(points)), np.zeros((len(points), size))
    hess = np.zeros((len(points), size, size)) if order == 2 else None
    for part in batches(len(points), CELLS // 10 // len(weights)):
        factors = {
            key: special.expit(sign * points[part, layout.index[key]] @ designs[key].T)
            for key, sign in signs.items()
        }
        product = weights
        for factor in factors.values():
            product = product * factor
        value[part] = product.sum(1)
        for key in signs if order else ():
            slope = product * (1 - factors[key]) * signs[key]
            grad[part, layout.index[key]] = slope @ designs[key]
            for other in signs if hess is not None else ():
                bend = slope * signs[other] * (1 - (1 + (other == key)) * factors[other])
                block = (bend[:, None] * designs[key].T) @ designs[other]
                hess[part, layout.index[key], layout.index[other]] = block  # type: ignore[index]
    lead = theta.shape[:-1]
    hess = None if hess is None else hess.reshape(*lead, size, size)
    return Jet(value.reshape(lead), grad.reshape(*lead, size), hess)


def averaged(layout: Layout, theta: Array, key: Key, population: Population, order: int) -> Jet:
    """The prevalence over a population, or a rate over its diseased or its healthy."""
    if not layout.rates[key].width:
        return _slots(layout, theta, layout.slot[key], order)
    if key == PREVALENCE or not layout.rates[PREVALENCE].width:
        return _mean_product(layout, theta, {key: 1}, population, order)
    within = {PREVALENCE: 1 if key[0] == DISEASED else -1}
    both = _mean_product(layout, theta, within | {key: 1}, population, order)
    return both / _mean_product(layout, theta, within, population, order)


def _averaged_rates(
    layout: Layout, theta: Array, cls: int, tests: Array, population: Population, order: int
) -> Jet:
    """One rate of each member's own test."""
    slots = np.array([layout.slot[cls, k] for k in range(layout.n_tests)])
    varying = [k for c, k in layout.formulas if c == cls]
    rates = _slots(layout, theta, slots[tests], order)
    for k in varying:
        mine = (tests == k).astype(float)
        if mine.any():
            rates = rates * (1 - mine) + averaged(layout, theta, (cls, k), population, order) * mine
    return rates


def parameters(layout: Layout, unwhiten: Array) -> Quantities:
    """The user's parameters."""
    weights = unwhiten @ np.eye(layout.n_slots)[layout.parameter_slots]
    kinds = layout.kinds
    lower = np.where(kinds == "loading", np.minimum(layout.lower, 0), 0.0)
    upper = np.select([kinds == "probability", kinds == "covariance"], [1.0, 0.25], layout.upper)
    return Quantities.of(
        lambda theta, members, order: layout.combine(theta, weights[members], order),
        layout.size,
        lower=np.where(kinds == "coefficient", -np.inf, lower),
        upper=upper,
        unit=kinds == "probability",
        is_prevalence=[p.kind == "probability" and not p.tests for p in layout.parameters],
    )


def accuracy(
    layout: Layout, wanted: Sequence[tuple[int, str | float]], population: Population
) -> Quantities:
    """(test, measure) over a population. A measure may also be "prevalence", or a number: the
    weighted kappa at that index."""
    tests = np.array([test for test, _ in wanted], dtype=int)
    names = np.array([m if isinstance(m, str) else "" for _, m in wanted])
    index = np.array([np.nan if isinstance(m, str) else m for _, m in wanted])
    needs_prevalence = ~np.isin(names, ["sensitivity", "specificity"])

    def evaluate(theta: Array, members: Array, order: int) -> Jet:
        se, sp = (
            _averaged_rates(layout, theta, cls, tests[members], population, order)
            for cls in (DISEASED, HEALTHY)
        )
        p = se  # unused, unless a measure needs the prevalence
        if needs_prevalence[members].any():
            p = averaged(layout, theta, PREVALENCE, population, order)
        parts = []
        for name in set(names[members]):
            where = np.flatnonzero(names[members] == name)
            own = se.take(where), sp.take(where), p.take(where)
            if name in MEASURES:
                parts.append((where, MEASURES[name].function(*own)))
            else:
                parts.append(
                    (where, own[2] if name else weighted_kappa(*own, index[members[where]]))
                )
        return Jet.assemble(len(members), parts)

    lower = [MEASURES[n].lower if n in MEASURES else 0.0 if n else -np.inf for n in names]
    ratio = [n in MEASURES and MEASURES[n].is_ratio for n in names]
    return Quantities.of(
        evaluate,
        len(wanted),
        lower=lower,
        scale=np.where(ratio, RATIO, PLAIN),
        is_prevalence=(names == "prevalence") & (not layout.rates[PREVALENCE].width),
    )


def differences(first: Quantities, second: Quantities) -> Quantities:
    return Quantities.of(
        lambda *args: first.function(*args) - second.function(*args),
        len(first),
        lower=-1.0,
        unit=False,
    )
