"""Reading the text of a formula: its tests, its terms, and the columns that they use."""

from __future__ import annotations

import ast
import builtins
import copy
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ..exceptions import DataError
from .table import Table

_QUOTED_OR_TILDE = re.compile(r"""("[^"]*"|'[^']*')|~""")
_AWKWARD = "Write a name with spaces or signs as Q('HPV DNA')."


def _quoted_name(node: ast.AST) -> str | None:
    """The name inside ``Q("...")``."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)]):
            return str(name)
    return None


def _parse(code: str, formula: str) -> ast.expr:
    try:
        return ast.parse(code.strip().replace("\n", " "), mode="eval").body
    except SyntaxError:
        raise DataError(f"Cannot read {code.strip()!r} in {formula!r}. {_AWKWARD}") from None


def _spelling(identifier: str, table: Table) -> str:
    """The column that Python, which folds micro to mu and so on, reads as this identifier."""
    if identifier in table.names:
        return identifier
    same = (name for name in table.names if unicodedata.normalize("NFKC", name) == identifier)
    return next(same, identifier)


def split_formula(formula: str, table: Table) -> tuple[list[str], str]:
    """The tests on the left, and the right side."""
    if not isinstance(formula, str):
        raise DataError(f"formula is {formula!r}. Give text such as 'a + b + c ~ age'.")
    tilde = next((m for m in _QUOTED_OR_TILDE.finditer(formula) if not m.group(1)), None)
    if tilde is None:
        raise DataError(
            f"The formula {formula!r} has no '~'. Put the tests on its left and the covariates, "
            "or 1, on its right: 'a + b + c ~ 1'."
        )
    left, right = formula[: tilde.start()], formula[tilde.end() :].strip()
    tests: list[str] = []
    pending = [_parse(left, formula)] if left.strip() else []
    while pending:
        match node := pending.pop():
            case ast.BinOp(op=ast.Add()):
                pending += [node.right, node.left]
            case ast.Name():
                tests.append(_spelling(node.id, table))
            case _ if (name := _quoted_name(node)) is not None:
                tests.append(name)
            case _:
                raise DataError(
                    f"The left side of {formula!r} holds {ast.unparse(node)!r}, but takes only "
                    f"column names joined by '+'. {_AWKWARD}"
                )
    return tests, right


@dataclass
class Factor:
    """One Python expression of a formula, with its columns renamed to `_column_0` and so on.

    Renaming lets a column have any name, even that of one of patsy's functions.
    """

    name: str
    code: str = ""
    columns: list[str] = field(default_factory=list)
    #: The columns that it may do arithmetic on, as opposed to reading them as labels.
    numeric: set[str] = field(default_factory=set)
    has_power: bool = False
    has_calls: bool = False


class _Renamer(ast.NodeTransformer):
    def __init__(self, factor: Factor, formula: RightSide) -> None:
        self.factor, self.formula = factor, formula
        self.labels: set[int] = set()  # the nodes that are read as labels
        self.functions: set[int] = set()
        self.local: set[str] = set()
        self.borrowed: list[str] = []

    def _column(self, name: str, node: ast.AST) -> ast.Name:
        self.formula.table.column(name)
        if name not in self.factor.columns:
            self.factor.columns.append(name)
        if id(node) not in self.labels:
            self.factor.numeric.add(name)
        return ast.Name(f"_column_{self.factor.columns.index(name)}", ast.Load())

    def survey(self, tree: ast.AST) -> None:
        for node in ast.walk(tree):
            match node:
                case ast.Call(func=ast.Name(id=name)):
                    self.functions.add(id(node.func))
                    self.labels.update(map(id, node.args[:1] if name == "C" else []))
                    self.factor.has_calls |= name not in ("I", "C", "Q")
                case ast.Attribute():
                    self.labels.add(id(node.value))
                    self.factor.has_calls = True
                case ast.Compare(ops=[ast.Eq() | ast.NotEq()], comparators=[ast.Constant(str())]):
                    self.labels.add(id(node.left))
                case ast.Pow():
                    self.factor.has_power = True
                case ast.arg(arg=name) | ast.Name(id=name, ctx=ast.Store()):
                    self.local.add(name)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = _quoted_name(node)
        return self.generic_visit(node) if name is None else self._column(name, node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.local:
            return node
        name, called = _spelling(node.id, self.formula.table), id(node) in self.functions
        if called or name not in self.formula.table.names:
            if self.formula.borrow(node.id, called):
                self.borrowed += [] if called else [name]
                return node
            if called:
                raise DataError(
                    f"The formula calls {name!r}, which is not defined. Define or import it "
                    "where the model is built."
                )
        return self._column(name, node)


class RightSide:
    """The terms of a right side, and what they take from the table and from the caller."""

    def __init__(self, text: str, table: Table, scope: Mapping[str, Any]) -> None:
        self.text, self.table, self._scope = text.strip().removeprefix("~").strip(), table, scope
        self.namespace: dict[str, Any] = {}
        self.factors: dict[str, Factor] = {}
        self.terms: list[list[str]] = [[]]
        if self.text != "1":
            try:
                described = patsy.ModelDesc.from_formula("~ " + self.text.replace("\n", " "))
            except (patsy.PatsyError, SyntaxError, AssertionError) as error:
                raise DataError(f"Cannot read the formula: {error}\n{_AWKWARD}") from None
            self.terms = [[f.name() for f in term.factors] for term in described.rhs_termlist]
        if not self.terms:
            raise DataError(f"The formula '~ {self.text}' has no terms. Write '~ 1' for none.")
        for name in dict.fromkeys(name for term in self.terms for name in term):
            self.factors[name] = self._read(name)

    def _read(self, name: str) -> Factor:
        factor, tree = Factor(name), _parse(name, self.text)
        renamer = _Renamer(factor, self)
        renamer.survey(tree)
        factor.code = ast.unparse(renamer.visit(tree))
        if not factor.columns:  # a missing column must not resolve to a variable of that name
            modules = [n for n in renamer.borrowed if isinstance(self.namespace.get(n), type(np))]
            self.table.column(next((n for n in renamer.borrowed if n not in modules), name))
        return factor

    def borrow(self, name: str, called: bool) -> bool:
        """Look a name up among the caller's, patsy's and Python's, and keep the caller's."""
        if name not in ("C", "I", "Q") and name in self._scope:
            value = self._scope[name]
            if isinstance(value, pd.Series | pd.Index):
                value = value.to_numpy()
            if isinstance(value, np.ndarray | list) and np.shape(value)[:1] == (len(self.table),):
                return False  # data by another route: rows could not be dropped in step
            if callable(value) or not called:
                mutable = isinstance(value, np.ndarray | list | dict | set)
                self.namespace[name] = copy.deepcopy(value) if mutable else value
                return True
        if name == "np":
            self.namespace[name] = np
        return name == "np" or name in patsy.builtins.__all__ or hasattr(builtins, name)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for f in self.factors.values() for name in f.columns))

    @property
    def numeric(self) -> set[str]:
        return {name for factor in self.factors.values() for name in factor.numeric}
