"""Whether one model is a special case of another, on the same subjects.

A formula is nested in another if its columns are sums of the other's, subject by subject. How it
is written does not matter, and nor does the order of the rows, or whether they are counts. So the
subjects of the two studies have to be matched first.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import adder
from .._components.nesting import contains_dependence, disease_effect_of
from .._data.rows import distinct_results
from .._data.study import Study
from .._likelihood.problem import Problem
from .._messages import listing, warn
from .._types import Array
from ..exceptions import DataError

#: A whitened column has a mean square of 1. If less than this lies outside a design, it is inside
#: but for rounding, even that of single precision.
_OUTSIDE = 1e-9


class _Groups(NamedTuple):
    """The sets of a study's subjects who share a row of the user's table and their results."""

    study: Study
    rows: Array  #: among the kept rows
    results: Array  #: with the tests in alphabetical order
    sizes: Array

    @classmethod
    def of(cls, study: Study) -> "_Groups":
        rows, results, sizes = study.subjects.alike()
        rows = np.arange(len(study.subjects.results))[rows]
        sizes = np.ones(len(rows)) if sizes is None else sizes
        return cls(study, rows, results[:, np.argsort(study.tests)], sizes)

    def design(self, name: str) -> Array:
        """That of a probability, whitened. Without a formula it is the constant."""
        if name not in self.study.roots:
            return np.ones((len(self.rows), 1))
        return self.study.whiten({name: self.study.subjects.matrices[name][self.rows]})[name]

    def covariate(self, name: str) -> pd.Index | None:
        """One that a formula reads, or else a column of the user's table, if that is at hand."""
        subjects = self.study.subjects
        if name in subjects.covariates:
            return pd.Index(subjects.covariates[name])[self.rows]
        if subjects.table is None or subjects.table.names.count(name) != 1:
            return None
        column = pd.Index(subjects.table.column(name))
        return (column if subjects.kept is None else column[subjects.kept])[self.rows]

    @property
    def labels(self) -> pd.Index:
        return self.study.subjects.row_labels.to_flat_index()[self.rows]


#: Something that the subjects of the full and of the null study both have.
_Key = tuple[pd.Index, pd.Index]


def _codes(full: _Groups, null: _Groups, keys: list[_Key]) -> list[Array]:
    """For each study's groups, numbers that are equal where the results and the keys are."""
    codes, _ = distinct_results(np.vstack([full.results, null.results]))
    for of_full, of_null in keys:
        values, distinct = pd.factorize(of_full.append(of_null), use_na_sentinel=False)
        codes, _ = pd.factorize(codes * len(distinct) + values)
    return np.split(codes, [len(full.rows)])


def _match(full: _Groups, null: _Groups, keys: list[_Key]) -> Array | None:
    """For each group of the full study, one of the null's with the same results and keys.

    There is none unless the studies have equally many of each kind, and the keys fix the null's
    designs.
    """
    of_full, of_null = _codes(full, null, keys)
    n_kinds = max(of_full.max(), of_null.max()) + 1
    totals = np.bincount(of_full, full.sizes, n_kinds)
    if not np.array_equal(totals, np.bincount(of_null, null.sizes, n_kinds)):
        return None
    examples = np.empty(n_kinds, dtype=int)
    examples[of_null] = np.arange(len(of_null))
    for name in null.study.roots:
        design = null.design(name)
        if np.mean((design - design[examples[of_null]]) ** 2) > _OUTSIDE:
            return None
    return examples[of_full]


def _shared_covariates(full: _Groups, null: _Groups, names: list[str]) -> list[_Key] | None:
    """These covariates in both studies, unless one lacks some."""
    keys = []
    for name in names:
        of_full = full.covariate(name)
        of_null = null.covariate(name)
        if of_full is None or of_null is None:
            return None
        keys.append((of_full, of_null))
    return keys


def _matchings(full: _Groups, null: _Groups) -> Iterator[Array]:
    """The ways to match the subjects: by either model's covariates, by label, and by position."""
    positions = (pd.RangeIndex(len(full.rows)), pd.RangeIndex(len(null.rows)))
    candidates = [
        _shared_covariates(full, null, null.study.columns),
        _shared_covariates(full, null, full.study.columns),
        [(full.labels, null.labels)],
        [positions],
    ]
    for keys in candidates:
        matching = None if keys is None else _match(full, null, keys)
        if matching is not None:
            yield matching


def _lies_outside(columns: Array, design: Array) -> bool:
    coefficients = np.linalg.lstsq(design, columns, rcond=None)[0]
    return bool(np.mean((columns - design @ coefficients) ** 2, axis=0).max() > _OUTSIDE)


def _formulas(full: _Groups, null: _Groups) -> list[str]:
    """The probabilities that have a formula in either model."""
    return list(full.study.roots | null.study.roots)


def _not_spanned(full: _Groups, null: _Groups, matching: Array) -> list[str]:
    names = _formulas(full, null)
    return [name for name in names if _lies_outside(null.design(name)[matching], full.design(name))]


def _not_spanned_on_average(full: _Groups, null: _Groups) -> tuple[list[str], bool]:
    """The same of the columns' means by pattern of results, which need no matching.

    Also returns whether there were patterns enough for a formula to fail.
    """

    def means(groups: _Groups, codes: Array, name: str) -> Array:
        by_pattern = adder(codes, codes.max() + 1)
        totals = (groups.design(name).T * groups.sizes) @ by_pattern
        return (totals / (groups.sizes @ by_pattern)).T

    of_full, of_null = _codes(full, null, [])
    failed = []
    could_fail = True
    for name in null.study.roots:
        design = means(full, of_full, name)
        could_fail &= np.linalg.matrix_rank(design) < len(design)
        if _lies_outside(means(null, of_null, name), design):
            failed.append(name)
    return failed, could_fail


def _refusal(reason: str) -> DataError:
    return DataError(
        f"The restricted model is not nested in this one: {reason}. Call "
        "larger.compare_lr_test(smaller), where the larger has all that the smaller has; or "
        "compare their aic."
    )


def _check_formulas(full: _Groups, null: _Groups) -> None:
    failed = []
    for matching in _matchings(full, null):
        failed = _not_spanned(full, null, matching)
        if not failed:
            return
    if not failed:  # the subjects could not be matched
        failed, could_fail = _not_spanned_on_average(full, null)
        if could_fail and not failed:
            return
        columns = null.study.columns
        if columns and _shared_covariates(full, null, columns) is not None:
            raise DataError(
                "The two fits are of different data: they have the same counts of results, but "
                f"not with the same values of {listing(columns)}. Fit both to the same rows."
            )
    if failed:
        raise _refusal(f"its formula for the {failed[0]} has terms that this one's cannot make")
    warn(
        "The subjects of the two fits cannot be matched, so it was not checked that one formula "
        "is nested in the other. Fit both to the same table."
    )


def _results_by_herd(study: Study) -> list[list[tuple[bytes, float]]]:
    """For each group of a random effect, how many of its subjects have each set of results."""
    rows = study.rows
    patterns = [pattern.tobytes() for pattern in rows.patterns[:, np.argsort(study.tests)]]
    keys = [rows.hierarchy.group, np.array(patterns, dtype=object)[rows.pattern]]
    totals = pd.Series(rows.weights).groupby(keys).sum()
    return sorted(list(own.droplevel(0).items()) for _, own in totals.groupby(level=0))


def _check_same_herds(full: Study, null: Study) -> None:
    if not null.has_groups:
        return
    if not full.has_groups or _results_by_herd(full) != _results_by_herd(null):
        raise _refusal(f"it has a random effect of {null.group_column!r}, which this one lacks")


def check_nested(full: Problem, null: Problem) -> None:
    """Refuse unless ``null`` is a special case of ``full``. Their results are the same."""
    for name, rate in full.mixture.rates.items():
        known = rate.stated.known
        null_known = null.mixture.rates[name].stated.known
        if known is not None and null_known != known:
            there = "is estimated" if null_known is None else f"is {null_known:g}"
            raise _refusal(f"its {name} {there}, and this one's is fixed at {known:g}")
    _check_same_herds(full.study, null.study)
    if not contains_dependence(full.mixture, null.mixture):
        raise _refusal("its dependence between the tests is not a special case of this one's")
    effect = disease_effect_of(full.mixture)
    if effect is not None and disease_effect_of(null.mixture) != effect:
        raise _refusal(f"its disease_effect differs from this one's, which is fixed at {effect:g}")
    if full.study.roots or null.study.roots:
        _check_formulas(_Groups.of(full.study), _Groups.of(null.study))
