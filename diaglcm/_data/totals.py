"""Rows of totals in a table of counts, which would count every subject twice."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._messages import listing, warn
from .._types import Array, Mask
from .columns import MOST_ROWS_OF_COUNTS
from .labels import as_text, is_total
from .rows import distinct_results
from .subjects import Subjects
from .table import Table

#: One row is often the sum of two others by chance, and seldom that of three.
FEWEST_PARTS = 3

#: Rows that are called totals need only be the sum of two.
_FEWEST_PARTS_IF_LABELLED = 2

#: Among fewer subjects than this, even that happens by chance: 0/1, 0/1, 0/2 and 0/4.
FEWEST_SUBJECTS = 10


class _Cells(NamedTuple):
    """The table as counts of subjects who share a row and a pattern of results. Each is (n,)."""

    row: Array
    pattern: Array
    size: Array


class _Candidate(NamedTuple):
    """Rows that may be the total of the rest."""

    rows: Array
    n_parts: int  #: how many rows, or groups of rows, they would be the total of


def warn_of_totals(subjects: Subjects, table: Table, is_kept: Mask) -> None:
    """Warn if rows that are fitted hold, for every pattern of results, as many as all the rest.

    ``subjects`` has every row that was offered. The total may or may not cover the dropped ones.
    """
    if subjects.counts is None or len(table) < FEWEST_PARTS:
        return
    if subjects.positives is None and len(table) > MOST_ROWS_OF_COUNTS:
        return
    scopes = [is_kept] if is_kept.all() else [is_kept, np.ones_like(is_kept)]
    for is_summed in scopes:
        rows = _find_totals(subjects, table, is_summed)
        if rows is not None and is_kept[rows].any():
            warn(_message(subjects, table, rows))
            return


def _find_totals(subjects: Subjects, table: Table, is_summed: Mask) -> Array | None:
    """The positions of the rows of totals, if any. They must hold half of all the subjects.

    That is enough if they are labelled as totals. If not, each result has to add up as well.
    """
    assert subjects.counts is not None
    counts = np.where(is_summed & (subjects.counts > 0), subjects.counts, 0)
    half = counts.sum() / 2
    may_have_labels = len(table) <= MOST_ROWS_OF_COUNTS
    if not half.is_integer() or not (may_have_labels or counts.max() == half):
        return None

    cells = _cells(subjects, counts)
    candidates = [_largest_rows(cells, counts, has_trials=subjects.positives is not None)]
    if may_have_labels:
        candidates += _rows_of_one_label(table, counts)
    for rows, n_parts in candidates:
        if counts[rows].sum() != half or n_parts < _FEWEST_PARTS_IF_LABELLED:
            continue
        is_beyond_chance = n_parts >= FEWEST_PARTS and half >= FEWEST_SUBJECTS
        if is_beyond_chance and _equal_the_rest(cells, rows):
            return rows
        if _are_called_totals(table, rows):
            return rows
    largest_row = counts.argmax(keepdims=True)
    if counts.max() == half and _are_called_totals(table, largest_row):
        return largest_row
    return None


def _cells(subjects: Subjects, counts: Array) -> _Cells:
    rows = np.arange(len(counts))
    if subjects.positives is None:
        patterns, _ = distinct_results(subjects.results)
        return _Cells(rows, patterns, counts)
    positives = np.where(counts > 0, np.nan_to_num(subjects.positives), 0)
    patterns = np.repeat([1, 0], len(rows))
    return _Cells(np.tile(rows, 2), patterns, np.concatenate([positives, counts - positives]))


def _equal_the_rest(cells: _Cells, rows: Array) -> bool:
    signs = np.where(np.isin(cells.row, rows), 1, -1)
    return not np.bincount(cells.pattern, signs * cells.size).any()


def _largest_rows(cells: _Cells, counts: Array, has_trials: bool) -> _Candidate:
    """With trials the largest row, and otherwise the largest of each pattern."""
    if has_trials:
        return _Candidate(counts.argmax(keepdims=True), int(np.count_nonzero(counts)) - 1)
    largest_first = np.argsort(-counts, kind="stable")
    _, first_of_pattern = np.unique(cells.pattern[largest_first], return_index=True)
    rows = np.sort(largest_first[first_of_pattern])
    most_rows_of_a_pattern = np.bincount(cells.pattern, counts > 0).max()
    return _Candidate(rows[counts[rows] > 0], int(most_rows_of_a_pattern) - 1)


def _label_columns(table: Table) -> Iterator[pd.Series | pd.Index]:
    """The columns of text, and the levels of the index that are text."""
    for position, dtype in enumerate(table.frame.dtypes):
        if dtype.kind in "OU":
            yield table.chosen_rows(table.frame.iloc[:, position])
    for level in range(table.index.nlevels):
        labels = table.index.get_level_values(level)
        if labels.dtype.kind in "OU":
            yield labels


def _rows_of_one_label(table: Table, counts: Array) -> Iterator[_Candidate]:
    """The rows of a label that holds half the subjects, such as a "Total" for each year."""
    for column in _label_columns(table):
        codes, _ = pd.factorize(as_text(column), use_na_sentinel=False)
        sizes = np.bincount(codes, counts)
        for code in np.flatnonzero(sizes == counts.sum() / 2):
            yield _Candidate(np.flatnonzero(codes == code), int(np.count_nonzero(sizes)) - 1)


def _are_called_totals(table: Table, rows: Array) -> bool:
    """A column that says "all" in every row marks none of them."""
    return any(
        all(map(is_total, column.take(rows))) and not all(map(is_total, column))
        for column in _label_columns(table)
    )


def _message(subjects: Subjects, table: Table, rows: Array) -> str:
    assert subjects.counts is not None
    counted = f"{np.nansum(subjects.counts[rows]):.0f} subjects"
    if subjects.positives is not None:
        counted = f"{np.nansum(subjects.positives[rows]):.0f} positive of {counted}"
    which = listing(table.index[rows])
    for column in _label_columns(table):
        labels = as_text(column.take(rows).dropna()).unique()
        if isinstance(column, pd.Series) and len(labels) == 1:
            which += f" ({column.name} {labels[0]!r})"
            break
    if len(rows) == 1:
        return (
            f"Row {which} has {counted}, the sum of all the other rows. If it is a row of totals, "
            "everyone is counted twice and the intervals are too short: drop it."
        )
    return (
        f"Rows {which} have {counted}, the sum of all the other rows. If they are rows of totals, "
        "everyone is counted twice and the intervals are too short: drop them."
    )
