"""Tests whose results are ordered grades: ``categories=``, their columns, and their cut-offs."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._messages import listing, suggestion
from .._types import MISSING, POSITIVE, Array, Saved
from ..exceptions import DataError
from .coding import Coding, codings_by_test, factorize, spelling_of
from .labels import NO_VALUE, level_key

#: Results are stored in one byte, and more grades than this are a measurement anyway.
MOST_GRADES = 100

#: More distinct values outside the categories are no slips.
_FEW_STRAYS = 10


class Grades(NamedTuple):
    """One test's labels, lowest first. A result is a position in ``used``."""

    declared: list[Any]
    used: list[Any]  #: those that some subject has. A test of two grades keeps both.

    @property
    def is_graded(self) -> bool:
        """Two grades are an ordinary binary test."""
        return len(self.declared) > 2

    def labels_of(self, results: Array) -> Any:
        """The user's own labels, with NaN where the test was not done."""
        labels = pd.Categorical.from_codes(results, self.used, ordered=True)
        if any(isinstance(label, str) for label in self.used):
            return labels.set_categories(self.declared)
        return np.asarray(labels)

    def save(self) -> Saved:
        return self._asdict()


class Cutoff(NamedTuple):
    """A binary test: one as it stands, or a graded one read as positive from some grade on."""

    name: str
    column: int  #: of the matrix of results
    least: int = POSITIVE  #: the lowest result that is positive
    graded: str | None = None  #: the name of the graded test


def cutoffs_of(tests: Sequence[str], grades: Mapping[str, Grades]) -> list[Cutoff]:
    """Those of every test in turn, each from its lowest to its highest."""
    cutoffs = []
    for column, test in enumerate(tests):
        if test in grades and grades[test].is_graded:
            higher = enumerate(grades[test].used[1:], start=1)
            cutoffs += [Cutoff(f"{test}>={label}", column, least, test) for least, label in higher]
        else:
            cutoffs.append(Cutoff(test, column))
    return cutoffs


def at_cutoffs(results: Array, n_grades: Array) -> Array:
    """The results of every cut-off as a binary test: from (n, n_tests) to (n, n_cutoffs)."""
    if (n_grades <= 2).all():
        return results
    own = np.repeat(results, n_grades - 1, axis=1)
    least = np.concatenate([np.arange(1, count) for count in n_grades])
    return np.where(own == MISSING, own, own >= least)


def _read_one(labels: Any, test: str) -> Grades:
    argument = f"categories[{test!r}]"
    is_ordered = isinstance(labels, Collection) and not isinstance(
        labels, str | bytes | set | frozenset | Mapping
    )
    if not is_ordered or not 2 <= len(labels) <= MOST_GRADES:
        raise DataError(
            f"{argument} is {labels!r}. Give a list of 2 to {MOST_GRADES} grades, from the lowest "
            "to the highest, which is the one that speaks most for disease."
        )
    if any(pd.isna(label) is True for label in labels):
        raise DataError(f"{argument} holds an empty value. Leave it out: it means not done.")
    declared = [level_key(label) for label in labels]
    spellings = [spelling_of(label) for label in declared]
    for label, spelling in zip(declared, spellings, strict=True):
        if spellings.count(spelling) > 1:
            raise DataError(
                f"{argument} names {label!r} twice: letter case and spaces are ignored. Name each "
                "grade once."
            )
    return Grades(declared, declared)


def read_categories(categories: Any, tests: Sequence[str]) -> dict[str, Grades]:
    """Check ``categories=``."""
    if categories is None:
        return {}
    if not isinstance(categories, Mapping):
        raise DataError(
            f"categories is {categories!r}. Give a dict by test, such as "
            f"{{{tests[0]!r}: ['negative', 'doubtful', 'positive']}}."
        )
    for name in categories:
        if str(name) not in tests:
            hint = suggestion(name, tests, "tests")
            raise DataError(f"categories names {name!r}, not a test. {hint}")
    return {str(name): _read_one(labels, str(name)) for name, labels in categories.items()}


def check_coding(coding: Coding | None, grades: Mapping[str, Grades], n_tests: int) -> None:
    """For a test in ``categories``, ``coding`` can only add labels for not done.

    A coding that is shared by all the tests is meant for the others, if there are any.
    """
    for test, own_grades in grades.items():
        meant = {
            key: value
            for key, value in (coding or {}).items()
            if (str(key) == test if isinstance(value, Mapping) else len(grades) == n_tests)
        }
        declared = {spelling_of(label) for label in own_grades.declared}
        for label, code in codings_by_test(meant, [test])[test].items():
            if code != MISSING or label in declared:
                raise DataError(
                    f"coding gives {label!r} a meaning, but categories says what the results of "
                    f"{test!r} mean. To merge grades, recode the column. To count a grade as not "
                    "done, take it out of categories and map it to None."
                )


def read_grades(column: pd.Series, name: str, grades: Grades, coding: Mapping[Any, int]) -> Array:
    """The column as int8 positions in ``grades.used``. ``coding`` may add labels for not done."""
    not_done = [*NO_VALUE, *(label for label, code in coding.items() if code == MISSING)]
    codes: dict[Any, int] = dict.fromkeys(not_done, MISSING)
    for label in grades.declared:
        codes.pop(spelling_of(label), None)
    codes |= {spelling_of(label): code for code, label in enumerate(grades.used)}

    positions, distinct = factorize(column)
    unread = [value for value in distinct if spelling_of(value) not in codes]
    declared = {spelling_of(label) for label in grades.declared}
    outside = [value for value in unread if spelling_of(value) not in declared]
    if len(outside) > _FEW_STRAYS and pd.api.types.is_float_dtype(column):
        raise DataError(
            f"Column {name!r} holds {len(outside)} values outside its categories, such as "
            f"{outside[0]:.4g}. If it is a measurement, cut it into grades with pd.cut."
        )
    if outside:
        raise DataError(
            f"Column {name!r} holds {listing(outside)}, which is not among its categories "
            f"({listing(grades.declared, 12)}). Add it in its place in the order; or, if it means "
            f"not done, pass coding={{{name!r}: {{{listing(outside[:1])}: None}}}}."
        )
    if unread:
        raise DataError(
            f"Column {name!r} holds {listing(unread)}, which no subject of the study had, so the "
            "fit says nothing of it. Give a grade beside it, or leave it empty."
        )
    by_position = np.array([*(codes[spelling_of(value)] for value in distinct), MISSING], np.int8)
    return by_position[positions]


def without_unused(results: Array, grades: Grades, name: str) -> tuple[Array, Grades]:
    """A grade that nobody has is no parameter.

    results : (n,), those of the rows that stand for somebody
    Returns the new code of each old one, with that of MISSING last; and the grades that remain.
    """
    is_used = np.bincount(results[results != MISSING], minlength=len(grades.declared)) > 0
    used = [label for label, has in zip(grades.declared, is_used, strict=True) if has]
    if len(used) < 2:
        raise DataError(
            f"Every result of {name!r} is {listing(used)}, so it has no cut-off. Check the "
            "column, or leave the test out."
        )
    codes = np.where(is_used, np.cumsum(is_used) - 1, MISSING)
    return np.append(codes, MISSING).astype(np.int8), grades._replace(used=used)
