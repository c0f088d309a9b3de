"""From the arguments of ``prevalence()`` to estimands: overall, by level, or group by group."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._components.mixture import Mixture
from .._data.covariates import read_covariate
from .._data.groups import divide_alike
from .._data.labels import level_key
from .._data.levels import Levels, Lookup, read_levels, warn_of_unmodelled
from .._data.new_data import new_table, read_population
from .._data.rows import distinct_rows
from .._data.study import Study
from .._data.table import Table
from .._jet import Jet
from .._likelihood.problem import Problem
from .._messages import listing, warn
from .._types import PREVALENCE, Array
from ..exceptions import DataError
from . import curves, overall
from .estimands import Estimands, Query
from .own_effects import NO_GROUP, GroupPrevalences
from .population import NOBODY, Population
from .prediction import sample_of


class Prevalences(NamedTuple):
    index: pd.Index
    parts: list[tuple[Array, Estimands]]  #: positions in ``index``, and their estimands


class _People(NamedTuple):
    """The rows to average over: the study's kept rows, or those of a population."""

    design: Array  #: whitened; without a formula it has no columns
    sizes: Array
    group: Array | None  #: as in `GroupPrevalences`, if the rows name groups
    covariates: Mapping[str, pd.Series]  #: those of the prevalence
    lookup: Lookup
    is_sample: bool


def _own_columns(study: Study) -> list[str]:
    return study.designs[PREVALENCE].columns if PREVALENCE in study.designs else []


def _sample(study: Study) -> _People:
    subjects = study.subjects
    sizes = study.totals_by_kept_row(np.ones(len(study.rows)))
    design = np.empty((len(sizes), 0))
    if PREVALENCE in study.designs:
        design = study.whiten({PREVALENCE: subjects.matrices[PREVALENCE]})[PREVALENCE]
    covariates = {name: subjects.covariates[name] for name in _own_columns(study)}
    return _People(design, sizes, subjects.hierarchy.group, covariates, subjects.lookup, True)


def _groups_named(study: Study, table: Table) -> Array | None:
    """The sampled groups keep their numbers, and any others follow."""
    name = study.group_column
    if name is None or name not in table.names:
        return None
    positions, labels = pd.factorize(read_covariate(table.column(name), name, as_factor=True))
    sampled = study.subjects.coded["group"].labels
    numbers = {level_key(label): number for number, label in enumerate(sampled)}
    keys = [level_key(label) for label in labels]
    as_text = {str(key).strip().casefold() for key in numbers}
    twins = [key for key in keys if key not in numbers and str(key).strip().casefold() in as_text]
    if twins:
        warn(
            f"The population's {name!r} holds {listing(twins)}, which differs from a sampled group "
            "only in its type, case or spaces, and counts as one that was not sampled. Write it as "
            "in the study's data."
        )
    codes = [numbers.setdefault(key, len(numbers)) for key in keys]
    return np.array([*codes, NO_GROUP])[positions]


def _population(study: Study, population: Any, weights: Any) -> _People:
    table = new_table(study, population)
    designs, sizes, rows = read_population(study, table, weights)
    group = _groups_named(study, table)

    def lookup(given: Any, argument: str) -> tuple[pd.Series, str]:
        column, label = table.lookup(given, argument)
        return column.iloc[rows], label

    covariates = {name: table.column(name).iloc[rows] for name in _own_columns(study)}
    design = designs.get(PREVALENCE, np.empty((len(rows), 0)))
    return _People(design, sizes, None if group is None else group[rows], covariates, lookup, False)


def at_covariates(mixture: Mixture, design: Array) -> Estimands:
    """The prevalence at each line of a whitened design."""
    points = curves.Points(mixture, len(design), {PREVALENCE: design}, None, NOBODY)
    return curves.curve(points, PREVALENCE, mixture.tests[0])


def median_group(problem: Problem) -> Estimands:
    """The mean prevalence over the study's subjects, if their groups' effects were all 0."""
    mixture = problem.mixture
    is_kept = mixture.is_coefficient  # of what the prevalence depends on, all but the sd
    mean = overall.prevalence(mixture, sample_of(problem))

    def function(query: Query) -> Jet:
        at_median = mean.function(query._replace(theta=query.theta * is_kept))
        return at_median.through(np.diag(is_kept))

    return replace(mean, function=function)


def _averages(mixture: Mixture, people: _People, level: Array) -> Iterator[tuple[Array, Estimands]]:
    """Levels whose subjects all have the same covariates are points of one curve."""
    n_levels = level.max() + 1
    if PREVALENCE not in mixture.regressions:
        yield np.arange(n_levels), overall.prevalence(mixture, NOBODY)[np.zeros(n_levels, int)]
        return
    used = np.flatnonzero(level >= 0)
    cell, examples = distinct_rows([people.design[used]], within=level[used])
    sizes = np.bincount(cell, people.sizes[used])
    design = people.design[used[examples]]
    edges = np.searchsorted(level[used[examples]], np.arange(n_levels + 1))
    is_point = np.diff(edges) == 1
    if is_point.any():
        yield np.flatnonzero(is_point), at_covariates(mixture, design[edges[:-1][is_point]])
    for number in np.flatnonzero(~is_point):
        own = slice(edges[number], edges[number + 1])
        over = Population.fixed({PREVALENCE: design[own]}, sizes[own] / sizes[own].sum())
        if people.is_sample:
            over = replace(over, is_sample=True, members=level == number)
        yield np.array([number]), overall.prevalence(mixture, over)


def _with_own_effects(problem: Problem, people: _People, level: Array) -> Estimands:
    assert people.group is not None
    used = np.flatnonzero(level >= 0)
    group = people.group[used]
    keys = level[used] * (group.max() + 2) + group - NO_GROUP
    _, within = np.unique(keys, return_inverse=True)
    cell, examples = distinct_rows([people.design[used]], within=within)
    sizes = np.bincount(cell, people.sizes[used])
    rows = used[examples]
    shares = sizes / np.bincount(level[rows], sizes)[level[rows]]
    arrays = (people.design[rows], people.group[rows], level[rows], shares)
    return GroupPrevalences(problem.likelihood, *arrays).estimands()


def _names_sampled_group(study: Study, people: _People) -> bool:
    if people.is_sample or people.group is None:
        return False
    named = people.group[people.sizes > 0]
    return bool(((named != NO_GROUP) & (named < study.n_groups)).any())


def _overall(problem: Problem, people: _People) -> Estimands:
    if _names_sampled_group(problem.study, people):
        return _with_own_effects(problem, people, np.where(people.sizes > 0, 0, -1))
    over = Population.fixed({PREVALENCE: people.design}, people.sizes / people.sizes.sum())
    return overall.prevalence(problem.mixture, over)


def _is_by_group(study: Study, people: _People, levels: Levels) -> bool:
    """Whether one of the columns is the groups, by its name or else by what it holds."""
    if people.group is None:
        return False
    if study.group_column in levels.columns:
        return True
    used = levels.codes >= 0
    columns = (pd.factorize(column[used])[0] for column in levels.columns.values())
    return people.is_sample and any(divide_alike(each, people.group[used]) for each in columns)


def _by_level(problem: Problem, people: _People, by: Any) -> Prevalences:
    study = problem.study
    levels = read_levels(by, people.lookup, people.sizes > 0)
    uses_own_effects = _is_by_group(study, people, levels) or _names_sampled_group(study, people)
    _warn_of_unmodelled(study, people, levels, uses_own_effects)
    if uses_own_effects:
        parts = [(np.arange(len(levels.index)), _with_own_effects(problem, people, levels.codes))]
    else:
        parts = list(_averages(problem.mixture, people, levels.codes))
    return Prevalences(levels.index, parts)


def _warn_of_unmodelled(
    study: Study, people: _People, levels: Levels, uses_own_effects: bool
) -> None:
    covariates = dict(people.covariates)
    factors = study.designs[PREVALENCE].factor_columns if covariates else []
    if uses_own_effects:  # then a region that is made of groups differs through theirs
        covariates[str(study.group_column)] = pd.Series(people.group)
        factors = [*factors, str(study.group_column)]
    warn_of_unmodelled(levels, covariates, factors)


def prevalences(problem: Problem, population: Any, weights: Any, by: Any) -> Prevalences:
    """The arguments are those of the results' method."""
    study = problem.study
    if population is None and weights is not None:
        raise DataError(
            "weights= weighs the rows of population=, which was not given. For survey weights "
            "use the model's sample_weights=."
        )
    if population is None and by is None:
        estimand = overall.prevalence(problem.mixture, sample_of(problem))
        return Prevalences(pd.Index([PREVALENCE]), [(np.zeros(1, int), estimand)])
    people = _sample(study) if population is None else _population(study, population, weights)
    if by is None:
        return Prevalences(pd.Index([PREVALENCE]), [(np.zeros(1, int), _overall(problem, people))])
    return _by_level(problem, people, by)
