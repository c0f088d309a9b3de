"""Estimands of a population as a whole: the parameters, the prevalence and each test's accuracy."""

from collections.abc import Sequence

import numpy as np

from .._components.mixture import Mixture
from .._jet import Jet
from .._types import DISEASED, HEALTHY, PREVALENCE, RATE_NAMES, rate_name
from .averages import Averages
from .estimands import PLAIN, RATIO, Estimands, Query
from .measures import MEASURES, Measure, weighted_kappa
from .population import Population

#: The name of a measure or "prevalence"; or a number, for the weighted kappa at that index.
Wanted = str | float

_WEIGHTED_KAPPA = "weighted kappa"

_UNUSED = Jet.constant([np.nan])

_ALL = MEASURES | {PREVALENCE: Measure(lambda se, sp, p: p, "Prevalence")}


def parameters(mixture: Mixture) -> Estimands:
    """The user's parameters."""

    def function(query: Query) -> Jet:
        selection = query.numbers[:, None] == np.arange(mixture.size)
        return mixture.weighted_params(query.theta, selection.astype(float), query.order)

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


def accuracy(
    mixture: Mixture, wanted: Sequence[tuple[int, Wanted]], population: Population
) -> Estimands:
    """A measure for each (position of a test, what is wanted of it)."""
    tests = np.array([test for test, _ in wanted], dtype=int)
    names = np.array([what if isinstance(what, str) else _WEIGHTED_KAPPA for _, what in wanted])
    indices = np.array([np.nan if isinstance(what, str) else what for _, what in wanted])
    needs_prevalence = ~np.isin(names, RATE_NAMES)
    distinct_names, name_numbers = np.unique(names, return_inverse=True)
    sensitivities = Averages(mixture, [rate_name(DISEASED, test) for test in mixture.tests])
    specificities = Averages(mixture, [rate_name(HEALTHY, test) for test in mixture.tests])
    mean_prevalence = Averages(mixture, [PREVALENCE])

    def function(query: Query) -> Jet:
        numbers = query.numbers
        se = sensitivities(query, tests[numbers])
        sp = specificities(query, tests[numbers])
        p = mean_prevalence(query) if needs_prevalence[numbers].any() else _UNUSED
        parts = []
        for i, name in enumerate(distinct_names):
            (own,) = (name_numbers[numbers] == i).nonzero()
            if not len(own):
                continue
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
        population,
        lower=[_ALL[name].lower if name in _ALL else -np.inf for name in names],
        scale=np.where(is_ratio, RATIO, PLAIN),
        is_prevalence=(names == PREVALENCE) & (PREVALENCE not in mixture.regressions),
    )


def prevalence(mixture: Mixture, population: Population) -> Estimands:
    """The mean prevalence. The population needs no covariates but those of its formula."""
    mean = Averages(mixture, [PREVALENCE])

    def function(query: Query) -> Jet:
        return Jet.assemble(len(query.numbers), [(slice(None), mean(query))])

    is_constant = PREVALENCE not in mixture.regressions
    return Estimands.of(function, 1, population, is_prevalence=is_constant)
