"""How the verified were selected: ``verification=``, ``imputation=`` and known probabilities.

The two formulas may use the tests' results as well as covariates. They are never needed for new
data, so only their matrices are kept.
"""

from __future__ import annotations

import keyword
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._messages import listing
from .._types import MISSING, Array, Saved
from ..exceptions import DataError
from .columns import read_amounts
from .design import Design
from .formula import RightSide
from .grades import Grades
from .groups import name_of
from .limits import MOST_COLUMNS
from .model_frame import ModelFrame
from .subjects import Subjects
from .table import Table
from .whitening import independent_columns

#: The names of the three matrices, which are those of the user's keywords.
VERIFICATION = "verification"
IMPUTATION = "imputation"
PROBABILITY = "verification_probability"

#: A test's level, in these formulas, where it has no result.
_NOT_DONE = "not done"


class Regressors(NamedTuple):
    """What is kept of one of the formulas."""

    text: str
    names: list[str]  #: of its matrix's columns
    columns: list[str]  #: the tests and the covariates that it reads


@dataclass(frozen=True)
class Selection:
    """What the user stated. The matrices are in `Subjects.selection`."""

    formulas: dict[str, Regressors] = field(default_factory=dict)
    probability_name: str | None = None

    def save(self) -> Saved:
        formulas = {name: formula._asdict() for name, formula in self.formulas.items()}
        return {"formulas": formulas, "probability_name": self.probability_name}

    @classmethod
    def restore(cls, saved: Saved) -> Selection:
        formulas = {name: Regressors(**formula) for name, formula in saved["formulas"].items()}
        return cls(formulas, saved["probability_name"])


def parse_selection(frame: ModelFrame, given: Mapping[str, Any]) -> dict[str, RightSide]:
    """The formulas among ``given``. The reference is the last of the frame's tests."""
    right_sides = {}
    for name in (VERIFICATION, IMPUTATION):
        text = given.get(name)
        if text is None:
            continue
        if not isinstance(text, str) or not text.strip().startswith("~"):
            shown = repr(text) if np.ndim(text) == 0 else f"a {type(text).__name__}"
            raise DataError(
                f"{name} is {shown}. Give the right side of a formula, such as '~ scan + age'. "
                "Known probabilities go in verification_probability=."
            )
        right_sides[name] = RightSide(text, frame.table, frame.scope)
        if frame.tests[-1] in right_sides[name].columns:
            raise DataError(
                f"{name}={text!r} uses the reference {frame.tests[-1]!r}, which the unverified "
                "lack. Take it out. If verification depended on disease, give disease_effect=."
            )
    return right_sides


def _read_probabilities(subjects: Subjects, given: Any) -> Array:
    """(n_kept, 1). That of an unverified subject is never used, and may be blank."""
    is_one_number = np.ndim(given) == 0 and not isinstance(given, str)
    values = np.full(len(subjects.results), given) if is_one_number else given
    column, label = subjects.lookup(values, PROBABILITY)
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if not (numbers < 0).any():
        numbers = read_amounts(column, label, whole=False, blanks=True)
    is_verified = subjects.results[:, -1] != MISSING
    is_outside = (numbers <= 0) | (numbers > 1)
    is_bad = subjects.is_somebody & (is_outside | (np.isnan(numbers) & is_verified))
    if is_bad.any():
        raise DataError(
            f"{label} holds {listing(pd.unique(column[is_bad]))}, as in row "
            f"{listing(subjects.row_labels[is_bad][:1])}. Give each subject's probability of being "
            "verified, above 0 and at most 1: not a weight or a percentage."
        )
    return np.where(is_verified & subjects.is_somebody, numbers, 1.0)[:, None]


def result_columns(
    subjects: Subjects, tests: Sequence[str], grades: Mapping[str, Grades]
) -> dict[str, pd.Series]:
    """The tests as covariates: 0 or 1, or their grades. One with gaps becomes a factor."""
    columns = {}
    for test, results in zip(tests, subjects.results.T, strict=False):
        labels = grades[test].used if test in grades and grades[test].is_graded else [0, 1]
        codes = np.where(subjects.is_somebody, results, 0)
        if (codes == MISSING).any():
            codes = np.where(codes == MISSING, len(labels), codes)
            labels = [*map(str, labels), _NOT_DONE]
        if any(isinstance(label, str) for label in labels):
            columns[test] = pd.Series(pd.Categorical.from_codes(codes, labels))
        else:
            columns[test] = pd.Series(np.array(labels)[codes])
    return columns


def _learn(
    right_side: RightSide, subjects: Subjects, columns: Mapping[str, pd.Series]
) -> tuple[Regressors, Array]:
    """The formula, and its matrix. ``columns`` holds the covariates and the `result_columns`."""
    counts = subjects.counts
    design = Design.of_intercept()
    if right_side.expressions:
        design = Design.learn(right_side, columns, counts, are_repeats=counts is not None)
    is_nobody = None if subjects.is_somebody.all() else ~subjects.is_somebody
    matrix = design.matrix(columns, len(subjects.results), is_nobody)
    return Regressors(right_side.text, design.names, design.columns), matrix


def read_selection(
    subjects: Subjects,
    tests: Sequence[str],
    grades: Mapping[str, Grades],
    right_sides: Mapping[str, RightSide],
    probability: Any,
) -> Selection:
    """It also gives the ``subjects`` their matrices. ``tests`` are those under study."""
    formulas = {}
    for name, right_side in right_sides.items():
        columns = subjects.covariates | result_columns(subjects, tests, grades)
        formulas[name], subjects.selection[name] = _learn(right_side, subjects, columns)
    if probability is None:
        return Selection(formulas)
    subjects.selection[PROBABILITY] = _read_probabilities(subjects, probability)
    return Selection(formulas, name_of(probability, PROBABILITY))


def crossed(
    subjects: Subjects, tests: Sequence[str], grades: Mapping[str, Grades]
) -> tuple[Regressors, Array]:
    """The default formula, with a coefficient for each set of results that some subjects have."""
    columns = result_columns(subjects, tests, grades)
    n_results = {test: column.nunique() for test, column in columns.items()}
    if math.prod(n_results.values()) > MOST_COLUMNS:
        raise DataError(
            f"The results of {listing(tests)} have more than {MOST_COLUMNS} combinations, too many "
            "for the default, which crosses them. Give verification=, such as '~ a + b'."
        )
    terms = []
    for test, count in n_results.items():
        name = test if test.isidentifier() and not keyword.iskeyword(test) else f"Q({test!r})"
        if count > 1:
            terms.append(name if count == 2 else f"C({name})")
    right_side = RightSide(" * ".join(terms) or "1", Table(columns), {})
    formula, matrix = _learn(right_side, subjects, columns)
    kept = independent_columns(matrix, subjects.is_somebody * 1.0)
    return formula._replace(names=[formula.names[j] for j in kept]), matrix[:, kept]
