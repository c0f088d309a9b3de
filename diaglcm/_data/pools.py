"""Reading pooled samples: a size for each row, or the pool that each row is a member of."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._messages import listing, warn
from .._types import MISSING, Array, Mask
from ..exceptions import DataError
from .arguments import is_number
from .columns import read_amounts
from .groups import first_split, name_of
from .labels import is_blank
from .subjects import Subjects
from .table import Table

#: A larger pool is a mistake, and its prevalence would lose digits.
LARGEST_POOL = 10**7

#: Counts that are all 0 or 1 look like pools if they have a smaller chance than this as counts.
_UNLIKELY = 0.05
_FEWEST_POSITIVES = 5


def read_sizes(column: pd.Series, label: str) -> Array:
    """Sizes of pools, as integers."""
    sizes = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if not ((sizes < 0) | np.isinf(sizes)).any():
        sizes = read_amounts(column, label, whole=False, blanks=True)
    is_bad = ~((sizes >= 1) & (sizes <= LARGEST_POOL) & (sizes == np.rint(sizes)))
    is_bad |= pd.api.types.is_bool_dtype(column)
    if is_bad.any():
        raise DataError(
            f"{label} holds {listing(pd.unique(column[is_bad]))}. Give each pool's "
            f"number of members, a whole number from 1 to {LARGEST_POOL:,}, or drop those rows."
        )
    return sizes.astype(np.int64)


def read_pool_sizes(table: Table, given: Any, is_used: Mask) -> pd.Series:
    """``pool_size=``, under its name. A row that is left out anyway needs none."""
    is_one_number = np.ndim(given) == 0 and not isinstance(given, str)
    values = np.full(len(table), given) if is_one_number else given
    column, label = table.lookup(values, "pool_size")
    sizes = np.ones(len(table), dtype=np.int64)
    sizes[is_used] = read_sizes(column[is_used], label)
    return pd.Series(sizes, name=name_of(given, "pool_size"))


def _check_subset(table: Table, given: Any, chosen: pd.Series) -> None:
    """Some of a pool's members would pass for a smaller pool."""
    is_of_frame = isinstance(given, str) or len(given) == len(table.frame)
    if table.positions is None or not is_of_frame:
        return
    everyone, _ = Table(table.frame).lookup(given, "pool")
    sizes = chosen.astype(object).value_counts()
    is_cut = sizes != everyone.astype(object).value_counts().reindex(sizes.index)
    if is_cut.any():
        raise DataError(
            f"subset does not take the pool {listing(sizes.index[is_cut])} whole, but its result "
            "is that of all its members. Choose whole pools; or put the covariate in the formula, "
            "and use prevalence(by=)."
        )


def read_pools(table: Table, given: Any, results: Array, test: str) -> pd.Series:
    """``pool=``, under its name. The rows of one pool must agree on its ``results``."""
    if is_number(given):
        raise DataError(f"pool is {given!r}. Give each row's pool; a size goes in pool_size=.")
    column, label = table.lookup(given, "pool")
    _check_subset(table, given, column)
    positions, distinct = pd.factorize(column)
    is_unlabelled = positions < 0
    if distinct.dtype.kind not in "biufmM":
        texts = pd.Series(distinct.astype(object)).astype(str)
        suspects = np.flatnonzero(~texts.str.contains("[0-9A-Za-z]"))
        is_unlabelled |= np.isin(positions, [i for i in suspects if is_blank(distinct[i])])
    is_stray = is_unlabelled & (results != MISSING)
    if is_stray.any():
        raise DataError(
            f"{label} is empty in {is_stray.sum()} rows that have a result, such as row "
            f"{listing(table.index[is_stray][:1])}. Without them some pool would look too small: "
            "label them, or drop their whole pools."
        )
    row = first_split(np.where(is_unlabelled, len(distinct), positions), results)
    if row is not None:
        raise DataError(
            f"The rows of the pool {listing(distinct[positions[[row]]])} disagree on {test!r}. "
            "Every member carries the one result of its pool: correct them, fill in any that are "
            "empty, or give pools that share a label different ones."
        )
    return column.reset_index(drop=True).mask(is_unlabelled).rename(name_of(given, "pool"))


def with_whole_pools(exclusions: dict[str, Mask], pools: pd.Series) -> dict[str, Mask]:
    """Leaving out a member alone would shrink its pool, and so bias the prevalence upward."""
    positions, distinct = pd.factorize(pools)
    whole = {}
    is_taken = np.zeros(len(pools), dtype=bool)
    for reason, is_excluded in exclusions.items():
        is_hit = np.zeros(len(distinct) + 1, dtype=bool)
        is_hit[positions[is_excluded]] = True
        whole[reason] = is_hit[positions] & ~is_taken
        is_taken |= is_hit[positions]
    return {reason: rows for reason, rows in whole.items() if rows.any()}


def check_weights_by_pool(subjects: Subjects, is_kept: Mask) -> None:
    """The pool is what was sampled, so it has one survey weight."""
    if subjects.sample_weights is None or "pool" not in subjects.labels:
        return
    pools = subjects.labels["pool"][is_kept]
    if not len(pools):
        return
    row = first_split(pd.factorize(pools)[0], subjects.sample_weights[is_kept])
    if row is not None:
        raise DataError(
            f"sample_weights differ within the pool {listing(pools.iloc[[row]])}. Give all its "
            "members the pool's one weight."
        )


def unpooled_if_single(subjects: Subjects) -> Subjects:
    """Pools that all have one member are plain subjects."""
    sizes = subjects.hierarchy.pool_size
    if sizes is None or sizes[subjects.is_somebody].max() > 1:
        return subjects
    labels = {role: column for role, column in subjects.labels.items() if role != "pool"}
    return replace(subjects, labels=labels, pool_sizes=None)


def warn_of_pools_as_trials(subjects: Subjects, test: str) -> None:
    """Among subjects who were tested one by one, some row would have had two positives."""
    positives, tested = subjects.positives, subjects.counts
    if positives is None or tested is None or subjects.pool_sizes is not None:
        return
    if positives.max() > 1 or positives.sum() < _FEWEST_POSITIVES:
        return
    at_most_one = special.bdtr(1, tested[tested > 1].astype(int), positives.sum() / tested.sum())
    if at_most_one.prod() < _UNLIKELY:
        warn(
            f"{test!r} is never more than 1, which is unlikely for a count of positives out of "
            "trials=. If each row is one pool, give its size as pool_size= instead."
        )
