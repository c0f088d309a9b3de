"""Every component there is: building a model's mixture of them, and its saved form."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._combinations import refuse
from .._data.arguments import is_number
from .._data.grades import Cutoff, Grades
from .._data.limits import MOST_PARAMETERS, check_parameters
from .._data.selection import VERIFICATION
from .._data.stated import Stated
from .._data.study import Study
from .._types import CLASS_NAMES, PREVALENCE, RATE_NAMES, STATUSES, Saved, rate_name
from ..exceptions import DataError
from .binary_tests import BinaryTests
from .constant_prevalence import ConstantPrevalence
from .contract import Component
from .covariance import CovariancePair
from .dependence import Dependence, read_dependence
from .disease_effect import MAX_EFFECT, DiseaseEffect
from .graded_tests import GradedTests
from .group_effect import GroupEffect
from .logistic_prevalence import LogisticPrevalence
from .mixture import Mixture
from .pooled_constant import PooledConstant
from .pooled_logistic import PooledLogistic
from .prevalence import Prevalence
from .random_effect import SharedEffect
from .rate_formula import RateFormula
from .response import Rate, Response

COMPONENTS: tuple[type[Component], ...] = (
    ConstantPrevalence,
    LogisticPrevalence,
    PooledConstant,
    PooledLogistic,
    GroupEffect,
    BinaryTests,
    GradedTests,
    RateFormula,
    CovariancePair,
    SharedEffect,
    DiseaseEffect,
)


def list_rates(cutoffs: Sequence[Cutoff], stated: Mapping[str, Stated]) -> dict[str, Rate]:
    """Each cut-off's two rates by name, with what is stated of them."""
    rates = {}
    for status in STATUSES:
        for test, column, least, graded in cutoffs:
            name = rate_name(status, test)
            rates[name] = Rate(status, test, column, stated.get(name, Stated()), least, graded)
    return rates


def graded_tests(rates: Mapping[str, Rate], grades: Mapping[str, Grades]) -> list[Response]:
    """The one component of all the graded tests, if there are any."""
    own = tuple(rate for rate in rates.values() if rate.graded is not None)
    tests = dict.fromkeys(str(rate.graded) for rate in own)
    labels = {test: [str(label) for label in grades[test].used] for test in tests}
    return [GradedTests(own, labels=labels)] if own else []


def assemble(
    rates: Mapping[str, Rate],
    responses: Sequence[Response] = (),
    prevalence: Prevalence | None = None,
) -> Mixture:
    """The mixture of these components, in which the other ``rates`` are independent tests."""
    taken = {rate.name for response in responses for rate in response.rates}
    independent = tuple(rate for name, rate in rates.items() if name not in taken)
    if independent:
        responses = [BinaryTests(independent), *responses]
    tests = list(dict.fromkeys(rate.test for rate in rates.values()))
    return Mixture(tests, prevalence or ConstantPrevalence(), responses)


def _formula(study: Study, name: str) -> dict[str, Any]:
    return {"terms": tuple(study.terms_of(name)[1]), "root": study.roots[name]}


def _check_no_formula(response: Response, study: Study) -> None:
    for rate in response.rates:
        if rate.name in study.designs:
            refuse(
                "rate formula",
                "dependence of the same rate",
                rate=RATE_NAMES[rate.status],
                test=repr(rate.test),
                status=CLASS_NAMES[rate.status],
            )


def _prevalence(study: Study) -> Prevalence:
    formula: LogisticPrevalence
    sizes = study.rows.hierarchy.pool_size
    if sizes is None:
        if PREVALENCE not in study.designs:
            return ConstantPrevalence()
        formula = LogisticPrevalence(**_formula(study, PREVALENCE))
    else:
        ends: dict[str, Any] = {"smallest": int(sizes.min()), "largest": int(sizes.max())}
        if PREVALENCE not in study.designs:
            return PooledConstant(**ends)
        formula = PooledLogistic(**_formula(study, PREVALENCE), **ends)
    if study.group_column is None:
        return formula
    return GroupEffect(formula, study.group_column)


def build_mixture(study: Study, dependence: Dependence) -> Mixture:
    """The components that a model's formulas and keywords ask for."""
    rates = list_rates(study.cutoffs, study.stated)
    widths = [len(design.names) - 1 for design in study.designs.values()]
    check_parameters(1 + len(rates) + sum(widths), MOST_PARAMETERS, "any model")
    dependent = read_dependence(dependence, study.tests, rates)
    for response in dependent:
        _check_no_formula(response, study)
    formulas = [
        RateFormula((rate,), **_formula(study, name))
        for name, rate in rates.items()
        if name in study.designs
    ]
    responses = [*graded_tests(rates, study.grades), *formulas, *dependent]
    return assemble(rates, responses, _prevalence(study))


def read_effect(effect: Any, argument: str) -> float | None:
    """A disease effect, or None if it is to be estimated."""
    if isinstance(effect, str) and effect == "estimate":
        return None
    if isinstance(effect, bool) or not is_number(effect) or not abs(effect) <= 2 * MAX_EFFECT:
        raise DataError(
            f"{argument} holds {effect!r}. Give a log odds ratio between {-2 * MAX_EFFECT:g} and "
            f"{2 * MAX_EFFECT:g}. disease_effect also takes 'estimate'."
        )
    return float(effect)


def with_disease_effect(mixture: Mixture, study: Study, effect: float | None) -> Mixture:
    """The mixture with a term for who was verified, in place of any that it has."""
    term = DiseaseEffect.restore(_formula(study, VERIFICATION) | {"effect": effect})
    others = [each for each in mixture.responses if not isinstance(each, DiseaseEffect)]
    return Mixture(mixture.tests, mixture.prevalence, [*others, term])


def save_mixture(mixture: Mixture) -> Saved:
    components = [{"component": each.saved_as} | each.save() for each in mixture.components]
    return {"tests": mixture.tests, "components": components}


def restore_mixture(saved: Saved) -> Mixture:
    types = {component.saved_as: component for component in COMPONENTS}
    components: list[Any] = [types[each["component"]].restore(each) for each in saved["components"]]
    prevalence, *responses = components
    return Mixture(saved["tests"], prevalence, responses)
