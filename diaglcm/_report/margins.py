"""The table and the summary of marginal effects."""

from typing import NamedTuple

import numpy as np

from .._combinations import check_combinations
from .._estimands.margins import marginal_effects
from .._estimators.bayesian import BayesianFit
from .._estimators.fit import Fit
from .._intervals.estimates import Estimates
from .._intervals.normal import two_sided
from .._messages import listing, readable
from .._types import PREVALENCE, Array
from ..exceptions import DataError
from . import notes, sections
from .content import Content, for_print


class Effects(NamedTuple):
    names: list[str]
    table: Estimates

    @property
    def tvalues(self) -> Array:
        return self.table.estimate / self.table.se

    @property
    def pvalues(self) -> Array:
        return two_sided(abs(self.tvalues), self.table.df)


def _check_finite(fit: Fit) -> None:
    parameters = zip(fit.problem.mixture.parameters, fit.infinities, strict=True)
    names = [each.name for each, end in parameters if end != 0 and each.belongs_to == PREVALENCE]
    if names:
        raise DataError(
            "get_margeff() needs finite coefficients, and there is separation in "
            f"{listing(map(readable, names))}. Report prevalence(by=), merge levels, or use "
            "method='bayes'."
        )


def effects(fit: Fit, at: str, dummy: bool, alpha: float, method: str) -> Effects:
    check_combinations(fit.features | {"get_margeff()"})
    _check_finite(fit)
    found = []
    for effect in marginal_effects(fit.problem, at == "mean", dummy):
        row = fit.table(effect.estimand, alpha, method)
        is_in_range = row.lower[0] >= -1 and row.upper[0] <= 1
        if effect.is_difference and not is_in_range:
            row = fit.table(effect.bounded, alpha, method)
        found.append((effect.name, row))
    table = Estimates.blank(len(found))
    for position, (_, row) in enumerate(found):
        table.put(np.array([position]), row)
    return Effects([name for name, _ in found], table)


def _meaning(fit: Fit, at: str, dummy: bool) -> list[str]:
    where = "at the mean covariates" if at == "mean" else "averaged over the sample"
    of_levels = (
        "For a level of a factor, or a column of 0 and 1, it is the difference from the reference."
        if dummy
        else "A level of a factor counts as a measurement; dummy=True gives its difference instead."
    )
    meaning = [
        f"dy/dx is the change in the prevalence for one unit of a covariate, {where}, through all "
        "the terms that hold it. The covariates count as fixed.",
        of_levels,
    ]
    if not isinstance(fit, BayesianFit):
        meaning.append("The p-values are Wald's, whatever the kind of interval.")
    if fit.problem.study.has_groups:
        meaning.append("The prevalence is the mean over groups.")
    return meaning


def summary(fit: Fit, found: Effects, at: str, dummy: bool, alpha: float) -> Content:
    table = found.table
    values = {"dy/dx": sections.numbers(table.estimate), "Std. error": sections.numbers(table.se)}
    if not isinstance(fit, BayesianFit):
        letter = "z" if np.isinf(table.df).all() else "t"
        values |= sections.columns_of_tests(table, found.pvalues, letter)
    values |= sections.limit_columns(table, alpha)
    values["Interval"] = table.method.tolist()
    section = sections.from_columns("", {"Covariate": found.names}, values)
    all_notes = [
        *_meaning(fit, at, dummy),
        *fit.fit_notes(),
        *fit.error_notes(),
        *notes.on_the_intervals(fit, set(table.method)),
    ]
    return for_print("Marginal effects on the prevalence", [section], all_notes)
