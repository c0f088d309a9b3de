"""A part of a long study, on which to try the starts."""

import numpy as np

from .._data.rows import Rows
from .._types import Array

#: About how many subjects a subsample has.
_SIZE = 5000

#: That of a study in groups is smaller, and its groups are cut down to so many subjects each.
_SIZE_IN_GROUPS = 600
_MOST_OF_A_GROUP = 20
_LEAST_GROUPS = 40


def _of_subjects(rows: Rows) -> tuple[Rows, float]:
    """Rows are sorted by pattern, so evenly spaced subjects keep the patterns' shares."""
    running = np.cumsum(rows.weights)
    spacing = running[-1] / _SIZE
    marks = (np.arange(_SIZE) + 0.5) * spacing
    return rows.subset(np.searchsorted(running, marks), np.full(_SIZE, spacing)), spacing


def _of_pools(rows: Rows, pool: Array) -> tuple[Rows, float]:
    """Evenly spaced pools, with all their members."""
    place = np.cumsum(np.diff(pool, prepend=pool[0]) != 0)
    step = max(min(len(rows), 4 * place[-1]) // _SIZE, 1)
    chosen = np.flatnonzero(place % step == 0)
    return rows.subset(chosen, step * rows.weights[chosen]), float(step)


def _of_groups(rows: Rows, group: Array) -> Rows:
    """Evenly spaced subjects of evenly spaced groups, each of whom counts once."""
    order = np.argsort(group, kind="stable")
    running = np.cumsum(rows.weights[order])
    sizes = np.bincount(group, rows.weights)
    ends = np.cumsum(sizes)
    n_taken = np.minimum(sizes, _MOST_OF_A_GROUP).astype(int)
    step = min(n_taken.sum() // _SIZE_IN_GROUPS, len(sizes) // _LEAST_GROUPS)
    marks = [
        ends[g] - sizes[g] * (np.arange(n_taken[g]) + 0.5) / n_taken[g]
        for g in range(0, len(sizes), max(step, 1))
    ]
    chosen = order[np.searchsorted(running, np.concatenate(marks))]
    return rows.subset(chosen, np.ones(len(chosen)))


def _of_whole_groups(rows: Rows, group: Array) -> Rows:
    step = min(len(rows) // _SIZE_IN_GROUPS, (group.max() + 1) // _LEAST_GROUPS)
    chosen = np.flatnonzero(group % max(step, 1) == 0)
    return rows.subset(chosen, rows.weights[chosen])


def subsample(rows: Rows) -> tuple[Rows, float]:
    """The subsample, and by about how much its weights have been multiplied."""
    group, pool, pool_size = rows.hierarchy
    if group is not None:
        return (_of_groups if pool_size is None else _of_whole_groups)(rows, group), 1.0
    return _of_subjects(rows) if pool is None else _of_pools(rows, pool)
