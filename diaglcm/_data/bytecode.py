"""A function's compiled steps, in words that the versions of Python share.

Only instructions that are known to mean the same are given one name, and any other keeps its own.
So equal steps always mean equal code. The reverse holds for arithmetic, comparisons, calls, ``if``
and ``for``, but not for what two versions compile differently: comprehensions, lambdas, ``try``.
"""

import dis
import re
from collections.abc import Iterator
from types import CodeType
from typing import Any, TypeAlias

Step: TypeAlias = tuple[str, Any]

#: Instructions that only serve the interpreter.
_BOOKKEEPING = {
    "CACHE",
    "COPY_FREE_VARS",
    "END_FOR",
    "EXTENDED_ARG",
    "MAKE_CELL",
    "NOP",
    "NOT_TAKEN",
    "PRECALL",
    "PUSH_NULL",
    "RESUME",
    "TO_BOOL",
}

_SYNONYMS = {
    "CALL_FUNCTION": "CALL",
    "CALL_FUNCTION_KW": "CALL",
    "CALL_KW": "CALL",
    "CALL_METHOD": "CALL",
    "KW_NAMES": "LOAD_CONST",
    "LOAD_GLOBAL": "LOAD",
    "LOAD_METHOD": "LOAD_ATTR",
    "LOAD_SMALL_INT": "LOAD_CONST",
}

#: Python 3.10 has an instruction for each operator. Later versions have one, with a symbol.
_OPERATORS = {
    "ADD": "+",
    "AND": "&",
    "FLOOR_DIVIDE": "//",
    "MATRIX_MULTIPLY": "@",
    "MODULO": "%",
    "MULTIPLY": "*",
    "OR": "|",
    "POWER": "**",
    "SUBSCR": "[]",
    "SUBTRACT": "-",
    "TRUE_DIVIDE": "/",
    "XOR": "^",
}

_VARIABLE_ACCESS = re.compile(r"(LOAD|STORE)_(?:FAST|DEREF)")
_JUMP_DIRECTION = re.compile(r"_(FORWARD|BACKWARD|ABSOLUTE)")


def steps(code: CodeType) -> list[Any]:
    """The signature of the code, and then each thing that it does."""
    found: list[Step] = []
    step_at_offset = {}
    for instruction in dis.get_instructions(code):
        step_at_offset[instruction.offset] = len(found)
        found += _translate(instruction, code)

    # A jump's target becomes a number of steps, since the instructions differ in length.
    for position, (action, argument) in enumerate(found):
        if action.startswith("to "):
            found[position] = (action, step_at_offset[argument])
    return [_signature(code), *found]


def global_names(code: CodeType) -> set[str]:
    """The names that the code, or any code nested in it, looks up outside itself."""
    instructions = dis.get_instructions(code)
    names = {each.argval for each in instructions if each.opname == "LOAD_GLOBAL"}
    for inner in nested_code(code):
        names |= global_names(inner)
    return names


def nested_code(code: CodeType) -> Iterator[CodeType]:
    return (constant for constant in code.co_consts if isinstance(constant, CodeType))


def _signature(code: CodeType) -> Any:
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    try_blocks = getattr(code, "co_exceptiontable", b"")  # instructions, before Python 3.11
    return arguments, code.co_argcount, try_blocks


def _translate(instruction: dis.Instruction, code: CodeType) -> list[Step]:
    """The steps that one instruction takes: none, one or several."""
    name = instruction.opname
    argument = instruction.argval
    if name in _BOOKKEEPING:
        return []
    if instruction.opcode in dis.hasjrel or instruction.opcode in dis.hasjabs:
        return _translate_jump(_JUMP_DIRECTION.sub("", name), argument)
    if instruction.opcode in dis.hasconst:
        argument = code.co_consts[instruction.arg or 0]
    if name == "RETURN_CONST":
        return [("LOAD_CONST", argument), ("RETURN_VALUE", None)]
    if name == "BINARY_SLICE":
        return [("BUILD_SLICE", 2), ("operator", "[]")]
    if name == "BINARY_OP":
        return [("operator", instruction.argrepr)]

    kind, _, operation = name.partition("_")
    if kind == "BINARY" and operation in _OPERATORS:
        return [("operator", _OPERATORS[operation])]
    if kind == "INPLACE" and operation in _OPERATORS:
        return [("operator", _OPERATORS[operation] + "=")]

    accesses = _VARIABLE_ACCESS.findall(name)  # two, in such as STORE_FAST_LOAD_FAST
    if accesses:
        variables = argument if isinstance(argument, tuple) else [argument]
        return list(zip(accesses, variables, strict=True))
    return [(_SYNONYMS.get(name, name), argument)]


def _translate_jump(name: str, target: int) -> list[Step]:
    """Spelt out as simple steps. One that jumps is marked by "to"."""
    if name in ("JUMP_IF_FALSE_OR_POP", "JUMP_IF_TRUE_OR_POP"):  # `and`, `or`
        plain_jump = "POP_" + name.removesuffix("_OR_POP")
        return [("COPY", 1), (f"to {plain_jump}", target), ("POP_TOP", None)]
    if name in ("POP_JUMP_IF_NONE", "POP_JUMP_IF_NOT_NONE"):  # `if` jumps when its test fails
        is_negated = int(name == "POP_JUMP_IF_NONE")
        return [("LOAD_CONST", None), ("IS_OP", is_negated), ("to POP_JUMP_IF_FALSE", target)]
    return [(f"to {name}", target)]
