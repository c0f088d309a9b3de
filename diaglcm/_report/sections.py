"""The tables that the summary of any model may hold."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

import numpy as np

from .._data.selection import VERIFICATION
from .._estimands import roc
from .._estimands.measures import MEASURES
from .._estimands.prediction import sample_of
from .._estimands.prevalences import at_covariates, median_group
from .._estimators.fit import Fit
from .._estimators.sampled import SampledFit
from .._estimators.weighted import WeightedFit
from .._intervals.estimates import Estimates
from .._messages import MOST_NAMES
from .._types import PREVALENCE, RATE_NAMES, Array
from .content import Section, confidence_level, number
from .tables import studied_scales

#: A smaller p-value would print as 0.000.
_SMALLEST_PVALUE = 0.001

#: A longer table of levels is left to ``prevalence(by=)``.
_MOST_LEVELS = 100


def _about_the_model(fit: Fit) -> dict[str, str]:
    study = fit.problem.study
    tests = study.studied
    if len(tests) > MOST_NAMES:
        tests = [*tests[:MOST_NAMES], "..."]
    facts = {"Test" if len(tests) == 1 else "Tests": ", ".join(tests)}
    if study.has_reference:
        facts["Reference"] = study.tests[-1]
    if study.is_pooled:
        facts["Tested in"] = "pools"
    if study.group_column is not None:
        facts["Groups"] = study.group_column
    facts["Method"] = fit.method_label
    facts["Standard errors"] = fit.errors_label
    facts["Converged"] = "yes" if fit.converged else "NO"
    facts["Parameters"] = str(fit.problem.mixture.size)
    return facts


def _about_the_data(fit: Fit) -> dict[str, str]:
    study = fit.problem.study
    n_dropped = sum(n_subjects for _, n_subjects in study.dropped.values())
    units = study.units.capitalize()
    facts = {f"{units} used": str(study.nobs), f"{units} dropped": str(n_dropped)}
    if study.is_pooled:
        facts["Members"] = str(study.n_members)
    if study.has_reference:
        facts["Verified"] = str(study.nobs - study.n_missing[-1])
    if study.has_groups:
        facts["Number of groups"] = str(study.n_groups)
    if isinstance(fit, WeightedFit):
        has_weights = not np.isnan(fit.largest_weight)
        return facts | ({"Largest weight": f"{fit.largest_weight:.2f}"} if has_weights else {})
    facts["Log-likelihood"] = f"{fit.llf:.3f}"
    if isinstance(fit, SampledFit):
        n_chains, length, _ = fit.draws.shape
        return facts | {"Chains": str(n_chains), "Draws": str(n_chains * length)}
    facts["AIC"] = f"{fit.information_criterion(2):.2f}"
    facts["BIC"] = f"{fit.information_criterion(np.log(study.nobs)):.2f}"
    return facts


def overview(fit: Fit) -> Section:
    """Two lists of facts, side by side."""
    left = [[f"{name}:", value] for name, value in _about_the_model(fit).items()]
    right = [[f"{name}:", value] for name, value in _about_the_data(fit).items()]
    rows = [first + second for first, second in zip_longest(left, right, fillvalue=["", ""])]
    return Section(title="", header=[], rows=rows, stubs=3)


def numbers(values: Array, decimals: int = 4) -> list[str]:
    return [number(value, decimals) for value in values]


def limit_columns(table: Estimates, alpha: float) -> dict[str, list[str]]:
    level = confidence_level(alpha)
    return {f"{level} lower": numbers(table.lower), f"{level} upper": numbers(table.upper)}


def from_columns(title: str, labels: dict[str, list[str]], values: dict[str, list[str]]) -> Section:
    """Both dicts hold columns of cells, under their headings."""
    columns = labels | values
    rows = [list(cells) for cells in zip(*columns.values(), strict=True)]
    return Section(title=title, header=list(columns), rows=rows, stubs=len(labels))


def _pvalue(pvalue: float) -> str:
    if np.isnan(pvalue):
        return ""
    return f"<{_SMALLEST_PVALUE}" if pvalue < _SMALLEST_PVALUE else f"{pvalue:.3f}"


def coefficient(value: float, infinity: float) -> str:
    """``infinity`` is as in `Fit.infinities`."""
    if np.isnan(infinity):
        return "undetermined"
    return number(infinity or value)


def _regression_title(fit: Fit, probability: str) -> str:
    if probability == PREVALENCE:
        title = "Prevalence, logit scale"
    elif probability == VERIFICATION:
        title = "Verification of the healthy, logit scale"
    else:
        rate = fit.problem.mixture.rates[probability]
        title = f"{RATE_NAMES[rate.status].capitalize()} of {rate.test}, logit scale"
    formula, _ = fit.problem.study.terms_of(probability)
    return f"{title}: ~ {formula}" if formula else title


def columns_of_tests(table: Estimates, pvalues: Array, letter: str) -> dict[str, list[str]]:
    z_values = table.estimate / table.se
    return {
        letter: ["" if np.isnan(z) else f"{z:.2f}" for z in z_values],
        f"P>|{letter}|": [_pvalue(pvalue) for pvalue in pvalues],
    }


def regression(fit: Fit, probability: str, pvalues: Array | None, alpha: float) -> Section:
    """The coefficients of one probability's formula. ``pvalues`` are every parameter's, if any."""
    mixture = fit.problem.mixture
    positions = np.arange(mixture.size)[mixture.where[probability]]
    table = fit.parameter_table(positions, alpha, "auto")
    labels = {"Term": fit.problem.study.terms_of(probability)[1]}
    values = {
        "Coefficient": list(map(coefficient, table.estimate, fit.infinities[positions])),
        "Std. error": numbers(table.se),
    }
    if pvalues is not None:
        letter = "z" if np.isinf(fit.design_df) else "t"
        values |= columns_of_tests(table, pvalues[positions], letter)
    values |= limit_columns(table, alpha)
    return from_columns(_regression_title(fit, probability), labels, values)


def estimates(
    fit: Fit, title: str, labels: dict[str, list[str]], table: Estimates, alpha: float
) -> Section:
    """``labels`` holds the columns that name the rows of the table, under their headings.

    A known value is no estimate, so it has no error and no limits.
    """
    is_estimated = table.method != "known"
    errors = Estimates.blank(len(is_estimated))
    errors.put(is_estimated, table.take(is_estimated))
    values = {
        "Estimate": numbers(table.estimate),
        "Std. error": numbers(errors.se),
        **limit_columns(errors, alpha),
        "Interval": table.method.tolist(),
    }
    if fit.has_fmi:
        values["FMI"] = numbers(errors.fmi, decimals=2)
    return from_columns(title, labels, values)


def prevalence(fit: Fit, table: Estimates, alpha: float) -> Section:
    problem = fit.problem
    label = "Corrected" if len(problem.study.tests) == 1 else "Overall"
    if problem.study.is_pooled:
        label = "Of members"
    if problem.study.has_groups:
        label += " (mean over groups)"
    elif PREVALENCE in problem.mixture.regressions:
        label += " (sample average)"
    return estimates(fit, "Prevalence", {"": [label]}, table, alpha)


def add_median_group(fit: Fit, section: Section, alpha: float) -> set[str]:
    """Add the row of a group whose own effect is 0. Returns the kind of its interval."""
    table = fit.table(median_group(fit.problem), alpha, "auto")
    section["rows"] += estimates(fit, "", {"": ["In the median group"]}, table, alpha)["rows"]
    return set(table.method)


def levels(fit: Fit, alpha: float) -> Iterator[tuple[Section, set[str]]]:
    """If the prevalence's formula is one factor, its value at each level, and their intervals."""
    design = fit.problem.study.designs.get(PREVALENCE)
    rows = {} if design is None else design.rows_of_levels
    if design is None or not 0 < len(rows) <= _MOST_LEVELS:
        return
    whitened = fit.problem.study.whiten({PREVALENCE: np.array(list(rows.values()))})
    table = fit.table(at_covariates(fit.problem.mixture, whitened[PREVALENCE]), alpha, "auto")
    (factor,) = design.factors
    name = design.factor_columns[0] if design.factor_columns else factor.name
    labels = {name: [str(level) for level in rows]}
    yield estimates(fit, f"Prevalence by {name}", labels, table, alpha), set(table.method)


def accuracy(fit: Fit, measures: Sequence[str], table: Estimates, alpha: float) -> Section:
    """The table holds these measures of each test under study, test by test."""
    study = fit.problem.study
    tests = study.reported
    measure_column = [MEASURES[name].label for _ in tests for name in measures]
    if study.has_reference and len(tests) == 1:
        return estimates(fit, f"Accuracy of {tests[0]}", {"Measure": measure_column}, table, alpha)
    test_column = [test for test in tests for _ in measures]
    labels = {"Test": test_column, "Measure": measure_column}
    return estimates(fit, "Accuracy", labels, table, alpha)


def areas(fit: Fit, alpha: float) -> tuple[Section, set[str]]:
    """Each test's AUC, and the kinds of their intervals."""
    problem = fit.problem
    estimands = roc.areas(problem.mixture, studied_scales(problem), sample_of(problem))
    table = fit.table(estimands, alpha, "auto")
    labels = {"Test": problem.study.studied}
    return estimates(fit, "Area under the ROC curve", labels, table, alpha), set(table.method)
