"""What to tell the user of a column that cannot be read as test results."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing, tidy
from ..exceptions import DataError
from .arguments import is_number
from .labels import COUNT_NAMES, NO_VALUE, canonical, is_total
from .layout import unnamed_columns, wrong_separator

#: More unread values than this are a measurement, not labels.
MOST_LABELS = 12

#: Beside the two results, this many numbers may be codes, as 8 and 9 are for "unclear" and "lost".
MOST_CODES = 2

#: A smaller number may equal the sum of a column by chance, as the code 2 or 9 can.
SMALLEST_SUM = 10


def unreadable(
    column: pd.Series, name: str, unread: list[Any], found: list[Any], if_counts: str
) -> DataError:
    """``if_counts`` says what to do if the column counts subjects, which depends on the model."""
    remedy = _stray_row(column, name, unread) or _remedy(name, unread, found, if_counts)
    remedy += _offer_categories(column, name, found)
    has_text = any(isinstance(value, str) for value in unread)
    misread_file = ""
    if has_text and _share_a_separator(name, unread):
        misread_file = wrong_separator([name])
    elif has_text:
        misread_file = unnamed_columns([name])
    return DataError(
        f"Column {name!r} holds {listing(unread)}, which cannot be read as a test result "
        f"(values found: {listing(found, 8)}). {misread_file or remedy}"
    )


def _offer_categories(column: pd.Series, name: str, found: list[Any]) -> str:
    """Unless the column has an order, the template cannot be pasted as it is: none is guessed."""
    labels = [value for value in found if canonical(value) not in NO_VALUE]
    if not 3 <= len({canonical(value) for value in labels}) <= MOST_LABELS:
        return ""
    is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered
    order = listing(column.cat.categories.astype(str), MOST_LABELS) if is_ordered else "..."
    return (
        f" If they are ordered grades, list them from the lowest up in categories={{{name!r}: "
        f"[{order}]}}, which LatentClassModel and PartialVerificationModel take."
    )


def _share_a_separator(name: str, unread: Sequence[Any]) -> bool:
    return any(sign in name and sign in str(unread[0]) for sign in ";\t|,")


def _stray_row(column: pd.Series, name: str, unread: Sequence[Any]) -> str:
    """Advice if the one unread value shows that its row is no subject."""
    if len(unread) != 1:
        return ""
    value = unread[0]
    if isinstance(value, str) and tidy(value) == tidy(name):
        return "The header seems to be repeated among the data: drop those rows."
    is_sum = is_number(value) and value >= SMALLEST_SUM and value == column.isin([1]).sum()
    if is_total(value) or (is_sum and column.isin([value]).sum() == 1):
        return "That looks like a row of totals: drop it. If it is a label, give coding=."
    return ""


def _remedy(name: str, unread: list[Any], found: list[Any], if_counts: str) -> str:
    spellings = {canonical(value) for value in found} - NO_VALUE
    if_measurements = (
        "If these are measurements, choose a cut-off and keep the empty cells empty: "
        f"df[{name!r}].ge(cutoff).where(df[{name!r}].notna()). Or cut them into a few grades with "
        "pd.cut, for categories=. For labels, give coding=."
    )
    for_one_test = f"For this test alone, write coding={{{name!r}: {{...}}}}."
    is_named_as_count = tidy(name) in COUNT_NAMES
    if spellings == {1.0, 2.0} and not is_named_as_count:
        choices = "coding={1: 0, 2: 1} or coding={1: 1, 2: 0}"
        return f"Say which is positive: {choices}. {for_one_test}"
    if all(map(_could_be_count, spellings)):
        could_be_codes = len(spellings) <= 2 + MOST_CODES and not is_named_as_count
        if could_be_codes and {0.0, 1.0} <= spellings:
            return f"{remedy_for_labels(unread)} {if_counts}"
        if could_be_codes and {1.0, 2.0} <= spellings:  # where 1 may well be the negative
            numbers = [value for value in found if canonical(value) in spellings]
            return f"{remedy_for_labels(numbers)} {for_one_test} {if_counts}"
        return f"{if_counts} {if_measurements}"
    has_fractions = any(
        is_number(value) and np.isfinite(float(value)) and value % 1 for value in unread
    )
    if has_fractions or len(unread) > MOST_LABELS:
        return if_measurements
    return remedy_for_labels(unread)


def _could_be_count(spelling: str | float) -> bool:
    return isinstance(spelling, float) and spelling.is_integer() and spelling >= 0


def remedy_for_labels(unread: Sequence[Any]) -> str:
    """A template that is refused until it is completed, so that pasting it decides nothing."""
    spellings = {canonical(value) for value in unread}
    sentences = []
    if "nd" in spellings:
        sentences.append("'ND' may mean not detected or not done.")
    if "-" in spellings:
        sentences.append("A dash may mean negative or not done.")
    template = ", ".join(f"{listing([value])}: ..." for value in unread)
    sentences.append(
        f"Say what each means with coding={{{template}}}, replacing each ... by 1 for "
        "positive, 0 for negative or None for not done."
    )
    return " ".join(sentences)
