"""Reading the text of a formula: its tests, its terms, and the columns that they use."""

from __future__ import annotations

import ast
import re
import tokenize
from collections.abc import Mapping
from typing import Any

import patsy

from ..exceptions import DataError
from . import r_habits
from .expression import Expression, column_spelling, quoted_name, read_expression
from .table import Table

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
    summands = _summands(_parse(left, formula, table))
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
        return column_spelling(node.id, table)
    name = quoted_name(node)
    if name is not None:
        return name
    text = ast.unparse(node)
    match node:
        case ast.Call(func=ast.Name(id="cbind")):
            advice = r_habits.translate_call(node)
        case ast.Call() | ast.Compare():
            advice = "Name the column as it is, and say what its values mean with coding=."
        case _:
            advice = _advice(text, table)
    raise DataError(
        f"The left side of {formula!r} holds {text!r}, but takes only column names joined by "
        f"'+'. {advice}"
    )


def _parse(code: str, formula: str, table: Table) -> ast.expr:
    code = code.strip()
    try:
        return ast.parse(code.replace("\n", " "), mode="eval").body
    except SyntaxError:
        raise DataError(f"Cannot read {code!r} in {formula!r}. {_advice(formula, table)}") from None


def _advice(text: str, table: Table) -> str:
    """What to do about text that cannot be read."""
    return r_habits.translate_syntax(text, table.names) or _AWKWARD_NAMES


class RightSide:
    """The terms of a right side, and what they take from the table and from the caller."""

    def __init__(self, text: str, table: Table, scope: Mapping[str, Any]) -> None:
        self.text = text.strip().removeprefix("~").strip()
        self.table = table
        #: Each term as the names of its expressions. The intercept has none.
        self.terms = _read_terms(self.text, table)
        self.expressions: dict[str, Expression] = {}
        for name in dict.fromkeys(name for term in self.terms for name in term):
            tree = _parse(name, self.text, table)
            self.expressions[name] = read_expression(name, tree, table, scope)

    @property
    def columns(self) -> list[str]:
        names = (name for each in self.expressions.values() for name in each.columns)
        return list(dict.fromkeys(names))

    @property
    def numeric_columns(self) -> set[str]:
        return {name for each in self.expressions.values() for name in each.numeric_columns}


def _read_terms(text: str, table: Table) -> list[list[str]]:
    if text == "1":  # the usual case needs no parser
        return [[]]
    try:
        description = patsy.ModelDesc.from_formula("~ " + text.replace("\n", " "))
    except (patsy.PatsyError, SyntaxError, AssertionError, tokenize.TokenError) as error:
        raise DataError(f"Cannot read the formula: {error}\n{_advice(text, table)}") from None
    if not description.rhs_termlist:
        raise DataError(f"The formula '~ {text}' has no terms. Write '~ 1' for none.")
    return [[factor.name() for factor in term.factors] for term in description.rhs_termlist]
