"""Models and fits as built-in values: the saved format. docs/saving.md lists its keys.

A new component or estimator needs nothing here. Any other change to what is written needs a new
FORMAT, and a migration in `_current`.
"""

from __future__ import annotations

from typing import NamedTuple

from .._components.catalogue import COMPONENTS, restore_mixture, save_mixture
from .._components.mixture import Mixture
from .._estimators.catalogue import ESTIMATORS, restore_fit, save_fit
from .._estimators.fit import Fit
from .._likelihood.problem import Problem
from .._types import Saved
from ..exceptions import DataError
from .format_1.migration import migrate
from .studies import restore_study, save_study, save_subjects
from .values import decode, encode

FORMAT = 2


class Contents(NamedTuple):
    """What a file holds."""

    model: str  #: the name of the model's class
    problem: Problem
    fit: Fit | None  #: None for a model alone
    kept: Saved  #: after ``remove_data()``, the default "summary" and "conf_int"; otherwise empty


def write(contents: Contents) -> Saved:
    """The contents in built-in values alone, which every Python, NumPy and pandas can read."""
    study = contents.problem.study
    mixture = contents.problem.mixture
    fit = contents.fit
    saved = {
        "format": FORMAT,
        "model": contents.model,
        "study": save_study(study),
        "subjects": save_subjects(study.subjects) if study.has_data else None,
        "mixture": save_mixture(mixture),
        "parameters": mixture.names,
        "fit": None if fit is None else save_fit(fit, with_subjects=study.has_data),
        "kept": contents.kept,
    }
    return encode(saved)


def read(saved: Saved) -> Contents:
    """The inverse of `write`, for a file of this format or an earlier one."""
    saved = decode(_current(saved))
    mixture = _read_mixture(saved["mixture"])
    _check_names(saved["parameters"], mixture.names)
    problem = Problem(restore_study(saved["study"], saved["subjects"]), mixture)
    fit = None if saved["fit"] is None else _read_fit(problem, saved["fit"])
    return Contents(saved["model"], problem, fit, saved["kept"])


def _current(saved: Saved) -> Saved:
    if saved["format"] > FORMAT:
        raise DataError(
            f"These results were saved in format {saved['format']}, and this diaglcm reads up to "
            f"{FORMAT}. Upgrade diaglcm."
        )
    return migrate(saved) if saved["format"] == 1 else saved


def _too_new(what: str) -> DataError:
    return DataError(f"These results use {what}, which this diaglcm lacks. Upgrade diaglcm.")


def _read_mixture(saved: Saved) -> Mixture:
    known = {component.saved_as for component in COMPONENTS}
    for each in saved["components"]:
        if each["component"] not in known:
            raise _too_new(f"the component {each['component']!r}")
    mixture = restore_mixture(saved)

    # To pass over an option of a component would be to open another model.
    understood = save_mixture(mixture)["components"]
    for each, as_understood in zip(saved["components"], understood, strict=True):
        for option in each:
            if option not in as_understood:
                raise _too_new(f"the option {option!r} of the component {each['component']!r}")
    return mixture


def _read_fit(problem: Problem, saved: Saved) -> Fit:
    stage: Saved | None = saved
    while stage is not None:
        if stage["estimator"] not in ESTIMATORS:
            raise _too_new(f"the estimator {stage['estimator']!r}")
        stage = stage.get("original")
    return restore_fit(problem, saved)


def _check_names(saved: list[str], rebuilt: list[str]) -> None:
    """Estimates are saved in the order of their names, so no other model may take them."""
    if saved != rebuilt:
        raise DataError(
            f"The file holds the parameters {saved}, but its model has {rebuilt}. It is damaged, "
            "or needs the version of diaglcm that saved it."
        )
