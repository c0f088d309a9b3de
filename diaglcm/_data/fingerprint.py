"""Telling whether a script's function is the one that a saved formula used.

A fingerprint holds two digests, and either is enough for a match. One is of the function's source,
which is the same under any Python. The other is of its compiled steps, and serves where there is
no source, as under ``python -c``. Each also covers the values that the function reads: its
defaults, the script's constants, and the script's other functions.
"""

import ast
import hashlib
import inspect
import textwrap
import warnings
from collections.abc import Callable
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from . import bytecode

#: The first word of a fingerprint. One of format 1 starts with hexadecimal digits instead.
MARK = "portable"


class _NoSource(Exception):
    """A function's source is not at hand."""


def fingerprint(function: Any) -> str:
    return " ".join([MARK, *_digests(function)])


def has_fingerprint(function: Any, saved: str) -> bool:
    """Whether this is the function whose fingerprint was ``saved``."""
    if not hasattr(function, "__code__"):
        return False
    first_word, *saved_digests = saved.split(" ")
    if first_word != MARK:
        return saved == _format_1_fingerprint(function)
    return any(digest in saved_digests for digest in _digests(function))


def _digests(function: Any) -> list[str]:
    digests = [_digest(_Outline(bytecode.steps).of_function(function))]
    try:
        by_source = _Outline(_syntax).of_function(function)
    except _NoSource:
        return digests
    return [*digests, _digest(by_source)]


def _digest(outline: Any) -> str:
    return hashlib.sha256(ascii(outline).encode()).hexdigest()


class _Outline:
    """Reduces a function to nested lists of text, which do not vary between runs or versions."""

    def __init__(self, read_code: Callable[[CodeType], Any]) -> None:
        self.read_code = read_code
        self.enclosing: list[Any] = []  #: what is being outlined, since it may refer to itself

    def of_function(self, function: Any) -> Any:
        code = function.__code__
        script = function.__globals__
        read = {name: script[name] for name in bytecode.global_names(code) if name in script}
        read |= _closure(function)
        return self.of([code, function.__defaults__, function.__kwdefaults__, sorted(read.items())])

    def of(self, value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if value is None or isinstance(value, int | float | complex | str | bytes | range | slice):
            return ascii(value)
        if any(value is outer for outer in self.enclosing):
            return "itself"
        self.enclosing.append(value)
        outline = self._of_compound(value)
        self.enclosing.pop()
        return outline

    def _of_compound(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return self.of(self.read_code(value))
        if isinstance(value, FunctionType) and value.__module__ == "__main__":
            return self.of_function(value)
        if isinstance(value, dict):
            return ["dict", self.of(list(value.items()))]
        if isinstance(value, set | frozenset):
            return ["set", sorted(ascii(self.of(item)) for item in value)]
        if isinstance(value, list | tuple):
            return [type(value).__name__, *(self.of(item) for item in value)]
        return getattr(value, "__name__", type(value).__name__)  # such as a library's function


def _closure(function: Any) -> dict[str, Any]:
    """What a function took from the one that made it, as a decorator's wrapper does."""
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            values[name] = cell.cell_contents
        except ValueError:  # the variable was never set
            continue
    return values


def _syntax(code: CodeType) -> Any:
    """The syntax tree of the source, which knows nothing of comments and layout."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the script has had its syntax warnings
            tree = ast.parse(textwrap.dedent(inspect.getsource(code)))
            compiled = compile(tree, "<source>", "exec", dont_inherit=True)
    except (OSError, SyntaxError, ValueError):
        raise _NoSource from None

    # The file may have been edited since it ran, so the source has to give these very steps.
    outline = _Outline(bytecode.steps)
    definitions = [outline.of(each) for each in bytecode.nested_code(compiled)]
    if outline.of(code) not in definitions:
        raise _NoSource
    return _nested_lists(tree)


def _nested_lists(node: Any) -> Any:
    """A syntax tree without its empty fields, of which each version of Python adds some."""
    if isinstance(node, list):
        return [_nested_lists(item) for item in node]
    if not isinstance(node, ast.AST):
        return node
    fields = [
        (name, _nested_lists(value))
        for name, value in ast.iter_fields(node)
        if value is not None and value != []
    ]
    return [type(node).__name__, *fields]


def _format_1_fingerprint(function: Any) -> str:
    """The raw bytecode and the script's constants. It holds for one version of Python only."""
    code = function.__code__
    read = [function.__globals__.get(name) for name in code.co_names]
    constants = [value for value in read if isinstance(value, int | float | str | list | tuple)]
    return _format_1_digest(code) + repr((function.__defaults__, constants))


def _format_1_digest(code: CodeType) -> str:
    constants = [
        _format_1_digest(constant) if isinstance(constant, CodeType) else constant
        for constant in code.co_consts
    ]
    return hashlib.sha256(code.co_code + repr((constants, code.co_names)).encode()).hexdigest()
