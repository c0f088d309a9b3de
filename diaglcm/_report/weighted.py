"""What the summary adds for a fit by weighting or imputing the verified."""

from collections.abc import Iterator

import numpy as np

from .._data.selection import IMPUTATION, VERIFICATION
from .._estimators.weighted import WeightedFit
from .content import Section, number
from .sections import from_columns, numbers

_TITLES = {VERIFICATION: "Verification model", IMPUTATION: "Imputation model of disease"}

_RESTS_ON = {
    "ipw": "the probabilities of verification are right",
    "fi": "the imputation model is right",
    "msi": "the imputation model is right",
    "spe": "either the probabilities of verification or the imputation model is right",
}


def tables(fit: WeightedFit) -> Iterator[Section]:
    for name, model in fit.models.items():
        coefficients = ["not finite" if np.isnan(x) else number(x) for x in model["params"]]
        yield from_columns(
            f"{_TITLES[name]}, logit scale: ~ {model['text']}",
            {"Term": model["names"]},
            {"Coefficient": coefficients, "Std. error": numbers(model["bse"])},
        )


def notes(fit: WeightedFit, methods: set[str]) -> Iterator[str]:
    """``methods`` are the kinds of interval that the summary shows."""
    known = fit.problem.study.selection.probability_name
    if known is not None:
        yield f"The probabilities of verification are known: {known}."
    if fit.models:
        yield "The standard errors allow for the fitted models."
    if any(np.isnan(model["params"]).any() for model in fit.models.values()):
        yield (
            "A coefficient that is not finite belongs to a stratum in which everyone was verified, "
            "or the verified are all in one class. Its probability is then exactly 0 or 1."
        )
    if "scaled profile" in methods:
        yield (
            "Some cells hold few verified subjects. The profile is that of a table with the same "
            "estimates, and as many verified subjects as their weights are worth."
        )
    yield (
        f"Assumed: {_RESTS_ON[fit.method]}, and verification did not depend on disease itself. "
        "Tests need not be independent. bounds() shows what is left without these assumptions."
    )
