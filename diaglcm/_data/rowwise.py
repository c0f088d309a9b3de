"""Telling whether a factor's value for one row depends on the other rows.

A few rows are evaluated again in other company, and must get the values that they had among all
the rows. They are chosen and arranged by what they hold, never by where they stand, so the order
of the table plays no part.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from .._types import Array
from ..exceptions import DataError
from .covariates import Columns
from .evaluation import take_rows

#: How many rows are drawn by their hash, besides the extreme ones. They stand for the middle.
N_DRAWN = 12

#: Of a factor with many columns, such as a spline, the extremes of this many are enough.
MOST_VALUE_COLUMNS = 3

#: This many copies of one row pull a mean or a quantile to it, and make the others outliers.
N_COPIES = 200


def is_rowwise(evaluate: Callable[[Columns], Array], columns: Columns) -> bool:
    """Whether each row gets the same value in any company.

    evaluate : from the factor's ``columns`` to its values, (n,) or (n, k)
    """
    values = evaluate(columns)
    trials = _trials(columns, values)
    return all(gives_same_values(evaluate, columns, values, rows) for rows in trials)


def gives_same_values(
    evaluate: Callable[[Columns], Array], columns: Columns, values: Array, rows: Array
) -> bool:
    """Whether the ``rows``, as a table of their own, get the ``values`` that they had."""
    try:
        found = evaluate(take_rows(columns, rows))
    except DataError:
        return False
    expected = values[rows]
    if found.shape != expected.shape:
        return False
    return np.allclose(found, expected, rtol=1e-9, atol=1e-12, equal_nan=True)  # rounding only


def _trials(columns: Columns, values: Array) -> Iterator[Array]:
    """Positions of rows to evaluate together."""
    hashes = pd.util.hash_pandas_object(pd.DataFrame(dict(columns)), index=False).to_numpy()
    rankings = [_ranking(column) for column in columns.values()]
    rankings += list(values.reshape(len(values), -1).T[:MOST_VALUE_COLUMNS])
    extremes = _distinct(_extreme_rows(rankings, hashes), hashes)
    chosen = _distinct(np.append(extremes, _drawn_rows(hashes)), hashes)

    yield chosen
    yield chosen[::-1]  # for lags and running totals
    for row in extremes:
        yield np.full(2, row)  # twice, since a function may squeeze a single row to a number
        yield np.append(np.full(N_COPIES, row), chosen)


def _ranking(column: pd.Series) -> Array:
    """Numbers that put a column's values in order."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy()
    if column.dtype.kind in "biuf":
        return column.to_numpy(float)
    codes, _ = pd.factorize(column, sort=True)
    return codes


def _extreme_rows(rankings: list[Array], hashes: Array) -> Array:
    """The lowest and the highest row of each ranking. Of tied rows, that with the least hash."""
    rows = []
    for ranking in rankings:
        for extreme in (np.fmin.reduce(ranking), np.fmax.reduce(ranking)):  # these skip NaN
            tied = np.flatnonzero(ranking == extreme)
            if len(tied):
                rows.append(tied[hashes[tied].argmin()])
    return np.array(rows)


def _drawn_rows(hashes: Array) -> Array:
    """Rows as if at random. Each odd multiplier wraps the hashes round into another order."""
    multipliers = np.arange(1, 2 * N_DRAWN, 2, dtype=np.uint64)
    return np.array([(hashes * multiplier).argmax() for multiplier in multipliers])


def _distinct(rows: Array, hashes: Array) -> Array:
    """One of each set of equal rows, in the order of their hashes."""
    _, first = np.unique(hashes[rows], return_index=True)
    return rows[first]
