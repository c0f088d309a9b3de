"""Estimands of a population as a whole: the parameters, the prevalence and each test's accuracy."""

from collections.abc import Sequence

import numpy as np

from .._components.mixture import Mixture
from .._jet import Jet
from .._types import DISEASED, HEALTHY, PREVALENCE, RATE_NAMES, Array, rate_name
from .averages import Constants, Population, average
from .estimands import PLAIN, RATIO, Estimands
from .measures import MEASURES, Measure, weighted_kappa

#: The name of a measure or "prevalence"; or a number, for the weighted kappa at that index.
Wanted = str | float

_WEIGHTED_KAPPA = "weighted kappa"

_ALL = MEASURES | {PREVALENCE: Measure(lambda se, sp, p: p, "Prevalence")}


def parameters(mixture: Mixture) -> Estimands:
    """The user's parameters."""

    def function(theta: Array, numbers: Array, order: int) -> Jet:
        selection = numbers[:, None] == np.arange(mixture.size)
        return mixture.weighted_params(theta, selection.astype(float), order)

    lower, upper = np.transpose([parameter.range for parameter in mixture.parameters])
    belongs_to_prevalence = [each.belongs_to == PREVALENCE for each in mixture.parameters]
    return Estimands.of(
        function,
        mixture.size,
        lower=lower,
        upper=upper,
        is_proportion=mixture.is_probability,
        is_prevalence=mixture.is_probability & belongs_to_prevalence,
    )


class _Rates:
    """The sensitivities, or the specificities, of the tests."""

    def __init__(self, mixture: Mixture, status: int, population: Population) -> None:
        self._mixture = mixture
        self._population = population
        names = [rate_name(status, test) for test in mixture.tests]
        self._constants = Constants(mixture, names)
        self._formulas = {k: name for k, name in enumerate(names) if name in mixture.regressions}

    def __call__(self, theta: Array, tests: Array, order: int) -> Jet:
        rates = self._constants(theta, tests, order)
        for k, name in self._formulas.items():
            is_this_test = (tests == k).astype(float)
            if is_this_test.any():
                mean = average(self._mixture, theta, name, self._population, order)
                rates = rates + mean * is_this_test
        return rates


def accuracy(
    mixture: Mixture, wanted: Sequence[tuple[int, Wanted]], population: Population
) -> Estimands:
    """A measure for each (position of a test, what is wanted of it)."""
    tests = np.array([test for test, _ in wanted], dtype=int)
    names = np.array([what if isinstance(what, str) else _WEIGHTED_KAPPA for _, what in wanted])
    indices = np.array([np.nan if isinstance(what, str) else what for _, what in wanted])
    needs_prevalence = ~np.isin(names, RATE_NAMES)
    sensitivities = _Rates(mixture, DISEASED, population)
    specificities = _Rates(mixture, HEALTHY, population)

    def function(theta: Array, numbers: Array, order: int) -> Jet:
        se = sensitivities(theta, tests[numbers], order)
        sp = specificities(theta, tests[numbers], order)
        p = Jet.constant([np.nan], mixture.size, order)
        if needs_prevalence[numbers].any():
            p = average(mixture, theta, PREVALENCE, population, order)
        parts = []
        for name in set(names[numbers]):
            own = np.flatnonzero(names[numbers] == name)
            arguments = (se.take(own), sp.take(own), p.take(own))
            if name == _WEIGHTED_KAPPA:
                parts.append((own, weighted_kappa(*arguments, indices[numbers[own]])))
            else:
                parts.append((own, _ALL[name].function(*arguments)))
        return Jet.assemble(len(numbers), parts)

    is_ratio = [name in _ALL and _ALL[name].is_ratio for name in names]
    return Estimands.of(
        function,
        len(wanted),
        lower=[_ALL[name].lower if name in _ALL else -np.inf for name in names],
        scale=np.where(is_ratio, RATIO, PLAIN),
        is_prevalence=(names == PREVALENCE) & (PREVALENCE not in mixture.regressions),
    )


def prevalence(mixture: Mixture, population: Population) -> Estimands:
    """The mean prevalence. The population needs no covariates but those of its formula."""

    def function(theta: Array, numbers: Array, order: int) -> Jet:
        mean = average(mixture, theta, PREVALENCE, population, order)
        return Jet.assemble(len(numbers), [(slice(None), mean)])

    return Estimands.of(function, 1, is_prevalence=PREVALENCE not in mixture.regressions)
