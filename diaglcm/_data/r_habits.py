"""What to write in place of R's spellings. It is consulted only for what has to be refused."""

import ast
import re
from collections.abc import Sequence

_SPLINE = "cr({x}, df=3, constraints='center')"

#: In each advice, {x} is the call's first argument, and {arguments} all of them.
_FUNCTIONS = {
    "factor": "Write C({x}).",
    "as.factor": "Write C({x}).",
    "as.character": "Write C({x}).",
    "ordered": "Write C({x}, Poly).",
    "as.ordered": "Write C({x}, Poly).",
    "relevel": "Write C({x}, Treatment('level')), with the baseline for 'level'.",
    "as.numeric": "Write {x}.astype(float), or convert the column with pd.to_numeric.",
    "as.integer": "Write {x}.astype(int), or convert the column with pd.to_numeric.",
    "as.logical": "Write I({x} != 0).",
    "is.na": "A row that lacks a covariate is dropped, so make the indicator a column first.",
    "ns": f"For a natural spline write {_SPLINE}.",
    "rcs": f"For a natural spline write {_SPLINE}.",
    "s": f"There are no penalised smooths. For a natural spline write {_SPLINE}.",
    "offset": "There are no offsets. To estimate its coefficient instead, write {x} as a term.",
    "ifelse": "Write np.where({arguments}).",
    "pmin": "Write np.minimum({arguments}).",
    "pmax": "Write np.maximum({arguments}).",
    "ceiling": "Write np.ceil({x}).",
    "cut": "Write pd.cut({x}, [...]), with a list of the cut points.",
    "interaction": "Join the factors with ':', as in C(a):C(b).",
    "mean": "To centre it, write center({x}).",
    "sd": "To scale it, write standardize({x}, ddof=1).",
    "median": "Work out the median first, and write the number.",
    "c": "Write a list: [{arguments}].",
}
_NAMED_AS_IN_NUMPY = ("log", "log2", "log10", "log1p", "exp", "sqrt", "sin", "cos", "floor", "sign")
_FUNCTIONS |= {name: f"Write np.{name}({{x}})." for name in _NAMED_AS_IN_NUMPY}

_CONSTANTS = {"TRUE": "True", "FALSE": "False", "Inf": "np.inf", "pi": "np.pi"}

#: Patterns that Python cannot read. An advice may quote its pattern's groups.
_SYNTAX = {
    r"`([^`]+)`": r"Write Q('\1') for `\1`.",
    r"[\w.]+\s*\$\s*([\w.]+)": r"Name the column alone: \1 for \g<0>.",
    r"([\w.]+)\s*%\s*in\s*%": r"For %in% write \1.isin([...]), or a:b for a nested factor.",
    r"%\s*/\s*%": "Write // for %/%.",
    r"%\s*%": "Write % for %%.",
    r"&\s*&|\|\s*\|": "Write & or |, with each comparison in brackets: I((age > 30) & (sex == 1)).",
    r"!(?!=)": "Write ~ for 'not', inside I(): I(~smoker).",
    r"\)\s*\^": "Write ** for ^: (a + b)**2 for interactions, or I((a + b)**2) for a power.",
    r"\w::(\w+)": r"Leave out the package's name before \1.",
    r"(?<![\w.)\]])\.(?![\w.])": "'.' does not stand for the other columns: join them by '+'.",
}

_QUOTED = re.compile(r""""[^"]*"|'[^']*'""")
_DOTTED_CALL = re.compile(r"\b((?:as|is)\.\w+)\s*\(\s*(\w*)")
_RANDOM_EFFECT = re.compile(r"\([^()|]*\|\s*\|\s*\w+\s*\)")
_GROUP = re.compile(r"\|\s*(Q\(.*?\)|[^\W\d]\w*)")


def translate_syntax(text: str, columns: Sequence[str]) -> str | None:
    """Advice on text that Python cannot read, if R could."""
    code = _QUOTED.sub("''", text)
    for name in sorted(columns, key=len, reverse=True):
        is_dotted = "." in name.strip(".")
        if is_dotted and re.search(rf"(?<![\w.`]){re.escape(name)}(?![\w.])", code):
            return translate_dotted_name(name)
    call = _DOTTED_CALL.search(code)
    if call and call[1] in _FUNCTIONS:
        return f"{call[1]}() is R's. " + _FUNCTIONS[call[1]].format(x=call[2] or "x")
    random_effect = _RANDOM_EFFECT.search(code)
    if random_effect and not code[: random_effect.start()].endswith("I"):
        return translate_random_effect(random_effect[0])
    for pattern, advice in _SYNTAX.items():
        found = re.search(pattern, code)
        if found:
            return found.expand(advice)
    return None


def translate_dotted_name(name: str) -> str:
    return f"A name with a dot needs quoting: write Q({name!r})."


def translate_constant(name: str) -> str | None:
    return _CONSTANTS.get(name)


def translate_call(call: ast.Call) -> str | None:
    """Advice on a call of a function that is not defined, if R has it."""
    function = ast.unparse(call.func)
    arguments = [ast.unparse(argument) for argument in call.args] or ["x"]
    if function == "poly":
        return _translate_polynomial(call, arguments[0])
    if function == "cbind":
        return (
            f"Join tests or terms by '+': {' + '.join(arguments)}. For counts of positives and "
            f"negatives, put {arguments[0]} alone on the left, and give PrevalenceEstimator the "
            "number tested as trials=."
        )
    if function == "log" and len(call.args) + len(call.keywords) > 1:
        return f"Write I(np.log({arguments[0]}) / np.log(base)), with the number for base."
    if function not in _FUNCTIONS:
        return None
    return _FUNCTIONS[function].format(x=arguments[0], arguments=", ".join(arguments))


def _translate_polynomial(call: ast.Call, x: str) -> str:
    given = call.args[1:] + [keyword.value for keyword in call.keywords if keyword.arg == "degree"]
    match given:
        case [ast.Constant(value=int(degree)), *_] if degree <= 9:  # beyond it, too long to show
            powers = range(2, degree + 1)
        case _:
            powers = range(2, 3)
    base = x if x.isidentifier() else f"({x})"
    terms = [x if x.isidentifier() else f"I({x})", *(f"I({base}**{power})" for power in powers)]
    return f"Write {' + '.join(terms)}, which is the same curve in plain powers."


def translate_power(term: str) -> str:
    """Advice on a term that holds ``^``. Outside a call, ``**`` would be read as interactions."""
    power = re.sub(r"\s*\^\s*", "**", term)
    if not isinstance(ast.parse(power, mode="eval").body, ast.Call):
        power = f"I({power})"
    return f"For a power write {power}."


def could_be_random_effect(term: str) -> bool:
    """Whether a name follows a ``|``, as a group's would. In ``flags | 1`` none does."""
    return _GROUP.search(term) is not None


def translate_random_effect(term: str) -> str:
    """Advice on a term such as ``1 | herd``."""
    groups = _GROUP.findall(term)
    group = groups[-1] if groups else "herd"
    return (
        "Random effects are not written in the formula. For a random intercept, leave the term "
        f"out and pass groups={group!r}. There are no random slopes."
    )
