"""The lines under a summary: what was found on a boundary, left out, or assumed."""

from collections.abc import Iterator

import numpy as np

from .._checks.assumptions import equivalent_models
from .._data.study import Study
from .._estimators.fit import Fit
from .._estimators.weighted import WeightedFit
from .._likelihood.problem import Problem
from .._messages import joined
from .._types import PREVALENCE, RATE_NAMES, STATUSES, rate_name
from .poor_fit import poor_fit

#: The methods whose names do not say enough.
_INTERVALS = {
    "profile": "the profile-likelihood interval",
    "scaled profile": "the profile-likelihood interval, widened by the design effect",
    "approximate profile": "the profile, with the many parameters taken one at a time",
    "wilson": "the score interval",
    "logit": "normal on the logit scale",
    "percentile": "the bootstrap percentile interval",
    "credible": "the equal-tailed credible interval",
    "rubin": "from Rubin's rules with t quantiles",
}


def _boundary(fit: Fit) -> Iterator[str]:
    names = fit.problem.mixture.names
    on_edge = fit.on_boundary & (fit.infinities == 0)  # a concern tells of infinite coefficients
    values = [f"{names[j]} = {fit.params[j]:.4g}" for j in np.flatnonzero(on_edge)]
    values += [f"{name} = 0" for name in fit.other_edges]
    if values:
        where = "The estimate is" if isinstance(fit, WeightedFit) else "The likelihood is highest"
        yield (
            f"On the boundary: {joined(values)}. {where} at the edge of the "
            "range, where no standard error applies; the interval shows what else the data allow."
        )


def on_the_fit(fit: Fit) -> Iterator[str]:
    yield from fit.fit_notes()
    if fit.has_maximum:
        yield from poor_fit(fit)
    yield from _boundary(fit)
    yield from fit.error_notes()


def on_the_intervals(fit: Fit, methods: set[str]) -> Iterator[str]:
    """``methods`` are the kinds of interval that the summary shows."""
    shows_profile = any(method.endswith("profile") for method in methods)
    if shows_profile and fit.has_maximum and len(fit.maximum.rivals):
        yield (
            "The likelihood has other, lower maxima. A profile interval spans those that are high "
            "enough to be compatible with the data."
        )
    meanings = [f"'{name}' is {meaning}" for name, meaning in _INTERVALS.items() if name in methods]
    if meanings:
        yield f"Intervals: {'; '.join(meanings)}."


def _dropped_rows(study: Study) -> Iterator[str]:
    for reason, (n_rows, n_subjects) in study.dropped.items():
        extent = "1 row" if n_rows == 1 else f"{n_rows} rows"
        if study.is_pooled:
            extent += " (1 pool)" if n_subjects == 1 else f" ({n_subjects} pools)"
        elif n_subjects != n_rows:
            extent += f" ({n_subjects} subjects)"
        yield f"Dropped: {extent} with {reason}."


def _missing_results(study: Study) -> Iterator[str]:
    n_missing = study.n_missing[: len(study.studied)]
    if any(n_missing):
        counts = [f"{test} {n}" for test, n in zip(study.studied, n_missing, strict=True)]
        yield (
            f"Missing results: {', '.join(counts)}. The subjects' other results are used, on the "
            "assumption that these are missing at random."
        )


def _labels(study: Study) -> Iterator[str]:
    tests_by_reading: dict[str, list[str]] = {}
    for test, reading in study.readings.items():
        tests_by_reading.setdefault(reading, []).append(test)
    for reading, tests in tests_by_reading.items():
        yield f"Labels in {joined(tests)} were read: {reading}."


def _unused_grades(study: Study) -> Iterator[str]:
    for test, grades in study.grades.items():
        unused = [str(label) for label in grades.declared if label not in grades.used]
        if unused:
            yield f"Nobody has the grade {joined(unused)} of {test}, so there is no cut-off there."


def on_the_data(study: Study) -> Iterator[str]:
    yield from _unused_grades(study)
    yield from _dropped_rows(study)
    yield from _missing_results(study)
    yield from _labels(study)


def _verification(study: Study) -> Iterator[str]:
    if study.has_reference and study.n_missing[-1] and not study.has_verification_term:
        seen = "the test results and the covariates" if study.columns else "the test results"
        yield (
            f"Assumed: verification depended only on {seen} (missing at random). bounds() shows "
            "what is left without this."
        )


def _stated_rates(study: Study, test: str) -> Iterator[str]:
    """Such as "sensitivity known to be 0.9"."""
    for status in STATUSES:
        stated = study.stated.get(rate_name(status, test))
        if stated is None or stated.prior is not None:  # the fit tells of its priors
            continue
        if stated.validation_counts is None:
            yield f"{RATE_NAMES[status]} known to be {stated.known:g}"
        else:
            correct, total = stated.validation_counts
            yield f"{RATE_NAMES[status]} validated at {correct:.0f}/{total:.0f}"


def _imperfect_tests(study: Study) -> list[str]:
    """All but a gold standard."""
    return study.studied if study.has_gold_standard else study.tests


def _stated_accuracy(problem: Problem) -> Iterator[str]:
    study = problem.study
    for test in _imperfect_tests(study):
        rates = " and ".join(_stated_rates(study, test))
        if rates:
            yield f"Assumed: {test} has {rates}."
    if study.has_gold_standard:
        yield f"Assumed: {study.tests[-1]} is a gold standard."
    if problem.mixture.validated:
        yield "The uncertainty of the validation counts is carried into every interval."


def _independence(problem: Problem) -> Iterator[str]:
    study = problem.study
    if len(_imperfect_tests(study)) < 2:
        return
    has_one_of_each = study.has_reference and len(study.studied) == 1
    tests = "the test and the reference" if has_one_of_each else "the tests"
    independent = "otherwise independent" if problem.mixture.has_dependence else "independent"
    yield f"Assumed: {tests} are {independent} given disease status."


def _covariates(problem: Problem) -> Iterator[str]:
    with_formula = list(problem.mixture.regressions)
    if not problem.study.columns:
        return
    if with_formula == [PREVALENCE]:
        yield "Assumed: sensitivity and specificity do not vary with the covariates."
    else:
        yield (
            "A sensitivity with a formula is averaged over the diseased, a specificity over the "
            "healthy."
        )


def on_the_assumptions(fit: Fit) -> Iterator[str]:
    problem = fit.problem
    by_likelihood = not isinstance(fit, WeightedFit)
    if by_likelihood:
        yield from _verification(problem.study)
    yield from _stated_accuracy(problem)
    for component in problem.mixture.components:
        yield from component.notes()
    if by_likelihood:
        yield from _independence(problem)
    yield from equivalent_models(problem)
    yield from _covariates(problem)
