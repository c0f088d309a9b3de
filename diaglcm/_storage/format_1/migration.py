"""From the dict of a format 1 file to that of format 2."""

from __future__ import annotations

from typing import Any

from ..._types import Array, Saved
from ..indexes import save_index
from ..values import encode
from .coordinates import CLASSES, PREVALENCE, Coordinates, Key, Specification
from .fits import migrate_fit
from .labels import read_index, read_values


def migrate(saved: Saved) -> Saved:
    specification = Specification(saved["specification"])
    coordinates = Coordinates(specification, saved["roots"])
    components = _components(specification, saved["roots"])
    subjects = saved["subjects"]
    migrated = {
        "format": 2,
        "model": saved["model"],
        "study": _study(saved, specification),
        "subjects": None if subjects is None else _subjects(subjects, specification),
        "mixture": {"tests": specification.tests, "components": components},
        "parameters": coordinates.names,
        "fit": migrate_fit(saved["fit"], coordinates) if "fit" in saved else None,
        "kept": saved.get("kept", {}),
    }
    return encode(migrated)


def _by_name(by_key: dict[Key, Any], specification: Specification) -> Saved:
    return {specification.name(key): value for key, value in by_key.items()}


def _stated(key: Key, specification: Specification) -> Saved:
    rate = specification.rates[key]
    return {"known": rate.known, "validation_counts": rate.validation_counts}


def _study(saved: Saved, specification: Specification) -> Saved:
    given = saved["specification"]
    tally = saved["tally"]
    stated = {}
    for key in specification.rate_keys:
        rate = specification.rates[key]
        if rate.known is not None or rate.validation_counts is not None:
            stated[specification.name(key)] = _stated(key, specification)
    return {
        "tests": given["tests"],
        "has_reference": given["has_reference"],
        "stated": stated,
        "designs": _by_name(given["designs"], specification),
        "roots": _by_name(saved["roots"], specification),
        "codings": given["codings"],
        "label_columns": given["labels"],
        "nobs": tally["nobs"],
        "dropped": tally["dropped"],
        "n_missing": tally["missing"],
        "readings": tally["readings"],
        "is_weighted": tally["weighted"],
        "n_positive": tally["positive"],
        "weight_columns": [],  # format 1 did not keep them
    }


def _subjects(subjects: Saved, specification: Specification) -> Saved:
    covariates = subjects["covariates"]
    return subjects | {
        "matrices": _by_name(subjects["matrices"], specification),
        "covariates": {name: save_index(read_values(each)) for name, each in covariates.items()},
        "index": save_index(read_index(subjects["index"])),
    }


def _components(specification: Specification, roots: dict[Key, Array]) -> list[Saved]:
    """The prevalence, the independent tests, the rates with a formula, and any dependence."""

    def formula(key: Key) -> Saved:
        return {"terms": specification.terms[key], "root": roots[key]}

    def response(component: str, keys: list[Key]) -> Saved:
        return {"component": component, "rates": [_rate(key, specification) for key in keys]}

    others = []
    taken: set[Key] = set()
    for key in specification.rate_keys:
        if key in specification.terms:
            others.append(response("rate_formula", [key]) | formula(key))
            taken.add(key)
    for pair in specification.pairs:
        options: Saved = {"covariance": pair.covariance, "relative": pair.relative}
        others.append(response("covariance", pair.keys) | options)
        taken.update(pair.keys)
    effect = specification.effect
    if effect is not None:
        keys = [(status, test) for status in (0, 1) for test in effect.tests]
        options = {"per_test": effect.per_test, "by_class": effect.by_class, "fixed": effect.fixed}
        others.append(response("random_effect", keys) | options)
        taken.update(keys)

    prevalence: Saved = {"component": "constant_prevalence"}
    if PREVALENCE in specification.terms:
        prevalence = {"component": "logistic_prevalence"} | formula(PREVALENCE)
    independent = [key for key in specification.rate_keys if key not in taken]
    if not independent:
        return [prevalence, *others]
    return [prevalence, response("binary_tests", independent), *others]


def _rate(key: Key, specification: Specification) -> Saved:
    status, column = key
    place = {"class": CLASSES[status], "test": specification.tests[column], "column": column}
    return place | _stated(key, specification)
