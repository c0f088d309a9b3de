"""Design matrices from a formula, for the fitted rows and for new ones.

patsy decides the coding: levels, contrasts, knots and column names. Its own record of them cannot
be pickled, so they are copied into a plain *recipe*, from which every matrix is then built.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._types import Array
from ..exceptions import DataError
from . import references
from .coding import is_number
from .formula import Factor, RightSide
from .table import listing

Columns = Mapping[str, pd.Series]

MOST_COLUMNS = 500
MOST_CELLS = 500_000_000
_MOST_EXPANDED = 50_000_000
_BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


def level_key(level: Any) -> Any:
    """A level as a plain value, by which it is stored and matched."""
    if isinstance(level, np.generic):
        level = level.item()
    return level if type(level) in (bool, int, float, str) else str(level)


def _variables(names: Sequence[str], columns: Columns, has_power: bool) -> dict[str, pd.Series]:
    found = [columns[name] for name in names]
    if has_power:  # integers overflow in silence
        found = [c.astype(float) if c.dtype.kind == "i" else c for c in found]
    return {f"_column_{i}": column for i, column in enumerate(found)}


def _labels(value: Any) -> pd.Categorical | None:
    """A factor's value as categories, or None if it is numeric."""
    boxed = hasattr(value, "contrast") and hasattr(value, "levels")  # from patsy's C()
    data = value.data if boxed else value
    data = data if hasattr(data, "dtype") else np.asarray(data)
    if not boxed and data.dtype.kind in "iuf":
        return None
    if not boxed and data.dtype.kind in "mM":
        raise ValueError("dates are not numbers; compute days or years from them first")
    if data.dtype == bool:
        return pd.Categorical.from_codes(np.asarray(data, dtype=np.int8), [False, True])
    return pd.Categorical(data)


class _PatsyFactor(patsy.EvalFactor):
    """A factor that reports its levels at once, and only those that someone has."""

    def __init__(self, factor: Factor) -> None:
        super().__init__(factor.code)
        self.factor = factor

    def name(self) -> str:
        return self.factor.name

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    def _own(self, data: Columns) -> dict[str, pd.Series]:
        return _variables(self.factor.columns, data, self.factor.has_power)

    def memorize_chunk(self, state: dict[str, Any], which_pass: int, data: Any) -> None:
        own = self._own(data["columns"])
        if data["counts"] is not None:  # knots and means are those of the subjects, not the rows
            if data["counts"].sum() > _MOST_EXPANDED:
                raise ValueError(
                    f"it would need all {data['counts'].sum():.0f} subjects one by one; add the "
                    "transformed column to the data instead"
                )
            own = {name: c.repeat(data["counts"].astype(int)) for name, c in own.items()}
        super().memorize_chunk(state, which_pass, own)

    def eval(self, state: dict[str, Any], data: Any) -> Any:
        value = super().eval(state, self._own(data["columns"]))
        labels = _labels(value)
        if labels is None:
            return value
        levels = getattr(value, "levels", None)
        if levels is None:
            present = np.bincount(labels.codes + 1, minlength=len(labels.categories) + 1)[1:] > 0
            levels = labels.categories[present]
            levels = [False, True] if levels.dtype == bool else levels
        if len(levels) > MOST_COLUMNS:
            raise DataError(
                f"The term {self.name()!r} has {len(levels)} levels ({listing(levels[:3])}, ...), "
                f"and the limit is {MOST_COLUMNS}. If it identifies subjects or clusters, leave "
                "it out and use cov_type='cluster'; otherwise merge levels."
            )
        return patsy.builtins.C(labels, getattr(value, "contrast", None), list(levels))


def _failure(name: str, error: Exception) -> DataError:
    cause = error.__cause__ if isinstance(error, patsy.PatsyError) and error.__cause__ else error
    reason = str(cause).split("\n")[0].rstrip(".")
    return DataError(f"Cannot evaluate {name!r}: {reason}. Check the term and its columns.")


class Design:
    """Builds one formula's matrix. ``objects`` holds what it borrowed from the caller."""

    def __init__(self, recipe: dict[str, Any], objects: Mapping[str, Any]) -> None:
        self.recipe, self.objects = recipe, dict(objects)
        self.names: list[str] = recipe["names"]
        self.text: str | None = recipe["text"]
        self.columns: list[str] = list(
            dict.fromkeys(name for factor in recipe["factors"] for name in factor["columns"])
        )

    @classmethod
    def from_columns(cls, names: Sequence[str]) -> Design:
        """Numeric columns, taken as they are."""
        shared: dict[str, Any] = {
            "code": "_column_0",
            "levels": None,
            "has_power": False,
            "rowwise": True,
        }
        factors = [{"name": name, "columns": [name], "transforms": {}, **shared} for name in names]
        terms = [
            {"name": name, "blocks": [[(i, None)]], "width": 1} for i, name in enumerate(names)
        ]
        return cls({"text": None, "names": list(names), "factors": factors, "terms": terms}, {})

    @classmethod
    def learn(cls, formula: RightSide, columns: Columns, counts: Array | None) -> Design:
        """Fix the coding from the rows of a study, which stand for ``counts`` subjects each."""
        if counts is not None and not counts.all():
            rows = np.flatnonzero(counts)
            columns = {name: columns[name].iloc[rows] for name in formula.columns}
            counts = counts[rows]
        factors = {name: _PatsyFactor(factor) for name, factor in formula.factors.items()}
        terms = [patsy.Term([factors[name] for name in term]) for term in formula.terms]
        data = {"columns": columns, "counts": counts}
        try:
            with np.errstate(all="ignore"):
                (info,) = patsy.design_matrix_builders(
                    [terms], lambda: iter([data]), patsy.EvalEnvironment([formula.namespace])
                )
        except DataError:
            raise
        except (patsy.PatsyError, ValueError, TypeError) as error:
            raise _failure(f"~ {formula.text}", error) from error
        design = cls(_recipe(formula.text, info), formula.namespace)
        size = len(columns[formula.columns[0]])
        if len(design.names) > MOST_COLUMNS or size * len(design.names) > MOST_CELLS:
            raise DataError(
                f"'~ {formula.text}' gives {len(design.names)} columns for {size} rows; the "
                f"limits are {MOST_COLUMNS} columns and {MOST_CELLS:,} cells. Use fewer terms or "
                "levels, or count identical rows with freq_weights=."
            )
        for recipe, (factor, own) in zip(
            design.recipe["factors"], info.factor_infos.items(), strict=True
        ):
            for name, transform in own.state["transforms"].items():
                design.objects[_transform_name(recipe, name)] = transform
            if factor.factor.has_calls:
                recipe["rowwise"] = design._is_rowwise(recipe, columns)
        return design

    def _is_rowwise(self, factor: dict[str, Any], columns: Columns) -> bool:
        """Whether a row's value ignores the other rows, unlike `age - age.mean()`."""
        whole = self._evaluate(factor, columns, strict=False)
        for rows in (slice(0, 2), slice(-3, None)):
            few = {name: columns[name].iloc[rows] for name in factor["columns"]}
            try:
                part = self._evaluate(factor, few, strict=False)
            except DataError:
                return False
            if part.shape != whole[rows].shape or not np.allclose(part, whole[rows], 1e-9, 1e-12):
                return False
        return True

    def _evaluate(self, factor: dict[str, Any], columns: Columns, strict: bool) -> Array:
        """A numeric factor's columns, or a categorical one's level numbers (-1 if new)."""
        scope = _BUILTINS | self.objects
        scope |= {
            name: self.objects[_transform_name(factor, name)] for name in factor["transforms"]
        }
        scope |= _variables(factor["columns"], columns, factor["has_power"])
        size = len(columns[factor["columns"][0]])
        try:
            with np.errstate(all="ignore"):
                value = eval(factor["code"], scope)  # the user's own formula, as patsy runs it
            if factor["levels"] is None:
                if _labels(value) is not None and np.asarray(value).dtype != bool:
                    raise ValueError(f"it must be numeric, but holds {listing(value[:3])}")
                return np.asarray(value, dtype=float).reshape(size, -1)
        except Exception as error:
            raise _failure(factor["name"], error) from error
        labels = _labels(value)
        labels = pd.Categorical(value) if labels is None else labels
        known = {level: i for i, level in enumerate(factor["levels"])}
        recode = [known.get(level_key(level), -1) for level in labels.categories]
        codes = np.array([*recode, -1])[labels.codes]
        if strict and (codes < 0).any():
            raise DataError(
                f"{factor['name']!r} has the level {listing(labels[codes < 0].unique())}, which "
                f"the model was not fitted to. Its levels are {listing(factor['levels'], 12)}; "
                "recode or drop those rows."
            )
        return codes

    def check_portable(self) -> None:
        """Refuse new data where the matrix would not mean what it meant in the fit."""
        for name, reference in self.recipe.get("borrowed", {}).items():
            try:
                if name not in self.objects:
                    self.objects[name] = _restore(reference)
            except references.Unavailable:
                raise DataError(
                    f"The formula '~ {self.text}' uses {name!r}, which was not saved with the "
                    "results and cannot be imported. To predict on new data, load them with "
                    f"diaglcm.load(path, functions={{{name!r}: ...}})."
                ) from None
        for factor in self.recipe["factors"]:
            if not factor["rowwise"]:
                raise DataError(
                    f"{factor['name']!r} depends on the other rows, so it would mean something "
                    "else on new data. Refit with center(), standardize() or fixed constants."
                )

    def matrix(self, columns: Columns, optional: Array | None = None) -> Array:
        """The design matrix. ``optional`` rows get NaN where others would raise an error."""
        size = len(columns[self.columns[0]])
        values = [self._evaluate(f, columns, optional is None) for f in self.recipe["factors"]]
        matrix, j = np.ones((size, len(self.names)), order="F"), 0
        for block in (block for term in self.recipe["terms"] for block in term["blocks"]):
            parts = []
            for i, contrast in block:
                if contrast is None:
                    parts.append(values[i])
                else:
                    parts.append(np.vstack([contrast, np.nan * contrast[:1]])[values[i]])
            for choice in itertools.product(*(part.T for part in reversed(parts))):
                for column in choice:  # the leftmost factor varies fastest, as patsy names them
                    matrix[:, j] *= column
                j += 1
        if not np.isfinite(matrix).all():
            bad = ~np.isfinite(matrix) & (True if optional is None else ~optional[:, None])
            for row, j in np.argwhere(bad)[:1]:
                where = ", ".join(f"{c} = {listing([columns[c].iloc[row]])}" for c in self.columns)
                raise DataError(
                    f"The term {self.names[j]!r} is {matrix[row, j]} where {where}. Change the "
                    "term, or drop such rows."
                )
        return matrix

    def state(self) -> dict[str, Any]:
        """The recipe, with the borrowed objects as plain values or import paths."""
        borrowed = self.recipe.get("borrowed", {})
        described = {name: _store(name, value) for name, value in self.objects.items()}
        return self.recipe | {"borrowed": borrowed | described}


def _transform_name(factor: Mapping[str, Any], name: str) -> str:
    return f"{factor['name']}: {name}"  # no identifier, so it cannot hide a caller's name


def _store(name: str, value: Any) -> dict[str, Any]:
    if name.isidentifier():
        return references.describe(value)
    try:
        return {"class": references.describe(type(value)), "state": references.plain(vars(value))}
    except references.Unavailable:
        return {}


def _restore(reference: dict[str, Any]) -> Any:
    if "class" not in reference:
        return references.resolve(reference)
    transform = object.__new__(references.resolve(reference["class"]))
    vars(transform).update(reference["state"])
    return transform


def _recipe(text: str, info: patsy.DesignInfo) -> dict[str, Any]:
    order = list(info.factor_infos)
    factors = [
        {
            "name": factor.name(),
            "code": own.state["eval_code"],
            "columns": factor.factor.columns,
            "has_power": factor.factor.has_power,
            "levels": list(map(level_key, own.categories)) if own.categories else None,
            "transforms": list(own.state["transforms"]),
            "rowwise": True,
        }
        for factor, own in info.factor_infos.items()
    ]
    for factor in factors:
        if factor["levels"] is not None and len(factor["levels"]) == 1:
            level = factor["levels"][0]
            raise DataError(
                f"{factor['name']!r} is {level if is_number(level) else repr(level)} for every "
                "subject, so it can have no effect. Remove it from the formula."
            )
    terms = [
        {
            "name": term.name(),
            "width": sum(block.num_columns for block in blocks),
            "blocks": [
                [
                    (order.index(f), getattr(block.contrast_matrices.get(f), "matrix", None))
                    for f in block.factors
                ]
                for block in blocks
            ],
        }
        for term, blocks in info.term_codings.items()
    ]
    return {"text": text, "names": list(info.column_names), "factors": factors, "terms": terms}
