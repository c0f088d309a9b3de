"""Reading the text of a formula: its tests, its terms, and the columns that they use."""

from __future__ import annotations

import ast
import builtins
import copy
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ..exceptions import DataError
from .covariates import Columns
from .table import Table

#: What every formula may call, such as `center` and `bs`.
PATSY_FUNCTIONS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}

#: These are a formula's own syntax, so the caller's names never hide them.
SYNTAX = ("C", "I", "Q")

_QUOTED_OR_TILDE = re.compile(r""""[^"]*"|'[^']*'|~""")
_AWKWARD_NAMES = "Write a name with spaces or signs as Q('HPV DNA')."


def split_formula(formula: str, table: Table) -> tuple[list[str], str]:
    """The tests on the left, and the text of the right side."""
    if not isinstance(formula, str):
        raise DataError(f"formula is {formula!r}. Give text such as 'a + b + c ~ age'.")
    tildes = [found for found in _QUOTED_OR_TILDE.finditer(formula) if found.group() == "~"]
    if not tildes:
        raise DataError(
            f"The formula {formula!r} has no '~'. Put the tests on its left and the covariates, "
            "or 1, on its right: 'a + b + c ~ 1'."
        )
    left = formula[: tildes[0].start()].strip()
    right = formula[tildes[0].end() :].strip()
    if not left:
        return [], right
    summands = _summands(_parse(left, formula))
    return [_test_name(node, formula, table) for node in summands], right


def _summands(tree: ast.expr) -> list[ast.expr]:
    """The parts of ``a + b + c``, left to right. Not by recursion: there may be a thousand."""
    summands = []
    pending = [tree]
    while pending:
        node = pending.pop()
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
            pending += [node.right, node.left]
        else:
            summands.append(node)
    return summands


def _test_name(node: ast.expr, formula: str, table: Table) -> str:
    if isinstance(node, ast.Name):
        return _column_spelling(node.id, table)
    name = _quoted_name(node)
    if name is None:
        raise DataError(
            f"The left side of {formula!r} holds {ast.unparse(node)!r}, but takes only "
            f"column names joined by '+'. {_AWKWARD_NAMES}"
        )
    return name


def _parse(code: str, formula: str) -> ast.expr:
    code = code.strip()
    try:
        return ast.parse(code.replace("\n", " "), mode="eval").body
    except SyntaxError:
        raise DataError(f"Cannot read {code!r} in {formula!r}. {_AWKWARD_NAMES}") from None


def _quoted_name(node: ast.AST) -> str | None:
    """The name inside ``Q("...")``, or None for any other expression."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)]):
            return str(name)
    return None


def _column_spelling(identifier: str, table: Table) -> str:
    """The column that Python, which folds micro to mu and so on, reads as this identifier."""
    if identifier not in table.names:
        for name in table.names:
            if unicodedata.normalize("NFKC", name) == identifier:
                return name
    return identifier


def column_alias(position: int) -> str:
    """What an expression's code calls one of its columns.

    Renaming lets a column have any name, even that of one of patsy's functions.
    """
    return f"_column_{position}"


def aliased_columns(names: Sequence[str], columns: Columns, has_power: bool) -> dict[str, Any]:
    """The named columns as the variables of an expression's code."""
    variables = {}
    for position, name in enumerate(names):
        column = columns[name]
        if has_power and column.dtype.kind == "i":  # a power of integers overflows in silence
            column = column.astype(float)
        variables[column_alias(position)] = column
    return variables


@dataclass(frozen=True)
class Expression:
    """One Python expression of a formula, such as ``age`` or ``np.log(dose)``."""

    name: str  #: as the user wrote it
    code: str  #: with each column under its `column_alias`
    columns: list[str]
    numeric_columns: set[str]  #: those that it may do arithmetic on, not only read as labels
    has_power: bool
    has_calls: bool  #: whether it calls anything that might look at the other rows


class RightSide:
    """The terms of a right side, and what they take from the table and from the caller."""

    def __init__(self, text: str, table: Table, scope: Mapping[str, Any]) -> None:
        self.text = text.strip().removeprefix("~").strip()
        #: Each term as the names of its expressions. The intercept has none.
        self.terms = _read_terms(self.text)
        self.expressions: dict[str, Expression] = {}
        #: The caller's functions and values that the expressions use, by name.
        self.borrowed: dict[str, Any] = {}
        for name in dict.fromkeys(name for term in self.terms for name in term):
            reader = _ExpressionReader(table, scope)
            self.expressions[name] = reader.read(name, _parse(name, self.text))
            self.borrowed |= reader.borrowed

    @property
    def columns(self) -> list[str]:
        names = (name for each in self.expressions.values() for name in each.columns)
        return list(dict.fromkeys(names))

    @property
    def numeric_columns(self) -> set[str]:
        return {name for each in self.expressions.values() for name in each.numeric_columns}


def _read_terms(text: str) -> list[list[str]]:
    if text == "1":  # the usual case needs no parser
        return [[]]
    try:
        description = patsy.ModelDesc.from_formula("~ " + text.replace("\n", " "))
    except (patsy.PatsyError, SyntaxError, AssertionError) as error:
        raise DataError(f"Cannot read the formula: {error}\n{_AWKWARD_NAMES}") from None
    if not description.rhs_termlist:
        raise DataError(f"The formula '~ {text}' has no terms. Write '~ 1' for none.")
    return [[factor.name() for factor in term.factors] for term in description.rhs_termlist]


class _Roles:
    """The part that each node of an expression plays."""

    def __init__(self, tree: ast.expr) -> None:
        self.functions: set[ast.AST] = set()  #: the nodes that are called
        self.labels: set[ast.AST] = set()  #: the nodes that are read as labels, not as numbers
        self.local_names: set[str] = set()  #: the variables of lambdas and comprehensions
        self.has_calls = False
        self.has_power = False
        for node in ast.walk(tree):
            self._note(node)

    def _note(self, node: ast.AST) -> None:
        match node:
            case ast.Call(func=ast.Name(id=name)):
                self.functions.add(node.func)
                if name == "C":
                    self.labels.update(node.args[:1])
                if name not in SYNTAX:
                    self.has_calls = True
            case ast.Attribute():  # site.str.lower()
                self.labels.add(node.value)
                self.has_calls = True
            case ast.Compare(ops=[ast.Eq() | ast.NotEq()], comparators=[ast.Constant(str())]):
                self.labels.add(node.left)  # sex == "f"
            case ast.Pow():
                self.has_power = True
            case ast.arg(arg=name) | ast.Name(id=name, ctx=ast.Store()):
                self.local_names.add(name)


class _ExpressionReader(ast.NodeTransformer):
    """Settles what each name of one expression means, and gives its columns their aliases."""

    def __init__(self, table: Table, scope: Mapping[str, Any]) -> None:
        self.table = table
        self.scope = scope
        self.columns: list[str] = []
        self.numeric_columns: set[str] = set()
        self.borrowed: dict[str, Any] = {}
        self.outside_values: list[str] = []  #: names that are neither columns, modules nor called

    def read(self, name: str, tree: ast.expr) -> Expression:
        self.roles = _Roles(tree)
        code = ast.unparse(self.visit(tree))
        if not self.columns:  # a missing column must not resolve to a variable of that name
            self.table.check_column(self.outside_values[0] if self.outside_values else name)
        return Expression(
            name=name,
            code=code,
            columns=self.columns,
            numeric_columns=self.numeric_columns,
            has_power=self.roles.has_power,
            has_calls=self.roles.has_calls,
        )

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = _quoted_name(node)
        if name is None:
            return self.generic_visit(node)
        return self._as_column(name, node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.roles.local_names:
            return node
        name = _column_spelling(node.id, self.table)
        if node in self.roles.functions:
            if not self._find_outside(node.id, is_called=True):
                raise DataError(
                    f"The formula calls {name!r}, which is not defined. Define or import it "
                    "where the model is built."
                )
            return node
        if name in self.table.names or not self._find_outside(node.id, is_called=False):
            return self._as_column(name, node)
        if not isinstance(self.borrowed.get(name), ModuleType):
            self.outside_values.append(name)
        return node

    def _as_column(self, name: str, node: ast.AST) -> ast.Name:
        self.table.check_column(name)
        if name not in self.columns:
            self.columns.append(name)
        if node not in self.roles.labels:
            self.numeric_columns.add(name)
        return ast.Name(column_alias(self.columns.index(name)), ast.Load())

    def _find_outside(self, name: str, is_called: bool) -> bool:
        """Whether a name is the caller's, patsy's or Python's. The caller's value is kept."""
        if name in self.scope and name not in SYNTAX:
            value = self.scope[name]
            if isinstance(value, pd.Series | pd.Index):
                value = value.to_numpy()
            if self._has_value_per_row(value):
                return False  # data by another route: rows could not be dropped in step
            if callable(value) or not is_called:
                is_mutable = isinstance(value, np.ndarray | list | dict | set)
                self.borrowed[name] = copy.deepcopy(value) if is_mutable else value
                return True
        if name == "np":
            self.borrowed[name] = np
            return True
        return name in PATSY_FUNCTIONS or hasattr(builtins, name)

    def _has_value_per_row(self, value: Any) -> bool:
        return isinstance(value, np.ndarray | list) and np.shape(value)[:1] == (len(self.table),)
