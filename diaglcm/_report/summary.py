"""Which tables and notes a summary holds, and in what order."""

from collections.abc import Sequence

import numpy as np

from .._components.mixture import Mixture
from .._estimands.measures import AVERAGE_KAPPAS, DEFAULT_MEASURES
from .._estimators.bayesian import BayesianFit
from .._estimators.fit import Fit
from .._estimators.hypotheses import parameter_pvalues
from .._estimators.weighted import WeightedFit
from .._intervals.estimates import Estimates
from .._types import PREVALENCE, RATE_NAMES
from . import notes, one_test, posterior, reference, sections, tables, weighted
from .content import Content, Section, for_print

#: With a reference, the study is about the tests' accuracy, so the summary shows more of it.
_MEASURES_WITH_REFERENCE = (*DEFAULT_MEASURES, "kappa", *AVERAGE_KAPPAS)


def _overall_estimates(fit: Fit, measures: Sequence[str], alpha: float) -> Estimates:
    """The prevalence and then each test's measures, together so that their profiles are a batch."""
    wanted = [(0, PREVALENCE), *tables.of_each_test(fit.problem.study, measures)]
    return fit.table(tables.in_sample(fit.problem, wanted), alpha, "auto")


def _by_heading(mixture: Mixture) -> dict[str, list[int]]:
    """The positions of the parameters that ask for a table of their own, by its title."""
    positions: dict[str, list[int]] = {}
    for position, parameter in enumerate(mixture.parameters):
        if parameter.heading is not None:
            positions.setdefault(parameter.heading, []).append(position)
    return positions


def _add_for_one_test(fit: Fit, prevalence: Section) -> list[str]:
    """Add rows to the section, and return the notes on them."""
    one_test.add_apparent_prevalence(fit, prevalence)
    if not one_test.has_extreme_mle(fit):
        return []
    if one_test.offers_adjusted_mle(fit):
        one_test.add_adjusted_mle(fit, prevalence)
    return [one_test.extreme_mle_note(fit)]


def build(fit: Fit, title: str, alpha: float) -> Content:
    study = fit.problem.study
    mixture = fit.problem.mixture
    measures: Sequence[str] = RATE_NAMES
    if study.has_reference:
        measures = DEFAULT_MEASURES if study.graded else _MEASURES_WITH_REFERENCE
    overall = _overall_estimates(fit, measures, alpha)
    is_prevalence = np.arange(len(overall.estimate)) == 0
    prevalence = sections.prevalence(fit, overall.take(is_prevalence), alpha)
    accuracy = sections.accuracy(fit, measures, overall.take(~is_prevalence), alpha)
    interval_methods = set(overall.method)
    if study.has_groups:
        interval_methods |= sections.add_median_group(fit, prevalence, alpha)

    shown = [sections.overview(fit)]
    table_notes = []
    if len(study.tests) == 1:
        table_notes += _add_for_one_test(fit, prevalence)
    if study.has_reference:
        shown.append(reference.verification(study))
        reference.add_naive_estimates(study, measures, prevalence, accuracy)
        table_notes.append(reference.NAIVE_NOTE)
    pvalues = None if isinstance(fit, BayesianFit) else parameter_pvalues(fit)
    shown += [sections.regression(fit, name, pvalues, alpha) for name in mixture.formulas]
    if isinstance(fit, WeightedFit):
        shown += weighted.tables(fit)
    shown.append(prevalence)
    areas = [sections.areas(fit, alpha)] if study.graded else []
    for section, methods in [*sections.levels(fit, alpha), *areas]:
        shown.append(section)
        interval_methods |= methods
    shown.append(accuracy)

    for heading, positions in _by_heading(mixture).items():
        table = fit.parameter_table(np.array(positions), alpha, "auto")
        labels = {"Parameter": [mixture.names[position] for position in positions]}
        shown.append(sections.estimates(fit, heading, labels, table, alpha))
        interval_methods.update(table.method)
    if study.has_reference and not study.has_gold_standard:
        shown += reference.dependence_range(fit)
    if isinstance(fit, BayesianFit):
        shown += posterior.tables(fit, alpha)
        table_notes += posterior.notes(fit)
    if isinstance(fit, WeightedFit):
        table_notes += weighted.notes(fit, interval_methods)

    all_notes = [
        *notes.on_the_fit(fit),
        *notes.on_the_intervals(fit, interval_methods),
        *table_notes,
        *notes.on_the_data(study),
        *notes.on_the_assumptions(fit),
    ]
    return for_print(title, shown, all_notes)
