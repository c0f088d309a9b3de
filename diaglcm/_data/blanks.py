"""Blank cells that were meant as a result, where only the positives were written down."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing, warn
from .._types import MISSING, NEGATIVE, POSITIVE, Array
from ..exceptions import DataError
from .coding import read_results
from .labels import is_blank
from .subjects import Subjects
from .table import Table

#: A test that was done on fewer subjects, as by one rater of many, may well give them one result.
FEWEST_TESTED = 10

#: The verified are chosen as likely cases, so for a reference the run has to be longer.
FEWEST_VERIFIED = 20

#: Blanks among negatives may be the positives if their share is in this range. Below it they are a
#: few lost samples where disease is rare, and above it the test was done on a chosen few.
PLAUSIBLE_POSITIVE_SHARE = (0.1, 0.75)

#: Where some row has no more positives than this, others can be expected to have none.
FEW_POSITIVES = 2


def warn_of_blank_results(
    subjects: Subjects,
    table: Table,
    tests: Sequence[str],
    codings: Mapping[str, Mapping[Any, int]],
    has_reference: bool,
) -> None:
    """Warn of tests that have blanks and only one result. ``subjects`` has every row offered."""
    if subjects.positives is not None:
        _warn_of_blank_counts(subjects, table, tests[0])
        return
    results = subjects.results
    has_gaps = results.min(axis=0) == MISSING
    with_gaps = np.flatnonzero(has_gaps).tolist()
    lone_results = {k: _lone_result(results[:, k]) for k in with_gaps}
    reference = len(tests) - 1 if has_reference else None
    tests_are_skipped = any(lone_results[k] is None for k in with_gaps if k != reference)

    suspects: dict[int, list[str]] = {POSITIVE: [], NEGATIVE: []}
    for k, result in lone_results.items():
        if result is None:
            continue
        n_marked = subjects.count(results[:, k] == result)
        n_blank = subjects.count(_is_blank_cell(table.column(tests[k])))
        if k == reference:
            is_long_run = n_marked >= FEWEST_VERIFIED
        else:
            is_long_run = n_marked >= FEWEST_TESTED or not tests_are_skipped
        if not is_long_run or not _could_be_results(result, n_marked, n_blank):
            continue
        if not _has_both_outside_subset(table, tests[k], codings[tests[k]]):
            suspects[result].append(tests[k])

    for result, names in suspects.items():
        if names:
            warn(_message(names, result, table.column(names[0])))


def _lone_result(results: Array) -> int | None:
    """The result that a column holds, if it does not hold both."""
    if results.max() > POSITIVE:  # it is graded
        return None
    found = [result for result in (POSITIVE, NEGATIVE) if (results == result).any()]
    return found[0] if len(found) == 1 else None


def _is_blank_cell(column: pd.Series) -> Array:
    """A cell that says "not done" is no blank: it leaves no doubt."""
    is_empty = column.isna().to_numpy()
    if column.dtype.kind in "biuf":
        return is_empty
    blank_texts = [value for value in column.dropna().unique() if is_blank(value)]
    return is_empty | column.isin(blank_texts).to_numpy(bool)


def _could_be_results(marked: int, n_marked: int, n_blank: int) -> bool:
    if n_blank == 0:
        return False
    if marked == POSITIVE:
        return True
    least, most = PLAUSIBLE_POSITIVE_SHARE
    return n_marked >= FEWEST_TESTED and least <= n_blank / (n_blank + n_marked) <= most


def _has_both_outside_subset(table: Table, test: str, coding: Mapping[Any, int]) -> bool:
    if table.positions is None:
        return False
    try:
        results, _ = read_results(Table(table.frame).column(test), test, coding)
    except DataError:  # the subset may be there to leave out what cannot be read
        return False
    return _lone_result(results) is None


def _message(names: Sequence[str], marked: int, column: pd.Series) -> str:
    words = {POSITIVE: "positive", NEGATIVE: "negative"}
    unmarked = NEGATIVE if marked == POSITIVE else POSITIVE
    if not column.isna().any():
        remedy = f"coding={{'': {unmarked}}}"
    elif column.dtype.kind in "iuf":
        remedy = f"df[{names[0]!r}].fillna({unmarked})"
    else:
        remedy = f"df[{names[0]!r}].astype(object).fillna({words[unmarked]!r})"
    which = f"Column {names[0]!r} holds" if len(names) == 1 else f"Columns {listing(names)} hold"
    return (
        f"{which} only {words[marked]} results and blanks, and a blank is read as not done. If a "
        f"blank means {words[unmarked]}, say so with {remedy}. If it does mean not done, writing "
        "'not done' in its place stops this warning."
    )


def _warn_of_blank_counts(subjects: Subjects, table: Table, test: str) -> None:
    """The same with ``trials=``: rows of tested subjects are blank, and no row says 0."""
    assert subjects.positives is not None and subjects.counts is not None
    is_dropped = np.isnan(subjects.positives) & (subjects.counts > 0)
    if not is_dropped.any() or not 0 < np.nanmin(subjects.positives) <= FEW_POSITIVES:
        return
    is_dropped &= _is_blank_cell(table.column(test))
    if is_dropped.any():
        warn(
            f"Column {test!r} is never 0, and is blank in {is_dropped.sum()} rows with subjects "
            f"tested, such as row {listing(table.index[is_dropped][:1])}. Those rows are left out. "
            f"If a blank means no positives, say so with df[{test!r}].fillna(0)."
        )
