"""The truth that a simulation is asked to draw from, read and checked."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._combinations import refuse
from .._components.catalogue import assemble, graded_tests, list_rates
from .._components.dependence import Dependence, read_dependence
from .._components.mixture import Mixture
from .._data.arguments import by_test, check_positive_integer, check_proportions
from .._data.grades import Cutoff, Grades, cutoffs_of
from .._data.pools import read_sizes
from .._types import RATE_NAMES, Array
from ..exceptions import DataError


def name_tests(sensitivity: Any, specificity: Any, categories: Any) -> list[str]:
    """A graded test may be named by its cut-offs."""
    graded = [str(name) for name in categories] if isinstance(categories, Mapping) else []
    for argument, given in zip(RATE_NAMES, (sensitivity, specificity), strict=True):
        if isinstance(given, Mapping):
            if not given:
                raise DataError(
                    f"{argument} is {given!r}, which names no test. Give a dict by test name, or "
                    "one number."
                )
            names = [str(name) for name in given]
            uncut = [next((g for g in graded if n.startswith(f"{g}>=")), n) for n in names]
            return list(dict.fromkeys(uncut))
    return ["test"]


def _by_cutoff(given: Any, cutoffs: Sequence[Cutoff], argument: str) -> dict[Any, Any]:
    """Only a dict is by test. A Series here holds one value per subject."""
    if not isinstance(given, Mapping):
        return {cutoff.name: given for cutoff in cutoffs}
    named = {str(name): value for name, value in given.items()}
    for test in {cutoff.graded for cutoff in cutoffs} & set(named):
        own = [cutoff.name for cutoff in cutoffs if cutoff.graded == test]
        values = named.pop(str(test))
        if np.shape(values)[:1] != (len(own),):
            raise DataError(
                f"{argument}[{test!r}] is {values!r}. Give a value for each cut-off: {own}."
            )
        named |= dict(zip(own, values, strict=True))
    return named


def read_rates(sensitivity: Any, specificity: Any, cutoffs: Sequence[Cutoff]) -> dict[str, Array]:
    """By what a message calls them, and in the order of a mixture's parameters.

    Each is one number, or one per subject.
    """
    rates = {}
    names = [cutoff.name for cutoff in cutoffs]
    for argument, given in zip(RATE_NAMES, (sensitivity, specificity), strict=True):
        for value, label in by_test(_by_cutoff(given, cutoffs, argument), names, argument):
            rates[label] = check_proportions(value, label)
    return rates


def count_subjects(
    probabilities: Mapping[str, Array], covariates: pd.DataFrame | None, nobs: int | None
) -> int:
    """The one number on which all the arguments that imply it agree."""
    sizes = {label: values.size for label, values in probabilities.items() if values.ndim}
    if covariates is not None:
        sizes["covariates"] = len(covariates)
    if nobs is not None:
        sizes["nobs"] = check_positive_integer(nobs, "nobs")
    distinct = set(sizes.values())
    if len(distinct) != 1:
        raise DataError(
            f"The number of subjects is {sizes or 'not given'}. Give nobs=, or one prevalence per "
            "subject, and the same number everywhere."
        )
    return distinct.pop()


def stated_mixture(
    tests: Sequence[str], grades: Mapping[str, Grades], dependence: Dependence
) -> Mixture:
    """A mixture whose responses have no parameters but the rates."""
    rates = list_rates(cutoffs_of(tests, grades), stated={})
    dependent = read_dependence(dependence, tests, rates)
    mixture = assemble(rates, [*graded_tests(rates, grades), *dependent])
    if not mixture.is_probability.all():
        raise DataError(
            f"{dependence!r} leaves something to be estimated, but a simulation needs numbers: "
            "Covariance('a', 'b', diseased=0.05, healthy=0), or RandomEffect(loadings=0.7)."
        )
    return mixture.on_user_scale()


def stated_params(mixture: Mixture, rates: Mapping[str, Array]) -> list[Array]:
    """Each response's rates, checked against it: (1, n_rates), or one line per subject."""
    by_name = dict(zip(mixture.rates, rates.values(), strict=True))
    params = []
    for response in mixture.responses:
        columns = np.broadcast_arrays(*(by_name[rate.name].ravel() for rate in response.rates))
        params.append(np.array(columns).T)
        response.check_drawable(params[-1])
    return params


def read_pools(pool_size: Any, pool: Any) -> dict[str, Array]:
    """The one that is given, under the name of its column."""
    if pool is not None and pool_size is not None:
        refuse("pool", "pool_size")
    if pool_size is not None:
        sizes = read_sizes(pd.Series(np.ravel(pool_size)), "pool_size")
        return {"pool_size": sizes.reshape(np.shape(pool_size))}
    if pool is not None and (np.ndim(pool) != 1 or pd.isna(pool).any()):
        raise DataError(f"pool is {pool!r}. Give a label for each member.")
    return {} if pool is None else {"pool": np.asarray(pool)}
