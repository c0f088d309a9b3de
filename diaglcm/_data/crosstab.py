"""A table of a test against a reference, as `PartialVerificationModel.from_counts` takes it.

Plain counts are in the order of `RESULTS`. pandas sorts a crosstab the other way round, so counts
that have labels are read by them.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._messages import listing, tidy, warn
from .._types import MISSING, NEGATIVE, POSITIVE, Array
from ..exceptions import DataError
from .coding import Coding, codes_of, codings_by_test, spelling_of
from .columns import read_count
from .labels import is_total
from .unreadable import remedy_for_labels

TESTS = ("test", "reference")
RESULTS = (POSITIVE, NEGATIVE, MISSING)

#: What people head the columns of such a table with, besides the labels of results.
_HEADINGS = {
    **dict.fromkeys(["diseased", "disease", "cases", "tp", "fn", "d+", "t+"], POSITIVE),
    **dict.fromkeys(["healthy", "non diseased", "no disease", "fp", "tn", "d-", "t-"], NEGATIVE),
    **dict.fromkeys(["unverified", "not verified", "unknown"], MISSING),
}
_NAME_OF_TEST = re.compile(r"^(reference|ref|gold|test) ?(?=pos|neg|[+-]$)")


def has_labels(counts: Any) -> bool:
    """Whether counts are to be read by their labels, not by their order."""
    if isinstance(counts, pd.Series):
        return _are_labels(counts.index)
    return isinstance(counts, pd.DataFrame | Mapping)


def _are_labels(index: pd.Index) -> bool:
    """Unnamed whole numbers are only positions."""
    if index.name is not None or not types.is_numeric_dtype(index) or types.is_bool_dtype(index):
        return True
    return types.is_float_dtype(index) and bool(index.dropna().isin([0, 1]).all())


def _is_from_value_counts(row: Any) -> bool:
    """Of results with no name, ``value_counts()`` leaves the index unnamed, commonest first."""
    if not isinstance(row, pd.Series) or row.name != "count" or has_labels(row):
        return False
    return not isinstance(row.index, pd.RangeIndex) and bool(row.index.isin([0, 1]).all())


def read_crosstab(
    test_positive: Any, test_negative: Any, coding: Coding | None
) -> tuple[dict[str, Array], Array]:
    """The columns "test" and "reference" with a row for each cell, and the cells' counts."""
    codings = codings_by_test(coding, TESTS)
    if test_negative is None:
        counts = _read_whole_table(test_positive, codings)
    else:
        rows = {"test_positive": test_positive, "test_negative": test_negative}
        if all(map(_is_from_value_counts, rows.values())):
            rows = {name: row.rename_axis("reference") for name, row in rows.items()}
        counts = _read_rows(rows, codings["reference"])
        _warn_if_swapped(test_positive, test_negative, codings["test"])
    values = [1, 0, np.nan]
    n_rows = len(counts)
    cells = {"test": np.repeat(values[:n_rows], 3), "reference": np.tile(values, n_rows)}
    return cells, counts.ravel()


def _read_whole_table(table: Any, codings: Mapping[str, Mapping[Any, int]]) -> Array:
    """(2, 3), or (3, 3) if some subjects had the reference alone."""
    is_labelled_frame = isinstance(table, pd.DataFrame) and all(map(_are_labels, table.axes))
    if not is_labelled_frame:
        raise DataError(
            "test_negative is missing. Give the counts of the test-positives and those of the "
            "test-negatives, or one labelled table: pd.crosstab(test, reference, dropna=False)."
        )
    results = _results_of(table.index, codings["test"])
    if _ends_in_margin([column for _, column in table.items()], results):
        table = table.iloc[:-1]
        results = results[:-1]
    if None in results:
        raise _unread_labels("The table's index", table.index, results)

    rows = {f"Row {listing([label])} of the table": row for label, row in table.iterrows()}
    if len(rows) < len(table):
        raise DataError(f"The table's index is {listing(table.index)}. Give each result one row.")
    counts = np.zeros((len(RESULTS), len(RESULTS)))
    counts_by_row = _read_rows(rows, codings["reference"], may_use_order=False)
    for result, row in zip(results, counts_by_row, strict=True):
        counts[RESULTS.index(result)] += row
    return counts if counts[-1].any() else counts[:-1]


def _read_rows(
    rows: Mapping[str, Any], coding: Mapping[Any, int], may_use_order: bool = True
) -> Array:
    """(n_rows, 3), from rows of counts by what to call them in a message."""
    labelled = {
        name: pd.Series(row) for name, row in rows.items() if has_labels(row) and np.ndim(row) < 2
    }
    counts = []
    for name, row in rows.items():
        if name not in labelled:
            counts.append(_read_in_order(row, name))
            continue
        row = labelled[name]
        _check_orientation(row, name)
        results = _results_of(row.index, coding)
        if _ends_in_margin(list(labelled.values()), results):
            row = row.iloc[:-1]
            results = results[:-1]
        if None not in results:
            counts.append(_read_by_label(row, name, results))
        elif may_use_order and _order_agrees(row, results):
            _warn_of_order(row, name, results)
            counts.append(_read_in_order(row, name))
        else:
            raise _unread_labels(name, row.index, results)
    return np.array(counts)


def _read_in_order(row: Any, argument: str) -> list[float]:
    """The reference-positive, the reference-negative and the unverified, by default none."""
    if np.shape(row) not in ((2,), (3,)):
        raise DataError(
            f"{argument} is {row!r}. Give three counts: reference-positive, "
            "reference-negative and unverified."
        )
    counts = [read_count(count, argument) for count in np.asarray(row, dtype=object)]
    return counts if len(counts) == 3 else [*counts, 0.0]


def _read_by_label(row: pd.Series, argument: str, results: Sequence[int | None]) -> list[float]:
    """Labels that mean the same, such as "pos" and "Positive", are added up."""
    counts = [0.0, 0.0, 0.0]
    for result, count in zip(results, row, strict=True):
        counts[RESULTS.index(result)] += read_count(count, argument)
    return counts


def _results_of(labels: pd.Index, coding: Mapping[Any, int]) -> list[int | None]:
    """The result that each label stands for, or None if it cannot be read."""
    spellings = []
    for label in labels.get_level_values(-1):
        spelling = "nan" if pd.isna(label) is True else spelling_of(label)
        if isinstance(spelling, str) and spelling not in coding:
            spelling = _NAME_OF_TEST.sub("", spelling)  # "ref_pos" is "pos"
        spellings.append(spelling)
    codes = _HEADINGS | codes_of(set(spellings), coding)
    return [codes.get(spelling) for spelling in spellings]


def _ends_in_margin(lines: Sequence[pd.Series], results: Sequence[int | None]) -> bool:
    """Whether the last label is no result, and in every line counts all the others together."""
    if len(results) < 2 or results[-1] is not None:
        return False
    if not all(types.is_numeric_dtype(line) for line in lines):
        return False
    if is_total(lines[0].index[-1]):
        lines = [line for line in lines if pd.notna(line.name)]  # pandas 2 gives NaN no total
    elif len(results) == 2:
        return False
    return all(line.iloc[-1] == line.iloc[:-1].sum() for line in lines) and len(lines) > 0


def _order_agrees(row: pd.Series, results: Sequence[int | None]) -> bool:
    """Whether the labels that can be read stand where plain counts would."""
    if len(results) not in (2, 3) or any(map(is_total, row.index)):
        return False
    return all(found in (None, expected) for found, expected in zip(results, RESULTS, strict=False))


def _warn_of_order(row: pd.Series, argument: str, results: Sequence[int | None]) -> None:
    if None in results[:2]:
        warn(
            f"{argument} has the labels {listing(row.index)}, which are taken in order: "
            f"{listing(row.index[:1])} as reference-positive and {listing(row.index[1:2])} as "
            f"reference-negative. {remedy_for_labels(_unread(row.index, results))}"
        )


def _unread(labels: pd.Index, results: Sequence[int | None]) -> list[Any]:
    last_level = labels.get_level_values(-1)
    return [label for label, result in zip(last_level, results, strict=True) if result is None]


def _unread_labels(argument: str, labels: pd.Index, results: Sequence[int | None]) -> DataError:
    unread = _unread(labels, results)
    if any(map(is_total, unread)):
        remedy = "A total must come last, and be the sum of the other counts. Leave it out."
    else:
        remedy = remedy_for_labels(unread)
    return DataError(
        f"{argument} has the labels {listing(labels)}, of which {listing(unread)} cannot be read "
        f"as a result. {remedy}"
    )


def _check_orientation(row: pd.Series, argument: str) -> None:
    if tidy(str(row.index.name)) == "test":
        raise DataError(
            f"{argument} is counted by {row.index.name!r}, but must be counted by the reference's "
            "result. Take the rows of pd.crosstab(test, reference), or transpose the table."
        )


def _warn_if_swapped(test_positive: Any, test_negative: Any, coding: Mapping[Any, int]) -> None:
    """A crosstab's row is named after its result. Others may be named 0 and 1 by position."""
    rows = (test_positive, test_negative)
    if not all(isinstance(row, pd.Series) for row in rows):
        return
    names = pd.Index([row.name for row in rows])
    is_of_crosstab = test_positive.index.name is not None
    names_are_results = is_of_crosstab or _are_labels(names)
    if names_are_results and _results_of(names, coding) == [NEGATIVE, POSITIVE]:
        warn(
            f"test_positive is the row labelled {listing(names[:1])} and test_negative the row "
            f"labelled {listing(names[1:])}. If that is the wrong way round, swap them, or pass "
            "the whole table."
        )
