"""Why a table lacks a column: how its file was read, or how it is laid out."""

import re
from collections.abc import Sequence

import pandas as pd
from pandas.api import types

from .._messages import listing, suggestion, tidy
from .labels import as_text

SEPARATORS = (";", "\t", "|", ",")

#: How far down a file its header is looked for.
MOST_TITLE_ROWS = 30

#: What people call the column of results in a table with one row per subject and test.
RESULT_NAMES = ("result", "results", "value", "outcome", "positive")

#: What pandas and polars call a column whose header is empty.
_UNNAMED = re.compile(r"Unnamed: \d+|_duplicated_\d+|__UNNAMED__\d+")

#: A byte-order mark that was decoded as Latin-1, and the encoding that it marks.
_BYTE_ORDER_MARKS = {"\xef\xbb\xbf": "utf-8-sig", "\xff\xfe": "utf-16", "\xfe\xff": "utf-16"}

#: A first row of data as a header, where pandas numbers the repeats: 0, 1, 0.1, 1.1.
_NUMBER = re.compile(r"-?[\d.]+")


def advice_on_missing_column(name: str, frame: pd.DataFrame) -> str:
    """The likeliest cause and its remedy, or else the closest name."""
    names = [str(label) for label in frame.columns]
    if not names:
        return "It has no columns."
    closest = suggestion(name, names, "columns")
    if name in map(str.strip, names):
        return f"{closest} To trim the names, use df.rename(columns=str.strip)."
    if tidy(name) in map(tidy, names):
        return closest
    if names[0].startswith("sep="):
        return "The file's first line names its separator: read it with that sep=, and skiprows=1."
    if name in frame.index.names:
        return "It is in the index: pass df.reset_index()."
    cause = (
        _wrong_encoding(names)
        or _header_in_a_row(name, frame)
        or wrong_separator(names, name)
        or _one_row_per_test(name, frame)
    )
    return cause or f"{closest} {unnamed_columns(names) or _no_header(names)}".strip()


def _wrong_encoding(names: Sequence[str]) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if names[0].startswith(mark):
            return f"The first is {names[0]!r}: read the file with encoding={encoding!r}."
    return ""


def _fields(text: str, separator: str) -> list[str]:
    return [tidy(field).strip("\"'") for field in text.split(separator)]


def wrong_separator(names: Sequence[str], wanted: str | None = None) -> str:
    """Advice if a column's name is a whole line of the file, and otherwise nothing."""
    for text in names:
        for separator in SEPARATORS:
            fields = _fields(text, separator)
            holds_wanted = wanted is not None and tidy(wanted) in fields
            if len(fields) > 1 and (len(names) == 1 or holds_wanted):
                return (
                    f"The column {text!r} looks like a whole line of the file: read it with "
                    f"sep={separator!r}."
                )
    if len(names) == 1 and wanted in names[0].split():
        return f"The only column is {names[0]!r}: if spaces part the values, read with sep=r'\\s+'."
    return ""


def _header_in_a_row(name: str, frame: pd.DataFrame) -> str:
    """The name stands once among the first rows, in a row that is all text."""
    top = frame.head(MOST_TITLE_ROWS)
    rows = []
    for label, *values in top.itertuples(name=None):
        # Under a title of one cell, pandas takes all but the last column for the index.
        labels = label if isinstance(label, tuple) else [label]
        texts = [each for each in labels if isinstance(each, str)]
        rows.append([*texts, *values])

    found = [number for number, cells in enumerate(rows) if _holds_name(cells, name)]
    if len(found) != 1 or not _could_be_header(rows[found[0]]):
        return ""
    if isinstance(frame.columns, pd.RangeIndex) or types.is_integer_dtype(frame.columns):
        return f"The names stand in a row of the data: read the file with header={found[0]}."
    return (
        f"The names stand in a row of the data, under {listing(frame.columns, 3)}. If the file has "
        f"a title above its header, read it with skiprows={found[0] + 1}, and one more for each "
        "blank line within the title."
    )


def _holds_name(cells: Sequence[object], name: str) -> bool:
    texts = [cell for cell in cells if isinstance(cell, str)]
    return any(tidy(name) in _fields(text, each) for text in texts for each in SEPARATORS)


def _could_be_header(cells: Sequence[object]) -> bool:
    return all(isinstance(cell, str) or pd.isna(cell) is True for cell in cells)


def unnamed_columns(names: Sequence[str]) -> str:
    """Advice if most columns have no name. "Unnamed: 0" alone is only a saved index."""
    unnamed = [name for name in names if _UNNAMED.fullmatch(name) and name != "Unnamed: 0"]
    if not unnamed or 2 * len(unnamed) < len(names):
        return ""
    return (
        f"A name such as {unnamed[0]!r} suggests a title above the header: read the file with "
        "skiprows=, the number of lines above it."
    )


def _no_header(names: Sequence[str]) -> str:
    if not all(_NUMBER.fullmatch(name) for name in names):
        return ""
    return "If the file has no header, read it with header=None and names=."


def _one_row_per_test(name: str, frame: pd.DataFrame) -> str:
    """The name is a value of a column, which may say what test each row is for."""
    if not frame.columns.is_unique:
        return ""
    for label, column in frame.items():
        if column.dtype.kind in "OU" and as_text(column).eq(name).any():
            return (
                f"It is a value of the column {label!r}. If there is one row per subject and test, "
                f"give each test a column: {_pivot_call(frame, label)}."
            )
    return ""


def _pivot_call(frame: pd.DataFrame, test_column: object) -> str:
    """With ``...`` for the parts that the table does not make plain."""
    others = [label for label in frame.columns if label != test_column]
    codes = frame.apply(lambda column: pd.factorize(as_text(column))[0])
    n_distinct = codes.nunique()
    identifiers = [
        label
        for label in others
        if n_distinct[label] < len(codes) and not codes.duplicated([label, test_column]).any()
    ]
    index = "..."
    if identifiers:
        within_subject = codes.groupby(codes[identifiers[0]].to_numpy()).nunique().max()
        index = repr([label for label in others if within_subject[label] == 1])
        others = [label for label in others if within_subject[label] > 1]

    candidates = [label for label in others if tidy(str(label)) in RESULT_NAMES] or others
    values = repr(candidates[0]) if len(candidates) == 1 else "..."
    return f"df.pivot(index={index}, columns={test_column!r}, values={values}).reset_index()"
