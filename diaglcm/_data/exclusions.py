"""The rows that a study leaves out, and why."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy import stats

from .._messages import listing, warn
from .._types import MISSING, Array, Mask
from ..exceptions import DataError
from .covariates import complete_rows
from .subjects import Subjects

#: The rows that are left out, under the reason that the summary gives. No row has two reasons.
Exclusions: TypeAlias = dict[str, Mask]

NO_RESULT = "no test result"
ZERO_WEIGHT = "a sample weight of 0"

#: Dropping is selective if the shares of the verified and of the others who are dropped differ by
#: this much, and chance does that less often than _UNLIKELY.
_SELECTIVE = 0.1
_UNLIKELY = 1e-3


def incomplete_rows(subjects: Subjects, missing: str) -> Exclusions:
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


def kept_rows(subjects: Subjects, exclusions: Exclusions) -> Mask:
    is_kept = np.ones(len(subjects.results), dtype=bool)
    for is_excluded in exclusions.values():
        is_kept &= ~is_excluded
    return is_kept


def weightless_rows(subjects: Subjects, exclusions: Exclusions) -> Exclusions:
    """Of the rows that are not yet excluded, those with a survey weight of 0."""
    if subjects.sample_weights is None:
        return {}
    is_weightless = kept_rows(subjects, exclusions) & (subjects.sample_weights == 0)
    return {ZERO_WEIGHT: is_weightless} if is_weightless.any() else {}


def without_rows(subjects: Subjects, exclusions: Exclusions) -> Subjects:
    """The rows that remain, with covariates that share no memory with the user's frame."""
    kept = np.flatnonzero(kept_rows(subjects, exclusions)) if exclusions else None
    covariates = {name: complete_rows(column, kept) for name, column in subjects.covariates.items()}
    labels = {
        role: complete_rows(column, kept).rename(column.name)
        for role, column in subjects.labels.items()
    }
    if kept is None:
        return replace(subjects, covariates=covariates, labels=labels)
    sizes = subjects.pool_sizes
    return replace(
        subjects,
        results=np.asfortranarray(subjects.results[kept]),
        covariates=covariates,
        labels=labels,
        pool_sizes=None if sizes is None else sizes.iloc[kept].reset_index(drop=True),
        counts=_take(subjects.counts, kept),
        positives=_take(subjects.positives, kept),
        sample_weights=_take(subjects.sample_weights, kept),
        kept=kept,
    )


def _take(values: Array | None, rows: Array) -> Array | None:
    return None if values is None else values[rows]


def check_results_remain(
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


def warn_of_selective_drops(subjects: Subjects, exclusions: Exclusions, reference: str) -> None:
    """A covariate that was recorded mostly for the verified would bring their bias back."""
    is_verified = subjects.results[:, -1] != MISSING
    for reason, is_dropped in exclusions.items():
        if reason in (NO_RESULT, ZERO_WEIGHT):
            continue
        dropped, everyone = (
            np.array([subjects.count(own & rows) for own in (is_verified, ~is_verified)])
            for rows in (is_dropped, is_dropped | kept_rows(subjects, exclusions))
        )
        gap = abs(np.diff(dropped / np.maximum(everyone, 1))).item()
        if everyone.all() and gap > _SELECTIVE:
            _, pvalue = stats.fisher_exact([dropped, everyone - dropped])
            if pvalue < _UNLIKELY:
                warn(
                    f"Rows with {reason} are dropped: {dropped[0]} of the {everyone[0]} subjects "
                    f"who have a result for {reference!r}, and {dropped[1]} of the {everyone[1]} "
                    "who have none. That biases the accuracy. Use only covariates that were "
                    "recorded whether or not a subject was verified."
                )
