"""A user's table and options, validated and reduced to a `Study`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._combinations import refuse
from .._types import MISSING, PREVALENCE
from ..exceptions import DataError
from .blanks import warn_of_blank_results
from .coding import Coding, codings_by_test, read_results
from .columns import read_trials, read_weights, warn_of_unused_counts
from .covariates import (
    read_covariate,
    warn_of_missing_level,
    warn_of_twin_levels,
    warn_of_units,
)
from .design import Design
from .exclusions import (
    Exclusions,
    check_results_remain,
    incomplete_rows,
    kept_rows,
    warn_of_selective_drops,
    weightless_rows,
    without_rows,
)
from .grades import Grades, check_coding, cutoffs_of, read_categories, read_grades, without_unused
from .groups import check_groups, read_labels
from .limits import MOST_TESTS
from .model_frame import ModelFrame
from .pools import (
    check_weights_by_pool,
    read_pool_sizes,
    read_pools,
    unpooled_if_single,
    warn_of_pools_as_trials,
    with_whole_pools,
)
from .predictors import Predictors, design_matrices
from .selection import PROBABILITY, parse_selection, read_selection
from .stated import kind_of_statement, read_accuracy
from .study import Study
from .subjects import Subjects
from .table import Table
from .totals import warn_of_totals
from .whitening import triangular_root


def read_study(
    frame: ModelFrame,
    *,
    sensitivity: Any = None,
    specificity: Any = None,
    reference_accuracy: tuple[Any, Any] | None = None,
    freq_weights: Any = None,
    trials: Any = None,
    sample_weights: Any = None,
    groups: Any = None,
    categories: Any = None,
    pool: Any = None,
    pool_size: Any = None,
    selection: Mapping[str, Any] | None = None,
    coding: Coding | None = None,
    missing: str = "drop",
) -> Study:
    """Validate the data and the models' keywords of the same names.

    With ``reference_accuracy``, a (sensitivity, specificity), the last test is the reference.
    ``selection`` holds the keywords on who was verified.
    """
    table = frame.table
    tests = frame.tests

    # What the user says of the model.
    _check_tests(tests, table)
    codings = codings_by_test(coding, tests)
    grades = read_categories(categories, tests)
    check_coding(coding, grades, len(tests))
    has_reference = reference_accuracy is not None
    _check_graded(tests, grades, has_reference, sensitivity, specificity)
    stated, rate_formulas = read_accuracy(tests, sensitivity, specificity, reference_accuracy)
    selection = selection or {}
    of_selection = parse_selection(frame, selection)
    predictors = Predictors(frame, rate_formulas, of_selection.values())

    # Every row that was offered, and then those that can be used.
    subjects, readings = _read_offered_rows(frame, predictors, codings, grades, trials)
    if groups is not None:
        subjects.labels["group"] = read_labels(table, groups, "groups")
    if pool is not None:
        subjects.labels["pool"] = read_pools(table, pool, subjects.results[:, 0], tests[0])
    exclusions = incomplete_rows(subjects, missing)
    if pool is not None:
        exclusions = with_whole_pools(exclusions, subjects.labels["pool"])
    if pool_size is not None:
        is_used = kept_rows(subjects, exclusions) & subjects.is_somebody
        subjects.pool_sizes = read_pool_sizes(table, pool_size, is_used)
    subjects = _with_weights(subjects, table, exclusions, freq_weights, sample_weights)
    check_weights_by_pool(subjects, kept_rows(subjects, exclusions))
    exclusions |= weightless_rows(subjects, exclusions)
    dropped = {
        reason: (int(is_excluded.sum()), subjects.count(is_excluded))
        for reason, is_excluded in exclusions.items()
    }
    offered = subjects
    subjects = without_rows(offered, exclusions)
    n_missing = [subjects.count(column == MISSING) for column in subjects.results.T]
    check_results_remain(subjects, tests, n_missing, exclusions)
    warn_of_pools_as_trials(subjects, tests[0])
    subjects = unpooled_if_single(subjects)
    subjects, grades = _without_unused_grades(subjects, tests, grades)

    # What can be read, but may not have been meant.
    warn_of_blank_results(offered, table, tests, codings, has_reference)
    if has_reference:
        warn_of_selective_drops(offered, exclusions, tests[-1])
    warn_of_totals(offered, table, kept_rows(offered, exclusions))
    for name, column in subjects.covariates.items():
        if name not in predictors.label_columns:
            warn_of_units(column, name)

    # The designs, coded from the subjects who remain.
    are_repeats = freq_weights is not None and trials is None
    designs = predictors.learn(subjects.covariates, subjects.counts, are_repeats=are_repeats)
    group_column = None if groups is None else str(subjects.labels["group"].name)
    if group_column is not None:
        designs.setdefault(PREVALENCE, Design.of_intercept())
        check_groups(group_column, subjects.coded["group"], designs[PREVALENCE].factor_columns)
        subjects.check_whole(subjects.coded["group"].codes, repr(group_column), "groups")
    subjects.matrices = design_matrices(designs, subjects)
    pool_column = subjects.labels["pool"].name if "pool" in subjects.labels else None
    for name, column in subjects.columns.items():
        if name == pool_column:
            continue
        warn_of_missing_level(column, name)
        if name not in subjects.covariates or not predictors.recodes(name):
            warn_of_twin_levels(column, name)
    stated_selection = read_selection(
        subjects, tests[:-1], grades, of_selection, selection.get(PROBABILITY)
    )
    rows = subjects.distinct_rows()
    roots = {name: triangular_root(rows.designs[name], rows.weights_of(name)) for name in designs}

    study = Study(
        tests=tests,
        has_reference=has_reference,
        stated=stated,
        designs=designs,
        roots=roots,
        codings=codings,
        label_columns=predictors.label_columns,
        nobs=subjects.count(),
        dropped=dropped,
        n_missing=n_missing,
        readings=readings,
        is_weighted=sample_weights is not None,
        n_positive=_count_positives(subjects) if len(tests) == 1 else 0.0,
        data=subjects,
        weight_columns=_column_names(trials, freq_weights, sample_weights, pool_size),
        n_members=_count_members(subjects),
        grades=grades,
        selection=stated_selection,
        group_column=group_column,
        n_groups=0 if groups is None else len(subjects.coded["group"].labels),
    )
    study.rows = study.whiten_rows(rows)  # saves collapsing them a second time
    return study


def _column_names(*arguments: Any) -> list[str]:
    """The names of the arguments that are columns, given by name or as a named Series."""
    names = [
        given if isinstance(given, str) else getattr(given, "name", None) for given in arguments
    ]
    return list(dict.fromkeys(str(name) for name in names if isinstance(name, str) and name))


def _check_named_once(tests: Sequence[str]) -> None:
    for name, times_named in Counter(tests).items():
        if times_named > 1:
            raise DataError(f"The test {name!r} is named twice. Name each test once.")


def _check_tests(tests: Sequence[str], table: Table) -> None:
    _check_named_once(tests)
    if not 1 <= len(tests) <= MOST_TESTS:
        raise DataError(
            f"There are {len(tests)} tests; give between 1 and {MOST_TESTS}. Subjects go in "
            "rows and tests in columns."
        )
    if len(table) == 0:
        raise DataError("The data are empty: they have no rows. Check the frame and any subset.")


def _check_graded(
    tests: Sequence[str], grades: Mapping[str, Grades], has_reference: bool, *accuracy: Any
) -> None:
    """Refuse a graded reference, and anything that ``accuracy`` states of a graded test."""
    cutoffs = cutoffs_of(tests, grades)
    _check_named_once([cutoff.name for cutoff in cutoffs])
    if has_reference and cutoffs[-1].graded:
        refuse("graded test", "reference", test=repr(tests[-1]))
    for cutoff, given in product(cutoffs, accuracy):
        if cutoff.graded is None:
            continue
        if isinstance(given, Mapping | pd.Series):
            by_name = {str(name): value for name, value in given.items()}
            given = by_name.get(cutoff.graded, by_name.get(cutoff.name))
        if given is not None:
            refuse("graded test", kind_of_statement(given), test=repr(cutoff.graded))


def _without_unused_grades(
    subjects: Subjects, tests: Sequence[str], grades: Mapping[str, Grades]
) -> tuple[Subjects, dict[str, Grades]]:
    used = dict(grades)
    results = subjects.results
    for column, test in enumerate(tests):
        if test in grades and grades[test].is_graded:
            own = subjects.results[:, column]
            codes, used[test] = without_unused(own[subjects.is_somebody], grades[test], test)
            results = results.copy(order="F") if results is subjects.results else results
            results[:, column] = codes[own]
    return subjects if results is subjects.results else replace(subjects, results=results), used


def _read_offered_rows(
    frame: ModelFrame,
    predictors: Predictors,
    codings: Mapping[str, Mapping[Any, int]],
    grades: Mapping[str, Grades],
    trials: Any,
) -> tuple[Subjects, dict[str, str]]:
    """The results and covariates of every row, and how each test's labels were read."""
    table = frame.table
    results = np.empty((len(table), len(frame.tests)), dtype=np.int8, order="F")
    readings = {}
    positives = None
    tested = None
    if trials is None:
        for k, test in enumerate(frame.tests):
            if test in grades:
                results[:, k] = read_grades(table.column(test), test, grades[test], codings[test])
                continue
            if_counts = _advice_on_counts(frame, test)
            results[:, k], reading = read_results(
                table.column(test), test, codings[test], if_counts
            )
            if reading:
                readings[test] = reading
    else:
        positives, tested = read_trials(table, frame.tests[0], trials)
        results[:, 0] = np.where(np.isnan(positives), MISSING, positives > 0)

    label_columns = predictors.label_columns
    covariates = {
        name: read_covariate(table.column(name), name, as_factor=name in label_columns)
        for name in predictors.columns
    }
    subjects = Subjects(
        results=results,
        matrices={},
        covariates=covariates,
        counts=tested,
        positives=positives,
        sample_weights=None,
        index=table.index,
        kept=None,
        table=table,
    )
    return subjects, readings


def _advice_on_counts(frame: ModelFrame, test: str) -> str:
    """What to do if the column of a test turns out to count subjects."""
    of_positives = "If it counts positives, give PrevalenceEstimator the numbers tested as trials=."
    if len(frame.tests) == 1:
        return of_positives
    weights = f"df[{test!r}]" if frame.is_from_arrays else repr(test)
    return (
        "If it counts the subjects of each row, take it out of the tests and pass "
        f"freq_weights={weights}. {of_positives}"
    )


def _with_weights(
    subjects: Subjects, table: Table, exclusions: Exclusions, freq_weights: Any, sample_weights: Any
) -> Subjects:
    """The same rows with their counts and survey weights. An excluded row needs neither."""
    counts = subjects.counts
    positives = subjects.positives
    if counts is None and freq_weights is None and sample_weights is None:
        warn_of_unused_counts(table, subjects.results, subjects.columns)
        return subjects

    is_kept = kept_rows(subjects, exclusions)
    if freq_weights is not None:
        repeats = read_weights(table, freq_weights, "freq_weights", is_kept, whole=True)
        counts = repeats if counts is None else counts * repeats
        positives = None if positives is None else positives * repeats
    if sample_weights is not None:
        sample_weights = read_weights(table, sample_weights, "sample_weights", is_kept, whole=False)
    return replace(subjects, counts=counts, positives=positives, sample_weights=sample_weights)


def _count_members(subjects: Subjects) -> int:
    """Those of all the pools, or 0 if there are none."""
    if subjects.hierarchy.pool_size is None:
        return 0
    counts = np.ones(len(subjects.results)) if subjects.counts is None else subjects.counts
    return int(counts.sum() if subjects.pool_sizes is None else counts @ subjects.pool_sizes)


def _count_positives(subjects: Subjects) -> float:
    """The positives of a lone test. With survey weights w, n * sum(w * positives) / sum(w * n)."""
    tested = np.ones(len(subjects.results)) if subjects.counts is None else subjects.counts
    _, pool, pool_size = subjects.hierarchy
    if pool is not None and pool_size is not None:  # each member is a share of a pool
        tested = tested / pool_size
    positives = subjects.positives
    if positives is None:
        positives = tested * subjects.results[:, 0]
    if subjects.sample_weights is None:
        return float(positives.sum().round())
    share = (positives @ subjects.sample_weights) / (tested @ subjects.sample_weights)
    return float(share * subjects.count())
