"""Drawing a study, from a stated truth or from a fit."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._checks.replicas import simulate_like
from .._checks.testing_rule import learn_rule
from .._components.dependence import Dependence
from .._data.arguments import check_proportions
from .._data.grades import cutoffs_of, read_categories
from .._data.hierarchy import Hierarchy
from .._data.table import as_frame
from .._likelihood.problem import Problem
from .._types import MISSING, PREVALENCE, Array, Mask, Seed
from ..exceptions import DataError
from .truth import count_subjects, name_tests, read_pools, read_rates, stated_mixture, stated_params


def _check_free_name(name: str, taken: Collection[str]) -> None:
    if name in taken:
        raise DataError(
            f"Two columns would be named {name!r}. Rename one; status= names the true status."
        )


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


def _first_members(pool: Array) -> Array:
    """For each member, the position of the first in the same pool."""
    _, first, inverse = np.unique(pool, return_index=True, return_inverse=True)
    return first[inverse]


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
    pool_size: Any = None,
    pool: Any = None,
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
    pool_size : int or array, optional
        Each row is then a pool of so many members, with a column of that name. ``nobs`` counts the
        pools, ``prevalence`` is a member's, and the status and the accuracy are a pool's.
    pool : array, optional
        Or a label for each member. Each row then has its pool's status and results.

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
    tests = name_tests(sensitivity, specificity, categories)
    grades = read_categories(categories, tests)
    prevalence = check_proportions(prevalence, PREVALENCE)
    rates = read_rates(sensitivity, specificity, cutoffs_of(tests, grades))
    if covariates is not None:
        covariates = as_frame(covariates)
    pools = read_pools(pool_size, pool)
    n_subjects = count_subjects({PREVALENCE: prevalence} | rates | pools, covariates, nobs)

    generator = np.random.default_rng(rng)
    mixture = stated_mixture(tests, grades, dependence)
    params = stated_params(mixture, rates)
    hierarchy = Hierarchy(pool_size=pools.get("pool_size"))
    if pool is not None:
        if verification is not None or any(rate.ndim for rate in rates.values()):
            raise DataError(
                "With pool= the pool is tested, and not its members. Give one accuracy for all, "
                "and no verification; or give pool_size=, for a row for each pool."
            )
        codes, _ = pd.factorize(pools["pool"])
        hierarchy = Hierarchy(pool=codes, pool_size=np.bincount(codes)[codes])
    diseased = generator.random(n_subjects) < hierarchy.of_pools(prevalence.ravel())
    results = mixture.draw_results(params, {}, diseased, generator)
    if hierarchy.pool is not None:
        first = _first_members(hierarchy.pool)
        diseased = diseased[first]
        results = results[first]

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
    for name, values in pools.items():
        _check_free_name(name, columns)
        columns[name] = np.broadcast_to(values, n_subjects).copy()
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

    pool = study.subjects.hierarchy.pool
    if pool is not None:
        first = _first_members(pool[kept_row])
        diseased = diseased[first]
        results = results[first]

    drawn = pd.DataFrame(results.astype(int), columns=study.tests)
    columns: dict[Any, Any] = dict(drawn.mask(drawn == MISSING).items())
    columns |= {test: grades.labels_of(drawn[test].array) for test, grades in study.grades.items()}
    for name, column in covariates.items():
        columns[name] = column.array[kept_row]
    columns[status] = diseased.astype(int)
    return pd.DataFrame(columns)
