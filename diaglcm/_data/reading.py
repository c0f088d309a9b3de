"""A user's table and options, validated and reduced to a `Study`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._combinations import refuse
from .._messages import listing
from .._types import MISSING, PREVALENCE, Array, Mask
from ..exceptions import DataError
from .blanks import warn_of_blank_results
from .coding import Coding, codings_by_test, read_results
from .columns import read_trials, read_weights, warn_of_unused_counts
from .covariates import (
    complete_rows,
    read_covariate,
    warn_of_missing_level,
    warn_of_twin_levels,
    warn_of_units,
)
from .design import Design
from .grades import Grades, cutoffs_of, read_categories, read_grades, without_unused
from .groups import check_groups, read_labels
from .model_frame import ModelFrame
from .predictors import Predictors, design_matrices
from .stated import kind_of_statement, read_accuracy
from .study import Study
from .subjects import Subjects
from .table import Table
from .totals import warn_of_totals
from .whitening import triangular_root

#: More columns of results than this are nearly always a table on its side.
MOST_TESTS = 1000

#: The rows that are left out, under the reason that the summary gives. No row has two reasons.
Exclusions: TypeAlias = dict[str, Mask]

NO_RESULT = "no test result"
ZERO_WEIGHT = "a sample weight of 0"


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
    coding: Coding | None = None,
    missing: str = "drop",
) -> Study:
    """Validate the data and the models' keywords of the same names.

    With ``reference_accuracy``, a (sensitivity, specificity), the last test is the reference.
    """
    table = frame.table
    tests = frame.tests

    # What the user says of the model.
    _check_tests(tests, table)
    codings = codings_by_test(coding, tests)
    grades = read_categories(categories, tests)
    has_reference = reference_accuracy is not None
    _check_graded(tests, grades, has_reference, sensitivity, specificity)
    stated, rate_formulas = read_accuracy(tests, sensitivity, specificity, reference_accuracy)
    predictors = Predictors(frame, rate_formulas)

    # Every row that was offered, and then those that can be used.
    subjects, readings = _read_offered_rows(frame, predictors, codings, grades, trials)
    if groups is not None:
        subjects.labels["group"] = read_labels(table, groups, "groups")
    exclusions = _incomplete_rows(subjects, missing)
    subjects = _with_weights(subjects, table, exclusions, freq_weights, sample_weights)
    exclusions |= _weightless_rows(subjects, exclusions)
    dropped = {
        reason: (int(is_excluded.sum()), subjects.count(is_excluded))
        for reason, is_excluded in exclusions.items()
    }
    offered = subjects
    subjects = _without_rows(offered, exclusions)
    n_missing = [subjects.count(column == MISSING) for column in subjects.results.T]
    _check_results_remain(subjects, tests, n_missing, exclusions)
    subjects, grades = _without_unused_grades(subjects, tests, grades)

    # What can be read, but may not have been meant.
    warn_of_blank_results(offered, table, tests, codings, has_reference)
    warn_of_totals(offered, table, _is_kept(offered, exclusions))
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
    subjects.matrices = design_matrices(designs, subjects)
    for name, column in subjects.columns.items():
        warn_of_missing_level(column, name)
        if name not in subjects.covariates or not predictors.recodes(name):
            warn_of_twin_levels(column, name)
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
        weight_columns=_column_names(trials, freq_weights, sample_weights),
        grades=grades,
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
    return replace(subjects, results=results), used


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


def _incomplete_rows(subjects: Subjects, missing: str) -> Exclusions:
    """The rows that have no result at all, and of the others those that lack a covariate."""
    if missing not in ("drop", "raise"):
        raise DataError(f"missing is {missing!r}. Give 'drop' or 'raise'.")
    is_tested = subjects.results.max(axis=1) != MISSING
    gaps = {}
    for name, column in subjects.columns.items():
        is_gap = is_tested & column.isna().to_numpy()
        if not is_gap.any():
            continue
        if missing == "raise" or is_gap[is_tested].all():
            raise DataError(
                f"Column {name!r} is missing in {is_gap.sum()} of {is_tested.sum()} rows, such as "
                f"row {listing(subjects.index[is_gap][:1])}. Fill it in, take it out of the "
                "model, or leave those rows out with missing='drop'."
            )
        gaps[name] = is_gap

    exclusions = {}
    if not is_tested.all():
        exclusions[NO_RESULT] = ~is_tested
    if gaps:
        exclusions[f"missing {' or '.join(gaps)}"] = np.logical_or.reduce(list(gaps.values()))
    return exclusions


def _is_kept(subjects: Subjects, exclusions: Exclusions) -> Mask:
    is_kept = np.ones(len(subjects.results), dtype=bool)
    for is_excluded in exclusions.values():
        is_kept &= ~is_excluded
    return is_kept


def _with_weights(
    subjects: Subjects, table: Table, exclusions: Exclusions, freq_weights: Any, sample_weights: Any
) -> Subjects:
    """The same rows with their counts and survey weights. An excluded row needs neither."""
    counts = subjects.counts
    positives = subjects.positives
    if counts is None and freq_weights is None and sample_weights is None:
        warn_of_unused_counts(table, subjects.results, subjects.columns)
        return subjects

    is_kept = _is_kept(subjects, exclusions)
    if freq_weights is not None:
        repeats = read_weights(table, freq_weights, "freq_weights", is_kept, whole=True)
        counts = repeats if counts is None else counts * repeats
        positives = None if positives is None else positives * repeats
    if sample_weights is not None:
        sample_weights = read_weights(table, sample_weights, "sample_weights", is_kept, whole=False)
    return replace(subjects, counts=counts, positives=positives, sample_weights=sample_weights)


def _weightless_rows(subjects: Subjects, exclusions: Exclusions) -> Exclusions:
    """Of the rows that are not yet excluded, those with a survey weight of 0."""
    if subjects.sample_weights is None:
        return {}
    is_weightless = _is_kept(subjects, exclusions) & (subjects.sample_weights == 0)
    return {ZERO_WEIGHT: is_weightless} if is_weightless.any() else {}


def _without_rows(subjects: Subjects, exclusions: Exclusions) -> Subjects:
    """The rows that remain, with covariates that share no memory with the user's frame."""
    kept = np.flatnonzero(_is_kept(subjects, exclusions)) if exclusions else None
    covariates = {name: complete_rows(column, kept) for name, column in subjects.covariates.items()}
    labels = {
        role: complete_rows(column, kept).rename(column.name)
        for role, column in subjects.labels.items()
    }
    if kept is None:
        return replace(subjects, covariates=covariates, labels=labels)
    return replace(
        subjects,
        results=np.asfortranarray(subjects.results[kept]),
        covariates=covariates,
        labels=labels,
        counts=_take(subjects.counts, kept),
        positives=_take(subjects.positives, kept),
        sample_weights=_take(subjects.sample_weights, kept),
        kept=kept,
    )


def _take(values: Array | None, rows: Array) -> Array | None:
    return None if values is None else values[rows]


def _check_results_remain(
    subjects: Subjects, tests: Sequence[str], n_missing: Sequence[int], exclusions: Exclusions
) -> None:
    """Refuse a study with no subjects, or with a test that none of them had."""
    nobs = subjects.count()
    nobody_was_tested = NO_RESULT in exclusions and exclusions[NO_RESULT].all()
    if nobs == 0 and not nobody_was_tested:
        raise DataError("The data are empty: no subjects are left. Check counts and covariates.")
    for test, n_without_result in zip(tests, n_missing, strict=True):
        if n_without_result == nobs:
            raise DataError(
                f"The test {test!r} has no results in the rows that can be used. Check the "
                "column and its coding, or leave the test out."
            )


def _count_positives(subjects: Subjects) -> float:
    """The positives of a lone test. With survey weights w, n * sum(w * positives) / sum(w * n)."""
    tested = np.ones(len(subjects.results)) if subjects.counts is None else subjects.counts
    positives = subjects.positives
    if positives is None:
        positives = tested * subjects.results[:, 0]
    if subjects.sample_weights is None:
        return float(positives.sum())
    share = (positives @ subjects.sample_weights) / (tested @ subjects.sample_weights)
    return float(share * subjects.count())
