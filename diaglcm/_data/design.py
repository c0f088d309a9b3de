"""Design matrices from a formula, for the fitted rows and for new ones.

patsy decides the coding: levels, contrasts, knots and column names. Its own record of them cannot
be pickled, so they are copied into factors and terms, from which every matrix is then built.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._messages import MOST_NAMES, listing
from .._types import Array, Mask, Saved
from ..exceptions import DataError
from . import borrowed, dry_run, outside_data, patsy_internals, rowwise
from .covariates import Columns
from .evaluation import aliased_columns, check_one_per_row, column_alias, run, take_rows
from .expression import Expression
from .formula import RightSide
from .labels import level_key
from .limits import MOST_EXPANDED_SUBJECTS, check_design
from .model_frame import INTERCEPT_ONLY
from .patsy_internals import as_categories, unboxed
from .terms import CodedFactor, Factor, Term

#: A column's name, perhaps inside Q() and C(), which may have further arguments.
_PLAIN_FACTOR = r"""(C\()?(Q\(['"])?{}(['"]\))?(,.*)?\)?"""

#: How a file describes an object that has to be given to `load`.
NOT_SAVED: Saved = {}


@dataclass(eq=False)
class Design:
    """Builds one formula's matrix."""

    text: str | None  #: the right side, or None for columns that were given as an array
    names: list[str]  #: of the matrix's columns
    factors: list[Factor]
    terms: list[Term]
    #: What the factors' code uses besides columns: the caller's objects, and learnt transforms.
    objects: dict[str, Any] = field(default_factory=dict, repr=False)
    #: The same as a file described them. They are looked for only when new data need them.
    saved_objects: dict[str, Saved] = field(default_factory=dict, repr=False)

    @property
    def columns(self) -> list[str]:
        """The columns of the data that it reads."""
        return list(dict.fromkeys(name for factor in self.factors for name in factor.columns))

    @classmethod
    def from_columns(cls, names: Sequence[str]) -> Design:
        """Numeric columns, taken as they are."""
        factors = [Factor(name, column_alias(0), [name]) for name in names]
        terms = [Term(factor.name, 1, [[CodedFactor(factor, None)]]) for factor in factors]
        return cls(None, list(names), factors, terms)

    @classmethod
    def of_intercept(cls) -> Design:
        """The formula ``~ 1``, for a model that needs its logit to be a coefficient."""
        return cls(INTERCEPT_ONLY, ["Intercept"], [], [Term("Intercept", 1, [[]])])

    @property
    def factor_columns(self) -> list[str]:
        """The columns that it takes as categories, just as they are."""
        factors = [factor for factor in self.factors if factor.levels is not None]
        return [
            factor.columns[0]
            for factor in factors
            if re.fullmatch(_PLAIN_FACTOR.format(re.escape(factor.columns[0])), factor.name)
        ]

    @property
    def rows_of_levels(self) -> dict[Any, Array]:
        """Each level's row of the matrix. Empty unless the formula is one factor."""
        if len(self.factors) != 1:
            return {}
        *intercept, factor = self.terms
        ones = np.ones(len(intercept))
        return {level: np.append(ones, coding) for level, coding in factor.level_codings.items()}

    @classmethod
    def learn(
        cls, right_side: RightSide, columns: Columns, counts: Array | None, are_repeats: bool
    ) -> Design:
        """Fix the coding from the rows of a study, which stand for ``counts`` subjects each.

        ``are_repeats`` says that the counts abbreviate a longer table, which must give the same.
        """
        offered = {name: columns[name] for name in right_side.columns}
        columns = offered
        occupied_counts = counts
        if counts is not None and not counts.all():
            columns = take_rows(offered, np.flatnonzero(counts))
            occupied_counts = counts[counts > 0]

        expressions = {}
        objects: dict[str, Any] = {}
        for name, expression in right_side.expressions.items():
            expression = dry_run.with_needed_categories(expression, columns)
            expression = dry_run.with_fixed_categories(expression, columns)
            expressions[name] = outside_data.keep_in_step(expression, columns, right_side.table)
            objects |= expressions[name].borrowed
        try:
            with np.errstate(all="ignore"):
                learnt = patsy_internals.learn_coding(
                    right_side.terms, expressions, objects, columns, occupied_counts
                )
        except (patsy.PatsyError, ValueError, TypeError) as error:
            raise _cannot_evaluate(f"~ {right_side.text}", error) from error

        design = cls(right_side.text, learnt.names, learnt.factors, learnt.terms)
        design.objects = objects | learnt.transforms
        for name, value in objects.items():
            if outside_data.is_about_subjects(value, right_side.table):
                design.saved_objects[name] = NOT_SAVED
        design._check_factors_vary()
        check_design(f"~ {design.text}", len(columns[design.columns[0]]), len(design.names))
        for factor in design.factors:
            expression = expressions[factor.name]
            factor.rowwise = design._is_rowwise(factor, expression, columns)
            reads_other_rows = not factor.rowwise and not expression.has_outside_rows
            if reads_other_rows and are_repeats and counts is not None:
                design._check_repeats(factor, offered, counts)
        return design

    def _check_factors_vary(self) -> None:
        for factor in self.factors:
            if factor.levels is not None and len(factor.levels) == 1:
                raise DataError(
                    f"{factor.name!r} is {factor.levels[0]!r} for every subject, so it can have "
                    "no effect. Remove it from the formula."
                )

    def _is_rowwise(self, factor: Factor, expression: Expression, columns: Columns) -> bool:
        if expression.is_elementwise:
            return True
        if expression.has_outside_rows:
            return False
        own_columns = {name: columns[name] for name in factor.columns}
        return rowwise.is_rowwise(partial(self.evaluate, factor), own_columns)

    def _check_repeats(self, factor: Factor, columns: Columns, counts: Array) -> None:
        """Refuse a factor that the repeated rows would give other values, as they do a median."""
        if counts.sum() <= MOST_EXPANDED_SUBJECTS:
            evaluate = partial(self.evaluate, factor)
            subjects = np.repeat(np.arange(len(counts)), counts.astype(int))
            if rowwise.gives_same_values(evaluate, columns, evaluate(columns), subjects):
                return
        raise DataError(
            f"{factor.name!r} depends on the other rows, and would count each of them once, "
            "whatever its freq_weights. Use center(), standardize() or fixed constants."
        )

    def matrix(self, columns: Columns, n_rows: int, optional: Mask | None = None) -> Array:
        """The design matrix (n_rows, n_columns), stored column by column.

        optional : (n_rows,), rows of nobody. They get NaN where others would be refused.
        """
        values = {
            factor: self.evaluate(factor, columns, refuse_new_levels=optional is None)
            for factor in self.factors
        }
        matrix = np.ones((n_rows, len(self.names)), order="F")
        products = (product for term in self.terms for product in term.multiplicands(values))
        for column, multiplicands in zip(matrix.T, products, strict=False):
            for multiplicand in multiplicands:
                column *= multiplicand
        self._check_finite(matrix, columns, optional)
        return matrix

    def evaluate(self, factor: Factor, columns: Columns, refuse_new_levels: bool = False) -> Array:
        """A numeric factor's columns (n, k), or a categorical one's level numbers (-1 if new)."""
        scope = dict(self.objects)
        scope |= {name: self.objects[factor.transform_key(name)] for name in factor.transforms}
        scope |= aliased_columns(factor.columns, columns, factor.has_power)
        n_rows = len(columns[factor.columns[0]])
        try:
            value = run(factor.code, scope)
            if n_rows > 1:  # a function may squeeze a single row
                check_one_per_row(np.shape(unboxed(value)), n_rows)
            if factor.levels is None:
                return _as_numbers(value, n_rows)
        except Exception as error:
            raise _cannot_evaluate(factor.name, error) from error
        return _level_numbers(value, factor.name, factor.levels, refuse_new_levels)

    def _check_finite(self, matrix: Array, columns: Columns, optional: Mask | None) -> None:
        is_valid = np.isfinite(matrix)
        if optional is not None:
            is_valid[optional] = True
        if is_valid.all():
            return
        row, column = np.argwhere(~is_valid)[0]
        inputs = [f"{name} = {listing([columns[name].iloc[row]])}" for name in self.columns]
        raise DataError(
            f"The term {self.names[column]!r} is {matrix[row, column]} where {', '.join(inputs)}. "
            "Change the term, or drop such rows."
        )

    def check_portable(self) -> None:
        """Refuse new data where the matrix would not mean what it meant in the fit."""
        self._find_saved_objects()
        for factor in self.factors:
            if not factor.rowwise:
                raise DataError(
                    f"{factor.name!r} depends on the other rows, so it would mean something "
                    "else on new data. Refit with center(), standardize() or fixed constants, "
                    "or compute it as a column of the table."
                )

    def use_functions(self, functions: Mapping[str, Any]) -> None:
        """Take these objects, by name, instead of looking for those that a file describes."""
        self.objects |= {name: borrowed.snapshot(value) for name, value in functions.items()}

    def _find_saved_objects(self) -> None:
        for name, saved in self.saved_objects.items():
            if name in self.objects:
                continue
            try:
                self.objects[name] = _restore_object(saved)
            except borrowed.Unavailable:
                raise DataError(
                    f"The formula '~ {self.text}' uses {name!r}, which was not saved with the "
                    "results and cannot be imported, or has changed since. To predict on new data, "
                    f"load them with diaglcm.load(path, functions={{{name!r}: ...}})."
                ) from None

    def save(self) -> Saved:
        """Built-in values and arrays, with the borrowed objects as values or import paths."""
        described = {}
        for name, value in self.objects.items():
            is_series = isinstance(value, pd.Series | pd.Index)
            is_withheld = is_series and self.saved_objects.get(name) == NOT_SAVED  # of subjects
            if not is_withheld:
                described[name] = _save_object(name, value)
        return {
            "text": self.text,
            "names": list(self.names),
            "factors": [factor.save() for factor in self.factors],
            "terms": [term.save(self.factors) for term in self.terms],
            "borrowed": self.saved_objects | described,
        }

    @classmethod
    def restore(cls, saved: Saved) -> Design:
        """The inverse of `save`. Call `check_portable` before `matrix`."""
        factors = [Factor.restore(factor) for factor in saved["factors"]]
        terms = [Term.restore(term, factors) for term in saved["terms"]]
        saved_objects = dict(saved["borrowed"])
        return cls(saved["text"], list(saved["names"]), factors, terms, {}, saved_objects)

    def __deepcopy__(self, memo: dict[int, Any]) -> Design:
        """A copy shares the coding, which never changes, and the objects: some are modules."""
        return replace(self, objects=dict(self.objects))


def _as_numbers(value: Any, n_rows: int) -> Array:
    if as_categories(value) is not None and np.asarray(value).dtype.kind not in "biuf":
        raise ValueError(f"it must be numeric, but holds {listing(value[:3])}")
    return np.asarray(value, dtype=float).reshape(n_rows, -1)


def _level_numbers(value: Any, name: str, levels: list[Any], refuse_new_levels: bool) -> Array:
    """Each row's position among the ``levels`` of the fit, or -1."""
    categories = as_categories(value)
    if categories is None:  # numbers, in a column that held labels in the fit
        categories = pd.Categorical(value)
    number_of_level = {level: number for number, level in enumerate(levels)}
    number_by_code = [number_of_level.get(level_key(each), -1) for each in categories.categories]
    numbers = np.array([*number_by_code, -1])[categories.codes]  # the code -1 is no value
    is_new = numbers < 0
    if refuse_new_levels and is_new.any():
        raise DataError(
            f"{name!r} has the level {listing(categories[is_new].unique())}, which "
            f"the model was not fitted to. Its levels are {listing(levels, MOST_NAMES)}; "
            "recode or drop those rows."
        )
    return numbers


def _cannot_evaluate(name: str, error: Exception) -> DataError:
    cause: BaseException = error
    if isinstance(error, patsy.PatsyError) and error.__cause__:
        cause = error.__cause__
    if isinstance(cause, DataError):
        return DataError(str(cause))
    first_line = str(cause).split("\n")[0].rstrip(".")
    return DataError(f"Cannot evaluate {name!r}: {first_line}. Check the term and its columns.")


def _save_object(name: str, value: Any) -> Saved:
    is_callers = name.isidentifier()  # which a `Factor.transform_key` never is
    return borrowed.describe(value) if is_callers else patsy_internals.save_transform(value)


def _restore_object(saved: Saved) -> Any:
    is_transform = "class" in saved
    return patsy_internals.restore_transform(saved) if is_transform else borrowed.resolve(saved)
