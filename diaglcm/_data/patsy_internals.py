"""Every use of patsy's private or undocumented names. If a new patsy breaks us, look here.

They are: the methods of `EvalFactor`; the keys "eval_code" and "transforms" of a factor's state;
the attributes ``data``, ``contrast`` and ``levels`` of the box that ``C()`` returns; and the
attributes in which a stateful transform keeps what it has learnt.
"""

from __future__ import annotations

import ast
import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._messages import listing
from .._types import Array, Saved
from ..exceptions import DataError
from . import borrowed
from .covariates import Columns
from .evaluation import INSERTED_FUNCTIONS, aliased_columns, take_rows
from .expression import Expression
from .labels import level_key
from .limits import MOST_COLUMNS, MOST_EXPANDED_SUBJECTS, check_design
from .terms import CodedFactor, Factor, Term

#: A longer table's factors are first tried on so many rows, to see how wide they are.
_FEW_ROWS = 200


class Learnt(NamedTuple):
    """What patsy decided of one right side."""

    names: list[str]  #: of the design matrix's columns
    factors: list[Factor]
    terms: list[Term]
    transforms: dict[str, Any]  #: patsy's objects, each by its `Factor.transform_key`


class _Sample(NamedTuple):
    """The data that patsy hands on, unread, to our factors."""

    columns: Columns
    counts: Array | None


def learn_coding(
    term_names: list[list[str]],
    expressions: Mapping[str, Expression],
    objects: Mapping[str, Any],
    columns: Columns,
    counts: Array | None,
) -> Learnt:
    """Let patsy fix the levels, contrasts, knots and names, from rows of ``counts`` subjects."""
    by_name = {name: _PatsyFactor(each) for name, each in expressions.items()}
    patsy_terms = [patsy.Term([by_name[name] for name in term]) for term in term_names]
    for term in patsy_terms:
        for factor in term.factors:
            factor.terms.append(term)
    environment = patsy.EvalEnvironment([objects, INSERTED_FUNCTIONS])
    chunks = [_Sample(columns, counts)]
    (info,) = patsy.design_matrix_builders([patsy_terms], lambda: iter(chunks), environment)

    factors = {}
    transforms = {}
    for patsy_factor, factor_info in info.factor_infos.items():
        factor = _copy_factor(patsy_factor.expression, factor_info)
        factors[patsy_factor] = factor
        for name, transform in factor_info.state["transforms"].items():
            transforms[factor.transform_key(name)] = transform
    terms = [_copy_term(term, subterms, factors) for term, subterms in info.term_codings.items()]
    return Learnt(list(info.column_names), list(factors.values()), terms, transforms)


def _copy_factor(expression: Expression, info: patsy.FactorInfo) -> Factor:
    return Factor(
        name=expression.name,
        code=info.state["eval_code"],
        columns=expression.columns,
        has_power=expression.has_power,
        levels=[level_key(level) for level in info.categories] if info.categories else None,
        transforms=list(info.state["transforms"]),
    )


def _copy_term(
    term: patsy.Term, subterms: list[patsy.SubtermInfo], factors: dict[_PatsyFactor, Factor]
) -> Term:
    blocks = []
    for subterm in subterms:
        contrasts = {key: contrast.matrix for key, contrast in subterm.contrast_matrices.items()}
        blocks.append([CodedFactor(factors[key], contrasts.get(key)) for key in subterm.factors])
    width = sum(subterm.num_columns for subterm in subterms)
    return Term(term.name(), width, blocks)


def unboxed(value: Any) -> Any:
    """An expression's value, out of any box that ``C()`` put it in."""
    is_boxed = hasattr(value, "contrast") and hasattr(value, "levels")
    return value.data if is_boxed else value


def as_categories(value: Any) -> pd.Categorical | None:
    """An expression's value as categories, or None if it is numeric."""
    data = unboxed(value)
    is_boxed = data is not value
    if not hasattr(data, "dtype"):
        data = np.asarray(data)
    if not is_boxed and data.dtype.kind in "iuf":
        return None
    if not is_boxed and data.dtype.kind in "mM":
        raise ValueError("dates are not numbers; compute days or years from them first")
    if data.dtype == bool:
        return pd.Categorical.from_codes(np.asarray(data, dtype=np.int8), [False, True])
    return pd.Categorical(data)


def save_transform(transform: Any) -> Saved:
    """A transform's class and what it has learnt, or an empty dict if that cannot be saved."""
    try:
        state = borrowed.plain(vars(transform))
    except borrowed.Unavailable:
        return {}
    return {"class": borrowed.describe(type(transform)), "state": state}


def restore_transform(saved: Saved) -> Any:
    """The inverse of `save_transform`."""
    transform = object.__new__(borrowed.resolve(saved["class"]))
    vars(transform).update(saved["state"])
    return transform


class _PatsyFactor(patsy.EvalFactor):
    """An expression as patsy sees it. It learns from subjects, and names its levels at once."""

    def __init__(self, expression: Expression) -> None:
        super().__init__(expression.code)
        self.expression = expression
        self.terms: list[patsy.Term] = []  #: those that it is part of
        self.least_width = 1

    def name(self) -> str:
        return self.expression.name

    # patsy compares factors by their code, which the columns' aliases make alike.
    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    def memorize_chunk(self, state: dict[str, Any], which_pass: int, data: _Sample) -> None:
        """Learn knots and means: those of the subjects, not of the rows."""
        variables = self._variables(data)
        call = ast.parse(self.expression.code, mode="eval").body
        self._check_width(_stated_width(call, self.expression.borrowed), data)
        if data.counts is not None:
            n_subjects = data.counts.sum()
            if n_subjects > MOST_EXPANDED_SUBJECTS:
                raise ValueError(
                    f"it would need all {n_subjects:.0f} subjects one by one; add the "
                    "transformed column to the data instead"
                )
            repeats = data.counts.astype(int)
            variables = {alias: column.repeat(repeats) for alias, column in variables.items()}
        super().memorize_chunk(state, which_pass, variables)

    def eval(self, state: dict[str, Any], data: _Sample) -> Any:
        """The value, with any levels listed, which saves patsy a slow search of every row."""
        if _n_rows(data) > _FEW_ROWS and not self.expression.is_elementwise:
            self._check_width(self._width_on_few_rows(state, data), data)
        value = super().eval(state, self._variables(data))
        categories = as_categories(value)
        if categories is None:
            return value
        levels = getattr(value, "levels", None)
        if levels is None:
            levels = _levels_present(categories)
        if len(levels) > MOST_COLUMNS:
            raise DataError(
                f"The term {self.name()!r} has {len(levels)} levels ({listing(levels[:3])}, ...), "
                f"and the limit is {MOST_COLUMNS}. If it identifies subjects or clusters, leave "
                "it out and use cov_type='cluster'; otherwise merge levels."
            )
        self._check_width(len(levels) - 1, data)
        return patsy.builtins.C(categories, getattr(value, "contrast", None), list(levels))

    def _width_on_few_rows(self, state: dict[str, Any], data: _Sample) -> int:
        few = _Sample(take_rows(data.columns, np.arange(_FEW_ROWS)), None)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                shape = np.shape(unboxed(super().eval(state, self._variables(few))))
        except Exception:  # it needs all the rows, or will fail on those with a better message
            return 1
        return math.prod(shape[1:])

    def _check_width(self, width: int, data: _Sample) -> None:
        """Refuse a term that is too wide, before patsy builds its columns or lists their names."""
        self.least_width = max(self.least_width, width)
        for term in self.terms:
            n_columns = math.prod(factor.least_width for factor in term.factors)
            check_design(term.name(), _n_rows(data), n_columns)

    def _variables(self, data: _Sample) -> dict[str, Any]:
        return aliased_columns(self.expression.columns, data.columns, self.expression.has_power)


def _n_rows(data: _Sample) -> int:
    return len(next(iter(data.columns.values())))


def _stated_width(node: ast.expr, borrowed: Mapping[str, Any]) -> int:
    """The ``df`` of a spline, which some learn by building all their columns."""
    match node:
        case ast.Call(func=ast.Name(id="te"), args=margins):
            return math.prod(_stated_width(margin, borrowed) for margin in margins)
        case ast.Call(func=ast.Name(id="bs" | "cr" | "cc"), args=arguments, keywords=keywords):
            given = [*arguments[1:2], *(each.value for each in keywords if each.arg == "df")]
            for argument in given:
                df = getattr(argument, "value", None)
                if isinstance(argument, ast.Name):
                    df = borrowed.get(argument.id)
                if isinstance(df, int):
                    return df
    return 1


def _levels_present(categories: pd.Categorical) -> Any:
    """The levels that someone has. Truth values always have both."""
    n_levels = len(categories.categories)
    counts = np.bincount(categories.codes + 1, minlength=n_levels + 1)[1:]  # -1 is no level
    levels = categories.categories[counts > 0]
    return [False, True] if levels.dtype == bool else levels
