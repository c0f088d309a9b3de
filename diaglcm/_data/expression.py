"""One Python expression of a formula: what each of its names means, and the code that it runs."""

from __future__ import annotations

import ast
import builtins
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from .._messages import warn
from ..exceptions import DataError
from . import borrowed, logic, r_habits
from .evaluation import INSERTED_FUNCTIONS, PATSY_FUNCTIONS, column_alias
from .table import Table

#: These are a formula's own syntax, so the caller's names never hide them.
SYNTAX = ("C", "I", "Q")

#: A formula may use these without importing them.
USUAL_MODULES = {"np": np, "pd": pd}

_LOGIC_SYMBOLS: dict[type, str] = {ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^"}


@dataclass(frozen=True)
class Expression:
    """Such as ``age`` or ``np.log(dose)``."""

    name: str  #: as the user wrote it
    code: str  #: with each column under its `column_alias`
    columns: list[str]
    numeric_columns: set[str]  #: those that it may do arithmetic on, not only read as labels
    borrowed: dict[str, Any]  #: the caller's functions and values that it uses, by name
    has_power: bool
    is_elementwise: bool  #: whether its syntax alone shows that no row looks at another
    has_outside_rows: bool = False  #: whether it takes a value per row from a borrowed frame


def read_expression(
    name: str, tree: ast.expr, table: Table, scope: Mapping[str, Any]
) -> Expression:
    match tree:
        case ast.BinOp(left=ast.Constant(value=0 | 1), op=ast.BitOr()):
            raise DataError(f"Cannot fit ({name}). {r_habits.translate_random_effect(name)}")
    return _Reader(name, tree, table, scope).read()


def quoted_name(node: ast.AST) -> str | None:
    """The name inside ``Q("...")``, or None for any other expression."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)]):
            return str(name)
    return None


def column_spelling(identifier: str, table: Table) -> str:
    """The column that Python, which folds micro to mu and so on, reads as this identifier."""
    if identifier not in table.names:
        for name in table.names:
            if unicodedata.normalize("NFKC", name) == identifier:
                return name
    return identifier


class _Roles:
    """The part that each node of an expression plays."""

    def __init__(self, tree: ast.expr) -> None:
        self.calls: dict[ast.AST, ast.Call] = {}  #: each call, by the node that it calls
        self.labels: set[ast.AST] = set()  #: the nodes that are read as labels, not as numbers
        self.categories: set[ast.AST] = {tree}  #: the nodes for which categories do as well as text
        self.local_names: set[str] = set()  #: the variables of lambdas and comprehensions
        self.has_power = False
        for node in ast.walk(tree):
            self._note(node)

    def _note(self, node: ast.AST) -> None:
        match node:
            case ast.Call(func=function):
                self.calls[function] = node
                if ast.unparse(function) == "C":
                    self.labels.update(node.args[:1])
                if ast.unparse(function) in SYNTAX:
                    self.categories.update(node.args[:1])
            case ast.Attribute():  # site.str.lower()
                self.labels.add(node.value)
                if node.attr in ("cat", "str", "isin"):
                    self.categories.add(node.value)
            case ast.Compare(ops=[ast.Eq() | ast.NotEq()], comparators=[ast.Constant(str())]):
                self.labels.add(node.left)  # sex == "f"
                self.categories.add(node.left)
            case ast.Pow():
                self.has_power = True
            case ast.arg(arg=name) | ast.Name(id=name, ctx=ast.Store()):
                self.local_names.add(name)


class _Reader(ast.NodeTransformer):
    """Settles what each name means, gives columns their aliases, and has logic checked."""

    def __init__(self, name: str, tree: ast.expr, table: Table, scope: Mapping[str, Any]) -> None:
        self.name = name
        self.tree = tree
        self.table = table
        self.scope = scope
        self.roles = _Roles(tree)
        self.columns: list[str] = []
        self.numeric_columns: set[str] = set()
        self.borrowed: dict[str, Any] = {}
        self.outside_values: list[str] = []  #: names that are neither columns, modules nor called

    def read(self) -> Expression:
        tree = self.visit(self.tree)
        if not self.columns:  # a missing column must not resolve to a variable of that name
            self.table.check_column(self.outside_values[0] if self.outside_values else self.name)
        return Expression(
            name=self.name,
            code=ast.unparse(tree),
            columns=self.columns,
            numeric_columns=self.numeric_columns,
            borrowed=self.borrowed,
            has_power=self.roles.has_power,
            is_elementwise=_is_elementwise(tree, self.borrowed),
        )

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = quoted_name(node)
        if name is None:
            return self.generic_visit(node)
        return self._as_column(name, node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = ast.unparse(node)
        if dotted in self.table.names and node not in self.roles.calls:  # tumour.size
            raise DataError(f"Cannot read {self.name!r}. {r_habits.translate_dotted_name(dotted)}")
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        symbol = _LOGIC_SYMBOLS.get(type(node.op))
        if symbol is None:
            return node
        return _call(
            "_combine", ast.Constant(self.name), ast.Constant(symbol), node.left, node.right
        )

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Invert):
            return node
        return _call("_negate", ast.Constant(self.name), node.operand)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self._check_brackets(node)
        return self.generic_visit(node)

    def _check_brackets(self, comparison: ast.Compare) -> None:
        """In R a comparison binds more tightly than ``&`` and ``|``, and in Python less so."""
        first = comparison.left
        *middle, last = comparison.comparators
        doubt = f"In {self.name!r}, Python works out '&' and '|' before the comparison."

        is_last_bare = _is_and_or(last) and last.end_col_offset == comparison.end_col_offset
        takes_threshold = is_last_bare and not self._has_column(_operands(last)[0])
        if takes_threshold or any(map(_is_and_or, middle)):  # age > 30 & smoker
            raise DataError(f"{doubt} {logic.BRACKETS}")

        # With "== 1" or "> 0", both orders give the same on 0 and 1.
        match comparison.ops[0], last:
            case (ast.Eq(), ast.Constant(value=0)) | (ast.NotEq(), ast.Constant(value=1)):
                is_first_bare = _is_and_or(first) and first.col_offset == comparison.col_offset
                if is_first_bare and all(map(self._has_column, _operands(first))):
                    warn(f"{doubt} {logic.BRACKETS}")  # smoker & sex == 0

    def _has_column(self, tree: ast.expr) -> bool:
        for node in ast.walk(tree):
            name = node.id if isinstance(node, ast.Name) else quoted_name(node)
            if name is not None and column_spelling(name, self.table) in self.table.names:
                return True
        return False

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.roles.local_names:
            return node
        name = column_spelling(node.id, self.table)
        if node in self.roles.calls:
            if not self._find_outside(node.id, is_called=True):
                raise _undefined_function(name, self.roles.calls[node])
            return node
        if name in self.table.names or not self._find_outside(node.id, is_called=False):
            return self._as_column(name, node)
        if not isinstance(self.borrowed.get(name), ModuleType):
            self.outside_values.append(name)
        return node

    def _as_column(self, name: str, node: ast.AST) -> ast.expr:
        constant = r_habits.translate_constant(name)
        if constant and name not in self.table.names:
            raise DataError(f"The data have no column {name!r}. For R's {name}, write {constant}.")
        self.table.check_column(name)
        if name not in self.columns:
            self.columns.append(name)
        if node not in self.roles.labels:
            self.numeric_columns.add(name)
        alias = ast.Name(column_alias(self.columns.index(name)), ast.Load())
        needs_text = node not in self.roles.categories and _is_text(self.table.column(name))
        return _call("_as_text", alias) if needs_text else alias

    def _find_outside(self, name: str, is_called: bool) -> bool:
        """Whether a name is the caller's, patsy's or Python's. The caller's value is kept."""
        if name in self.scope and name not in SYNTAX:
            value = self.scope[name]
            if not is_called and self._has_value_per_row(value):
                return False  # data by another route: rows could not be dropped in step
            if callable(value) or not is_called:
                self.borrowed[name] = borrowed.snapshot(value)
                return True
        if name in USUAL_MODULES:
            self.borrowed[name] = USUAL_MODULES[name]
            return True
        return name in PATSY_FUNCTIONS or hasattr(builtins, name)

    def _has_value_per_row(self, value: Any) -> bool:
        is_sequence = isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim > 0)
        return is_sequence and len(value) == len(self.table)


def _call(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function, ast.Load()), list(arguments), [])


def _is_text(column: pd.Series) -> bool:
    """Whether a column holds text or other objects, which `read_covariate` makes categories."""
    return column.dtype.kind in "OU" and not isinstance(column.dtype, pd.CategoricalDtype)


def _is_and_or(node: ast.expr) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)


def _operands(node: ast.expr) -> list[ast.expr]:
    """The parts of ``a & b | c``, left to right."""
    if isinstance(node, ast.BinOp) and _is_and_or(node):
        return _operands(node.left) + _operands(node.right)
    return [node]


def _undefined_function(name: str, call: ast.Call) -> DataError:
    advice = r_habits.translate_call(call) or "Define or import it where the model is built."
    return DataError(f"The formula calls {name!r}, which is not defined. {advice}")


def _is_elementwise(node: ast.expr, objects: Mapping[str, Any]) -> bool:
    """Whether code is only arithmetic, NumPy's ufuncs, and functions that patsy or we supply."""
    match node:
        case ast.Constant():
            return True
        case ast.Name(id=name):
            return name not in objects or np.isscalar(objects[name])
        case ast.UnaryOp():
            parts = [node.operand]
        case ast.BinOp() if not isinstance(node.op, ast.MatMult):
            parts = [node.left, node.right]
        case ast.Compare(ops=[operator]) if not isinstance(operator, ast.In | ast.NotIn):
            parts = [node.left, *node.comparators]
        case ast.Call() if _is_elementwise_function(node.func, objects):
            parts = node.args + [keyword.value for keyword in node.keywords]
        case _:
            return False
    return all(_is_elementwise(part, objects) for part in parts)


def _is_elementwise_function(node: ast.expr, objects: Mapping[str, Any]) -> bool:
    match node:
        case ast.Name(id=name) if name not in objects:
            return name in PATSY_FUNCTIONS or name in INSERTED_FUNCTIONS
        case ast.Attribute(value=ast.Name(id=module)) if objects.get(module) is np:
            function = getattr(np, node.attr, None)
            return isinstance(function, np.ufunc) and function.signature is None
    return False
