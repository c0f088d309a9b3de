"""Refusals and doubts about what the user says of who was verified."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._data.rows import distinct_rows
from .._data.selection import IMPUTATION, PROBABILITY, VERIFICATION, result_columns
from .._data.study import Study
from .._fitting.weighting import USE_WEIGHTS, Weighting, by_grade
from .._messages import Concern, joined, listing
from .._types import CLASS_NAMES, STATUSES
from ..exceptions import DataConflictWarning, IdentificationError

#: How many strata a message names, and how many values a column may have to name one.
_MOST_STRATA = 3
_MOST_VALUES = 6

#: The level of checks that nobody asked for, and its two-sided normal quantile.
_UNLIKELY = 1e-3
_UNLIKELY_Z = 3.29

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
    stated = study.selection.formulas.get(VERIFICATION)
    if stated and study.has_verification_term and set(stated.columns).isdisjoint(study.studied):
        yield Concern(
            f"verification= holds no test, and so says that the result of {listing(study.studied)} "
            "played no part in who was verified. If it did, add it to that formula.",
            UserWarning,
        )
    if study.selection.probability_name is not None:
        yield Concern(
            f"This fit ignores the known probabilities {study.selection.probability_name!r}. It is "
            "biased if they depend on anything but the results and the covariates of its own "
            "formulas. method='ipw' and 'spe' use them.",
            UserWarning,
        )


def _name_strata(own: pd.DataFrame) -> str:
    """The values that some rows have."""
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
            own = _columns(study, formula)[study.selection.formulas[formula].columns][is_in]
            raise IdentificationError(
                f"Nobody was verified among the {weights @ is_in:.0f} subjects with "
                f"{_name_strata(own)}, so by the {formula} model "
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


def _columns(study: Study, formula: str) -> pd.DataFrame:
    """Those that a formula reads, and every test, with a line for each distinct row."""
    subjects = study.subjects
    columns = subjects.covariates | result_columns(subjects, study.studied, study.grades)
    names = dict.fromkeys([*study.selection.formulas[formula].columns, *study.studied])
    example = np.empty(len(study.rows), dtype=np.intp)
    example[study.membership.col] = study.membership.row
    return pd.DataFrame({name: columns[name] for name in names}).iloc[example]


def _tests_left_out(study: Study, formula: str) -> list[str]:
    """A test is not left out if a column of few values fixes it, as a grade does its cut."""
    table = _columns(study, formula)
    read = study.selection.formulas[formula].columns
    coarse = [name for name in read if table[name].nunique() <= _MOST_VALUES]

    def fixes(name: str, test: str) -> bool:
        return table.groupby(name, observed=True)[test].nunique().max() == 1

    return [
        test
        for test in study.studied
        if test not in read and not any(fixes(name, test) for name in coarse)
    ]


def _imputation_lacks(study: Study, weighting: Weighting) -> Iterator[Concern]:
    left_out = _tests_left_out(study, IMPUTATION)
    if left_out:
        yield Concern(
            f"The imputation model lacks {listing(left_out)}, and so imputes disease as if that "
            f"said nothing of it. With method={weighting.method!r} its accuracy is then biased "
            "towards chance. Give imputation= every test.",
            UserWarning,
        )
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


def _verification_lacks(study: Study, weighting: Weighting) -> Iterator[Concern]:
    """The score test of adding a test's result to the verification model."""
    design = weighting.designs[VERIFICATION]
    (pi,) = weighting.solved.pi
    weights = study.rows.weights
    root = np.sqrt(weights * pi * (1 - pi))
    for test in _tests_left_out(study, VERIFICATION):
        result = study.rows.results[:, study.tests.index(test)]
        fitted, *_ = np.linalg.lstsq(design * root[:, None], result * root, rcond=None)
        new_part = result - design @ fitted
        score = weights @ (new_part * (weighting.is_verified - pi))
        if score**2 > _UNLIKELY_Z**2 * study.kish_effect * ((new_part * root) ** 2).sum() + 1:
            yield Concern(
                f"Who was verified depends on {test!r} (score test, p < 0.001), which "
                "verification= lacks, so the weights are wrong. That formula must hold the tests "
                "as well as the covariates.",
                DataConflictWarning,
            )


def _cells_never_verified(study: Study, weighting: Weighting) -> Iterator[Concern]:
    """An additive formula gives a chance of verification even to a cell that had none."""
    table = _columns(study, VERIFICATION)
    coarse = table.loc[:, table.nunique() <= _MOST_VALUES]
    if coarse.empty:
        return
    cell = coarse.groupby(list(coarse), observed=True).ngroup().to_numpy()
    weights = study.rows.weights
    verified = np.bincount(cell, weights * weighting.is_verified)
    expected = np.bincount(cell, weights * weighting.solved.pi[0]) / study.kish_effect
    is_in = ((verified == 0) & (expected > np.log(len(verified) / _UNLIKELY)))[cell]
    if is_in.any():
        yield Concern(
            f"Nobody was verified among the {weights @ is_in:.0f} subjects with "
            f"{_name_strata(coarse[is_in])}, where the verification model expects some. Their "
            "status rests wholly on the form of the formulas. Leave them out, or report bounds().",
            DataConflictWarning,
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
            "unverified too, with an empty reference; or estimate them with verification=.",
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
    if PROBABILITY in weighting.designs:
        yield from _conflict_with_probabilities(study, weighting)
    if weighting.is_verified.all() and weighting.method != "fi":
        return
    if weighting.method not in USE_WEIGHTS:
        yield from _imputation_lacks(study, weighting)
    if VERIFICATION in weighting.designs:
        yield from _cells_never_verified(study, weighting)
        if weighting.method in USE_WEIGHTS:
            yield from _verification_lacks(study, weighting)
    yield from _negative_counts(study, weighting)
    yield from _separated_by_covariate(study, weighting)
