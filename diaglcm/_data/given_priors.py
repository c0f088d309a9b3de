"""The priors that a user gave, through ``prior=`` and the keywords of accuracy, by name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._messages import listing, suggestion
from .._types import PREVALENCE, Array, Saved
from ..exceptions import DataError
from .arguments import is_number
from .distributions import UNIFORM, Beta, Normal
from .labels import level_key
from .study import Study

_NAMED = {"uniform": UNIFORM, "jeffreys": Beta(0.5, 0.5)}


class ByLevel(NamedTuple):
    """Priors for a probability whose formula is one factor."""

    levels: list[Any]  #: all of the factor's
    design: Array  #: each level's row of the design matrix, on the user's scale
    betas: list[Beta | None]  #: None where the user gave none


#: By the name of a parameter, or of a probability that has a formula. The rest have defaults.
GivenPriors = Mapping[str, Beta | Normal | ByLevel]


def read_beta(prior: Any) -> Beta:
    """The prevalence's prior: a `Beta`, its name or its two parameters."""
    if isinstance(prior, Beta):
        return prior
    if isinstance(prior, str) and prior in _NAMED:
        return _NAMED[prior]
    is_pair = np.asarray(prior, dtype=object).shape == (2,)
    if not (is_pair and all(is_number(shape) and 0 < shape < np.inf for shape in prior)):
        raise DataError(
            f"prior is {prior!r}. Give 'uniform', 'jeffreys', or the two positive parameters "
            "of a beta distribution. method='bayes' also takes a Beta, or a dict by parameter name."
        )
    return Beta(*map(float, prior))


def _read_by_level(study: Study, name: str, given: Mapping[Any, Any]) -> ByLevel:
    rows = study.designs[name].rows_of_levels if name in study.designs else {}
    if not rows:
        raise DataError(
            f"prior[{name!r}] is a dict by level, which needs a formula of one factor, such as "
            "'~ C(population)'. Give one prior for it, or a Normal for each coefficient."
        )
    betas = {level_key(level): beta for level, beta in given.items()}
    for level, beta in betas.items():
        if level not in rows:
            raise DataError(
                f"prior[{name!r}] names the level {level!r}, which no subject has. The levels are "
                f"{listing(rows)}."
            )
        if not isinstance(beta, Beta):
            raise DataError(f"prior[{name!r}][{level!r}] is {beta!r}. Give a Beta.")
    return ByLevel(list(rows), np.array(list(rows.values())), [betas.get(each) for each in rows])


def _check_name(study: Study, name: Any, parameters: Sequence[str]) -> None:
    stated = study.stated.get(name)
    if stated is not None and stated.known is not None:
        raise DataError(
            f"prior names {name!r}, which is known to be {stated.known:g} and so is no parameter. "
            "If it is uncertain, give the Beta in place of that number when you build the model."
        )
    if stated is not None and stated.prior is not None:
        raise DataError(
            f"prior names {name!r}, which got the prior {stated.prior!r} when the model was "
            "built. Give it in one place only."
        )
    choices = [*parameters, *study.designs]
    if name not in choices:
        raise DataError(
            f"prior names {name!r}, which is not a parameter. "
            f"{suggestion(name, choices, 'parameters')}"
        )


def read_priors(study: Study, parameters: Sequence[str], prior: Any) -> GivenPriors:
    """``prior`` is the argument of ``fit``. Each component checks that its own suit it."""
    given: dict[str, Beta | Normal | ByLevel] = {
        name: stated.prior for name, stated in study.stated.items() if stated.prior is not None
    }
    if prior is None:
        return given
    if not isinstance(prior, Mapping):
        return given | {PREVALENCE: read_beta(prior)}
    for name, value in prior.items():
        _check_name(study, name, parameters)
        if isinstance(value, Mapping):
            given[name] = _read_by_level(study, name, value)
        elif isinstance(value, Beta | Normal):
            given[name] = value
        else:
            raise DataError(
                f"prior[{name!r}] is {value!r}. Give a Beta for a probability, or a Normal for a "
                "coefficient, a loading or a standard deviation."
            )
    return given


def _save_beta(beta: Beta | None) -> tuple[float, float] | None:
    return None if beta is None else (beta.a, beta.b)


def _save_prior(prior: Beta | Normal | ByLevel) -> Saved:
    if isinstance(prior, Beta):
        return {"beta": _save_beta(prior)}
    if isinstance(prior, Normal):
        return {"normal": (prior.mean, prior.sd)}
    betas = [_save_beta(beta) for beta in prior.betas]
    return {"levels": prior.levels, "design": prior.design, "betas": betas}


def _restore_prior(saved: Saved) -> Beta | Normal | ByLevel:
    if "beta" in saved:
        return Beta(*saved["beta"])
    if "normal" in saved:
        return Normal(*saved["normal"])
    betas = [None if shapes is None else Beta(*shapes) for shapes in saved["betas"]]
    return ByLevel(saved["levels"], saved["design"], betas)


def save_priors(given: GivenPriors) -> Saved:
    return {name: _save_prior(prior) for name, prior in given.items()}


def restore_priors(saved: Saved) -> GivenPriors:
    return {name: _restore_prior(prior) for name, prior in saved.items()}
