"""Refusals and doubts about what the user says of who was verified."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._data.rows import distinct_rows
from .._data.selection import IMPUTATION, PROBABILITY, VERIFICATION, result_columns
from .._data.study import Study
from .._fitting.weighting import USE_WEIGHTS, Weighting, by_grade
from .._messages import Concern, joined, listing
from .._types import CLASS_NAMES, STATUSES, Mask
from ..exceptions import DataConflictWarning, IdentificationError

#: How many strata a message names, and how many values a column may have to name one.
_MOST_STRATA = 3
_MOST_VALUES = 6

#: Known probabilities conflict with the data beyond so many standard errors.
_CONFLICT_Z = 5.0

#: A doubly robust count further below 0 than this is no rounding error.
_NEGATIVE = -1e-8


def _covariates(study: Study, formula: str) -> list[str]:
    stated = study.selection.formulas.get(formula)
    return [] if stated is None else [name for name in stated.columns if name not in study.tests]


def ignored_by_likelihood(study: Study) -> Iterator[Concern]:
    """The likelihood is right only if its own formulas hold all that decided verification."""
    lacking = [name for name in _covariates(study, VERIFICATION) if name not in study.columns]
    if lacking:
        yield Concern(
            f"verification= says that {listing(lacking)} decided who was verified, but the "
            "formulas of this fit lack that, so it may be biased. Add it to the formulas of the "
            "prevalence and the accuracy, or use method='spe'.",
            UserWarning,
        )
    if study.selection.probability_name is not None:
        yield Concern(
            f"This fit ignores the known probabilities {study.selection.probability_name!r}. It is "
            "biased if they depend on anything but the results and the covariates of its own "
            "formulas. method='ipw' and 'spe' use them.",
            UserWarning,
        )


def _name_strata(study: Study, formula: str, is_in: Mask) -> str:
    """The values that the chosen distinct rows have in the columns of a formula."""
    subjects = study.subjects
    columns = subjects.covariates | result_columns(subjects, study.studied, study.grades)
    rows = study.membership.row[is_in[study.membership.col]]
    own = pd.DataFrame({name: columns[name] for name in study.selection.formulas[formula].columns})
    own = own.iloc[rows]
    has_few = own.nunique() <= _MOST_VALUES
    strata = [
        " and ".join(f"{name} = {listing([value])}" for name, value in stratum.items())
        for stratum in own.loc[:, has_few].drop_duplicates().to_dict("records")
    ]
    ranges = [
        f"{name} from {column.min():.4g} to {column.max():.4g}"
        for name, column in own.loc[:, ~has_few].select_dtypes("number").items()
    ]
    return "; ".join(filter(None, [joined([f"({s})" for s in strata], _MOST_STRATA), *ranges]))


def check_strata_verified(study: Study, weighting: Weighting) -> None:
    weights = study.rows.weights
    for formula, (is_in,) in weighting.uncovered(weighting.solved, weights[None]).items():
        if is_in.any():
            raise IdentificationError(
                f"Nobody was verified among the {weights @ is_in:.0f} subjects with "
                f"{_name_strata(study, formula, is_in)}, so by the {formula} model "
                f"'~ {study.selection.formulas[formula].text}' nobody stands for them. Merge that "
                "stratum with a similar one, or leave it out of the study."
            )


def check_both_classes(study: Study, weighting: Weighting) -> None:
    totals = weighting.solved.shares[0] @ study.rows.weights
    for status in STATUSES:
        if totals[status] <= 0:
            raise IdentificationError(
                f"By method={weighting.method!r} nobody is {CLASS_NAMES[status]}, so the accuracy "
                f"cannot be estimated. Check {study.tests[-1]!r}, or verify more subjects."
            )


def _imputation_lacks(study: Study, weighting: Weighting) -> Iterator[Concern]:
    imputed_from = _covariates(study, IMPUTATION)
    lacking = [name for name in _covariates(study, VERIFICATION) if name not in imputed_from]
    if PROBABILITY in weighting.designs:
        designs = [weighting.designs[name] for name in (IMPUTATION, PROBABILITY)]
        verified = [design[weighting.is_verified] for design in designs]
        if len(distinct_rows(verified)[1]) > len(distinct_rows(verified[:1])[1]):
            lacking = [str(study.selection.probability_name)]
    if lacking:
        yield Concern(
            f"Verification varied with {listing(lacking)}, which the imputation model lacks. "
            f"method={weighting.method!r} rests on that model alone, so it may be biased. Give "
            "imputation= all that decided verification, or use method='spe'.",
            UserWarning,
        )


def _conflict_with_probabilities(study: Study, weighting: Weighting) -> Iterator[Concern]:
    """Weighted by 1 / pi, the verified should add up to the whole sample."""
    verified = study.rows.weights * weighting.is_verified
    (pi,) = weighting.solved.pi
    total = verified @ (1 / pi)
    variance = study.kish_effect * verified @ ((1 - pi) / pi**2)
    if abs(total - study.nobs) > _CONFLICT_Z * np.sqrt(variance) + 0.5:
        yield Concern(
            f"By {study.selection.probability_name!r} the verified stand for {total:.0f} subjects, "
            f"but there are {study.nobs}. Check those probabilities, and that the table holds the "
            "unverified too; or estimate them with verification=.",
            DataConflictWarning,
        )


def _negative_counts(study: Study, weighting: Weighting) -> Iterator[Concern]:
    counts = weighting.solved.shares[0] * study.rows.weights
    for column, test in enumerate(study.studied):
        if by_grade(study.rows, counts, column).min() < _NEGATIVE:
            yield Concern(
                f"The doubly robust estimate of a cell of {test!r} by disease is below 0, and is "
                "taken as 0. Few subjects with large weights decide it: report the intervals."
            )


def _separated_by_covariate(study: Study, weighting: Weighting) -> Iterator[Concern]:
    model = weighting.solved.models.get(IMPUTATION)
    if (
        model is not None
        and np.isin(model.chances, (0, 1)).all()
        and _covariates(study, IMPUTATION)
    ):
        yield Concern(
            "The imputation model separates the verified perfectly, so it takes the status of the "
            "unverified as known, and the intervals may be too short. Simplify imputation=."
        )


def concerns_of_weighting(study: Study, weighting: Weighting) -> Iterator[Concern]:
    """``study`` is that of the weighting's rows."""
    if weighting.is_verified.all():
        return
    if weighting.method not in USE_WEIGHTS:
        yield from _imputation_lacks(study, weighting)
    elif PROBABILITY in weighting.designs:
        yield from _conflict_with_probabilities(study, weighting)
    yield from _negative_counts(study, weighting)
    yield from _separated_by_covariate(study, weighting)
