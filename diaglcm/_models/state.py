"""Models and fits as plain values and arrays: the saved format. docs/saving.md describes it.

A change to what is written here needs a new FORMAT, and a migration in `current`.
"""

from __future__ import annotations

from dataclasses import asdict, astuple, replace
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.design import Design, level_key
from .._inputs.study import Specification, Subjects, Tally
from .._likelihood.mixture import Evaluation
from .._problem import Fit, Problem
from .._spec import Effect, Pair, Rate
from ..exceptions import DataError

FORMAT = 1
State = dict[str, Any]


def current(state: State) -> State:
    """A saved state in today's format."""
    if state["format"] > FORMAT:
        raise DataError(
            f"These results were saved in format {state['format']}, and this diaglcm reads up to "
            f"{FORMAT}. Upgrade diaglcm."
        )
    return state


def _values_state(values: pd.Index | pd.Series) -> State:
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = list(map(level_key, dtype.categories))
        return {
            "codes": np.array(values.array.codes),
            "levels": levels,
            "ordered": bool(dtype.ordered),
        }
    if isinstance(dtype, pd.DatetimeTZDtype):
        return {"array": np.array(pd.DatetimeIndex(values).tz_convert(None)), "zone": str(dtype.tz)}
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return {"array": np.asarray(values)}
    if isinstance(dtype, pd.PeriodDtype):
        return {"list": list(map(str, values)), "dtype": str(dtype)}
    return {
        "list": [
            None if pd.isna(v) is True else v if isinstance(v, tuple) else level_key(v)
            for v in values
        ]
    }


def _values_from(state: State) -> Any:
    if "codes" in state:
        return pd.Categorical.from_codes(state["codes"], state["levels"], state["ordered"])
    if "zone" in state:
        return pd.DatetimeIndex(state["array"], tz="UTC").tz_convert(state["zone"])
    if "array" in state:
        return state["array"]
    return pd.Index(state["list"], dtype=state.get("dtype"), tupleize_cols=False)


def _index_state(index: pd.Index) -> State:
    names = [name if name is None else level_key(name) for name in index.names]
    if isinstance(index, pd.RangeIndex):
        return {"names": names, "range": (index.start, index.stop, index.step)}
    levels = [_values_state(index.get_level_values(i)) for i in range(index.nlevels)]
    return {"names": names, "levels": levels, "multiple": isinstance(index, pd.MultiIndex)}


def _index_from(state: State) -> pd.Index:
    if "range" in state:
        return pd.RangeIndex(*state["range"], name=state["names"][0])
    levels = list(map(_values_from, state["levels"]))
    if state["multiple"]:
        return pd.MultiIndex.from_arrays(levels, names=state["names"])
    return pd.Index(levels[0], name=state["names"][0])


def problem_state(problem: Problem) -> State:
    spec, subjects = problem.spec, None
    if problem.has_data:
        own = problem.subjects
        subjects = {name: value for name, value in vars(own).items() if name != "table"}
        subjects["covariates"] = {name: _values_state(c) for name, c in own.covariates.items()}
        subjects["index"] = _index_state(own.index)
    return {
        "specification": vars(spec)
        | {
            "rates": {key: astuple(rate) for key, rate in spec.rates.items()},
            "designs": {key: design.state() for key, design in spec.designs.items()},
            "pairs": list(map(astuple, spec.pairs)),
            "effect": spec.effect and astuple(spec.effect),
        },
        "tally": asdict(problem.tally),
        "roots": problem.roots,
        "subjects": subjects,
    }


def problem_from(state: State) -> Problem:
    saved, subjects = state["specification"], state["subjects"]
    objects = {
        "rates": {key: Rate(*rate) for key, rate in saved["rates"].items()},
        "designs": {key: Design(recipe, {}) for key, recipe in saved["designs"].items()},
        "pairs": [Pair(*pair) for pair in saved["pairs"]],
        "effect": saved["effect"] and Effect(*saved["effect"]),
    }
    if subjects is not None:
        covariates = {
            name: pd.Series(_values_from(c)) for name, c in subjects["covariates"].items()
        }
        subjects = Subjects(
            **subjects | {"covariates": covariates, "index": _index_from(subjects["index"])}
        )
    return Problem(
        Specification(**saved | objects), Tally(**state["tally"]), subjects, state["roots"]
    )


def fit_state(fit: Fit) -> State:
    value, grad, hess = fit.at_mle
    return vars(fit) | {"at_mle": (float(value), grad, hess)}


def fit_from(state: State) -> Fit:
    return replace(Fit(**state), at_mle=Evaluation(*state["at_mle"]))
