"""Drawing a study, from a stated truth or from a fit."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._checks.replicas import simulate_like
from .._checks.testing_rule import learn_rule
from .._components.catalogue import assemble, graded_tests, list_rates
from .._components.dependence import Dependence, read_dependence
from .._components.mixture import Mixture
from .._data.arguments import by_test, check_positive_integer, check_proportions
from .._data.grades import Cutoff, Grades, cutoffs_of, read_categories
from .._data.table import as_frame
from .._likelihood.problem import Problem
from .._types import MISSING, PREVALENCE, RATE_NAMES, Array, Mask, Seed
from ..exceptions import DataError


def _check_free_name(name: str, taken: Collection[str]) -> None:
    if name in taken:
        raise DataError(
            f"Two columns would be named {name!r}. Rename one; status= names the true status."
        )


# The stated truth


def _name_tests(sensitivity: Any, specificity: Any, categories: Any) -> list[str]:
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


def _read_rates(sensitivity: Any, specificity: Any, cutoffs: Sequence[Cutoff]) -> dict[str, Array]:
    """By what a message calls them, and in the order of a mixture's parameters.

    Each is one number, or one per subject.
    """
    rates = {}
    names = [cutoff.name for cutoff in cutoffs]
    for argument, given in zip(RATE_NAMES, (sensitivity, specificity), strict=True):
        for value, label in by_test(_by_cutoff(given, cutoffs, argument), names, argument):
            rates[label] = check_proportions(value, label)
    return rates


def _count_subjects(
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


def _stated_mixture(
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


def _stated_params(mixture: Mixture, rates: Mapping[str, Array]) -> list[Array]:
    """Each response's rates, checked against it: (1, n_rates), or one line per subject."""
    by_name = dict(zip(mixture.rates, rates.values(), strict=True))
    params = []
    for response in mixture.responses:
        columns = np.broadcast_arrays(*(by_name[rate.name].ravel() for rate in response.rates))
        params.append(np.array(columns).T)
        response.check_drawable(params[-1])
    return params


def _chance_of_verification(verification: Any, frame: pd.DataFrame, is_positive: Mask) -> Array:
    """One for everyone, or one per subject."""
    if callable(verification):
        chance = check_proportions(verification(frame.copy()), "verification")
    else:
        chance = check_proportions(verification, "verification")
        if chance.shape == (2,):
            if_positive, if_negative = chance
            return np.where(is_positive, if_positive, if_negative)
    if chance.shape not in ((), (len(frame),)):
        raise DataError(
            f"verification has shape {chance.shape}. Give one probability, a pair (if positive, if "
            "negative), or one per subject."
        )
    return chance


def simulate(
    prevalence: Any,
    sensitivity: Any,
    specificity: Any,
    *,
    nobs: int | None = None,
    dependence: Dependence = None,
    rng: Seed = None,
    covariates: Any = None,
    verification: Any | Callable[[pd.DataFrame], Any] = None,
    reference: str = "reference",
    status: str = "disease",
    categories: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Draw a study from a stated truth.

    Parameters
    ----------
    prevalence : float or array
        One for everyone, or one per subject.
    sensitivity, specificity : dict
        By test name; each a number, or one per subject. One of the two may be a single value for
        all tests; if both are, there is one test, named "test".
    nobs : int, optional
        Needed unless something is given per subject.
    dependence : Covariance, list of Covariance or RandomEffect, optional
        With its covariances or loadings as numbers.
    rng : int or Generator, optional
    covariates : DataFrame or dict, optional
        Columns to carry into the frame, such as those that ``prevalence`` was computed from.
    verification : optional
        The chance of getting the reference: one number; a pair (if any other test is positive, if
        none is); one per subject; or a function of the frame that returns those. Any grade but the
        lowest counts as positive there.
    reference : str
        The test that ``verification`` withholds. If there is none, a gold standard is added.
    status : str
        The name for the column of true disease status.
    categories : dict, optional
        For each graded test its grades, lowest first. Its sensitivity and its specificity are then
        lists with a value for each cut-off, or go by the cut-offs' names.

    Returns
    -------
    DataFrame
        One row per subject: the results as 0, 1 or NaN, the covariates and the true status.

    Examples
    --------
    >>> study = simulate(0.3, {"scan": 0.85}, 0.9, nobs=500, verification=(0.9, 0.2), rng=1)
    >>> list(study)
    ['scan', 'reference', 'disease']
    >>> bool(study["reference"].isna().any())
    True
    """
    tests = _name_tests(sensitivity, specificity, categories)
    grades = read_categories(categories, tests)
    prevalence = check_proportions(prevalence, PREVALENCE)
    rates = _read_rates(sensitivity, specificity, cutoffs_of(tests, grades))
    if covariates is not None:
        covariates = as_frame(covariates)
    n_subjects = _count_subjects({PREVALENCE: prevalence} | rates, covariates, nobs)

    generator = np.random.default_rng(rng)
    mixture = _stated_mixture(tests, grades, dependence)
    params = _stated_params(mixture, rates)
    diseased = generator.random(n_subjects) < prevalence.ravel()
    results = mixture.draw_results(params, {}, diseased, generator)

    columns: dict[str, Any] = dict(zip(tests, results.T.astype(int), strict=True))
    columns |= {test: own.labels_of(columns[test]) for test, own in grades.items()}
    true_status = diseased.astype(int)
    if verification is not None and reference not in tests:
        columns[reference] = true_status  # a gold standard
    index = None
    if covariates is not None:
        index = covariates.index
        for name, column in covariates.items():
            _check_free_name(name, columns)
            columns[name] = column.array
    _check_free_name(status, columns)
    columns[status] = true_status
    frame = pd.DataFrame(columns, index=index)

    if verification is not None:
        is_positive = results[:, np.array(tests) != reference].any(axis=1)
        chance = _chance_of_verification(verification, frame, is_positive)
        is_verified = generator.random(n_subjects) < chance
        frame[reference] = np.where(is_verified, frame[reference], np.nan)
    return frame


def simulate_from_fit(problem: Problem, theta: Array, rng: Seed, status: str) -> pd.DataFrame:
    """A new study of the fitted subjects, one row each, drawn at ``theta``."""
    study = problem.study
    covariates = study.subjects.columns
    _check_free_name(status, [*study.tests, *covariates])

    # For each subject, their row of the user's table and their distinct row of the likelihood.
    membership = study.membership
    sizes = membership.data.astype(int)
    kept_row = np.repeat(membership.row, sizes)
    distinct_row = np.repeat(membership.col, sizes)
    diseased, results = simulate_like(
        problem.likelihood, learn_rule(study), theta[None], distinct_row, np.random.default_rng(rng)
    )

    drawn = pd.DataFrame(results.astype(int), columns=study.tests)
    columns: dict[Any, Any] = dict(drawn.mask(drawn == MISSING).items())
    columns |= {test: grades.labels_of(drawn[test].array) for test, grades in study.grades.items()}
    for name, column in covariates.items():
        columns[name] = column.array[kept_row]
    columns[status] = diseased.astype(int)
    return pd.DataFrame(columns)
