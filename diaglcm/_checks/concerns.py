"""What is doubtful about a maximum of the likelihood, in words."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

from .._components.contract import Component
from .._components.response import Rate
from .._data.selection import VERIFICATION
from .._fitting.closed_forms import stated_accuracy
from .._fitting.labels import youden_indices
from .._fitting.maximum import Maximum
from .._fitting.newton import Solution
from .._likelihood.likelihood import Likelihood
from .._likelihood.problem import Problem
from .._messages import Concern, agreeing, listing
from .._types import Array, Mask
from ..exceptions import DataConflictWarning
from .identification import WHAT_WOULD_HELP, name_parameters

#: An undetermined coefficient is named if its variance is this many times what it would be if each
#: whitened coefficient had a variance of 1.
_UNDETERMINED_INFLATION = 100.0

#: The 95% point of chi-squared on one degree of freedom.
_CONFLICT_G2 = 3.8415

#: A Youden index this far below 0 is more than rounding error.
_BELOW_CHANCE = 1e-9

#: Why one test, and why several, do worse than chance.
_IF_BINARY = (
    "its sensitivity and specificity add up to less than 1. Check which result is coded as "
    "positive",
    "the sensitivity and specificity of each add up to less than 1. Check which results are coded "
    "as positive",
)
_IF_GRADED = (
    "its AUC is below a half. Check that its categories run from the lowest grade up",
    "their AUCs are below a half. Check that their categories run from the lowest grade up",
)

#: A larger prevalence among the members of pools is 1 but for the solver's tolerance.
_ALL_MEMBERS = 1 - 1e-6

#: Two classes must beat one at this level.
_ONE_CLASS_LEVEL = 0.01

#: Another maximum nearly ties if it is within this log-likelihood of the highest. It is distinct if
#: one of its probabilities differs by more than _DISTINCT_PROBABILITY.
_TIE_GAP = 0.25
_DISTINCT_PROBABILITY = 0.05


def _separation(maximum: Maximum) -> Iterator[Concern]:
    mixture = maximum.problem.mixture
    # A stratum in which everyone was verified is by design.
    is_infinite = maximum.is_infinite & [p.belongs_to != VERIFICATION for p in mixture.parameters]
    if is_infinite.any():
        run = agreeing(is_infinite.sum(), "runs to infinity, or is", "run to infinity, or are")
        yield Concern(
            f"Separation: {name_parameters(mixture, is_infinite)} {run} "
            "undetermined, because a fitted probability is 0 or 1 for some subjects, as in a group "
            "with no positives. Such a coefficient has no standard error; report its profile "
            "interval and likelihood-ratio p-value, or the predicted probabilities."
        )


def _undetermined_coefficients(maximum: Maximum) -> Iterator[Concern]:
    if not maximum.separated.any():
        return
    mixture = maximum.problem.mixture
    variance = (maximum.cov_root**2).sum(axis=1)
    unit_variance = (mixture.jacobian(maximum.theta) ** 2).sum(axis=1)
    is_undetermined = variance > _UNDETERMINED_INFLATION * unit_variance
    is_undetermined &= mixture.is_coefficient & ~maximum.is_infinite
    if is_undetermined.any():
        figures = agreeing(
            is_undetermined.sum(),
            "its estimate and standard error",
            "their estimates and standard errors",
        )
        yield Concern(
            f"The data hardly determine {name_parameters(mixture, is_undetermined)}, so "
            f"{figures} mean little. Merge levels or simplify the formula."
        )


def _uninformed_rates(maximum: Maximum) -> Iterator[Concern]:
    if maximum.uninformed.any():
        names = name_parameters(maximum.problem.mixture, maximum.uninformed)
        count = maximum.uninformed.sum()
        yield Concern(
            f"The data say nothing of {names}: {agreeing(count, '', 'for each, ')}nobody who had "
            f"that test appears to be in that class. {agreeing(count, 'It is', 'They are')} given "
            f"as NaN, and the other estimates stand. To estimate {agreeing(count, 'it', 'them')}, "
            "test more subjects of both classes."
        )


def _exceeds(count: float, tested: float, rate: Rate) -> bool:
    """Whether ``count`` of ``tested`` is significantly more than a stated rate.

    The test is G^2 = 2 sum O log(O / E), against a known rate, or for a rate in common with the
    validation study.
    """
    stated = rate.stated.value
    assert stated is not None
    if count / tested <= stated:
        return False
    correct, total = rate.stated.validation_counts or (0, 0)
    common = (count + correct) / (tested + total) if total else stated
    observed = np.array([[count, tested - count], [correct, total - correct]]).clip(0)
    expected = np.outer([tested, total], [common, 1 - common])
    return bool(2 * special.rel_entr(observed, expected).sum() > _CONFLICT_G2)


def _conflict_with_stated_accuracy(problem: Problem) -> Iterator[Concern]:
    """At any prevalence, the share positive on one test lies between 1 - Sp and Se."""
    study = problem.study
    tested = study.nobs / study.kish_effect
    positive = study.n_positive / study.kish_effect
    sensitivity, specificity = problem.mixture.rates.values()
    se, sp = stated_accuracy(problem.mixture)

    def conflict(name: str, value: float, side: str, limit: float) -> Concern:
        return Concern(
            f"The data contradict the stated {name} of {value:.4g}: {100 * positive / tested:.3g}% "
            f"are positive, but at any prevalence {side} {100 * limit:.3g}% are expected. Check "
            f"the {name}; the interval is too short if it is wrong.",
            DataConflictWarning,
        )

    if _exceeds(tested - positive, tested, specificity):
        yield conflict("specificity", sp, "at least", 1 - sp)
    if _exceeds(positive, tested, sensitivity):
        yield conflict("sensitivity", se, "at most", se)


def _pools_too_large(maximum: Maximum) -> Iterator[Concern]:
    study = maximum.problem.study
    if not study.is_pooled:
        return
    if study.rows.patterns.all():
        found = "All the pools are positive"
    elif maximum.problem.likelihood.fitted_prevalence(maximum.theta[None]).max() > _ALL_MEMBERS:
        found = "Some pools are positive as often as they can be, and their prevalence runs to 1"
    else:
        return
    yield Concern(
        f"{found}, so they were too large: only the lower limit of the prevalence says anything, "
        "and any average that includes it means little. Test some smaller pools."
    )


def worse_than_chance(problem: Problem, theta: Array, is_uninformed: Mask) -> Iterator[Concern]:
    mixture = problem.likelihood.mixture
    (youden,) = youden_indices(mixture, theta[None])
    uninformed = {mixture.rates[name].test for name in np.array(mixture.names)[is_uninformed]}
    for is_graded in (False, True):
        names = [
            scale.name
            for scale, index in zip(mixture.scales, youden, strict=True)
            if index < -_BELOW_CHANCE
            and mixture.tests[scale.cutoffs[0]] not in uninformed
            and (scale.name in problem.study.graded) == is_graded
        ]
        if names:
            do = agreeing(len(names), "does", "do")
            cause = agreeing(len(names), *(_IF_GRADED if is_graded else _IF_BINARY))
            yield Concern(f"{listing(names)} {do} worse than chance: {cause}.")


def _looks_like_one_class(maximum: Maximum) -> bool:
    """Whether independent tests in a single class would explain the data about as well.

    That model has one parameter a cut-off, and the log-likelihood sum n log(n / tested) over each
    test's counts n of each result.
    """
    mixture = maximum.problem.mixture
    if mixture.is_anchor.any():
        return False
    rows = maximum.problem.study.rows
    subjects = np.bincount(rows.pattern, rows.weights)
    results = range(mixture.n_grades.max())
    counts = np.array([subjects @ (rows.patterns == result) for result in results])
    one_class_llf = special.xlogy(counts, counts / counts.sum(axis=0)).sum()
    statistic = max(2 * (maximum.llf - one_class_llf), 0)
    df = mixture.size - len(mixture.tests)
    return bool(special.chdtrc(df, statistic) > _ONE_CLASS_LEVEL)


def _flatness(maximum: Maximum) -> Iterator[Concern]:
    mixture = maximum.problem.mixture
    vague_se = np.array([parameter.vague_se for parameter in mixture.parameters])
    is_vague = np.diag(maximum.cov) > vague_se**2
    if is_vague.any():
        yield Concern(
            f"The likelihood is nearly flat in {name_parameters(mixture, is_vague)}: the data "
            "barely identify the model, so rely on the intervals and not the estimates. "
            f"{WHAT_WOULD_HELP}."
        )
    elif _looks_like_one_class(maximum):
        yield Concern(
            "The likelihood is nearly flat: the tests agree little more than by chance, so the two "
            f"classes may be noise. {WHAT_WOULD_HELP}."
        )


def _tied_modes(maximum: Maximum, found: Solution) -> Iterator[Concern]:
    mixture = maximum.problem.mixture
    probabilities = mixture.to_params(found.theta)[:, mixture.is_probability & ~maximum.uninformed]
    differences = abs(probabilities - probabilities[0]).max(axis=1, initial=0)
    gaps = found.value[0] - found.value
    is_tied = found.converged & (gaps < _TIE_GAP) & (differences > _DISTINCT_PROBABILITY)
    if is_tied.any():
        highest = is_tied.argmax()
        yield Concern(
            f"Distinct modes nearly tie: another maximum is only {gaps[highest]:.2g} lower in "
            f"log-likelihood, with estimates that differ by up to {differences[highest]:.2f}. "
            "Profile intervals span both; standard errors describe only the higher."
        )


def _llf_with(maximum: Maximum, original: Component, substitute: Component) -> float:
    """The log-likelihood at the maximum, with one component put in another's place."""
    if substitute is original:
        return maximum.llf
    likelihood = maximum.problem.likelihood
    mixture = likelihood.mixture.replaced(original, substitute)
    return Likelihood(mixture, likelihood.rows).value(maximum.theta)


def concerns_of(maximum: Maximum, found: Solution) -> Iterator[Concern]:
    """The doubts about a maximum. ``found`` holds all the distinct maxima, best first."""
    problem = maximum.problem
    yield from _separation(maximum)
    yield from _undetermined_coefficients(maximum)
    if len(problem.study.tests) == 1:
        yield from _conflict_with_stated_accuracy(problem)
        yield from _pools_too_large(maximum)
        if problem.study.is_pooled:
            yield from _tied_modes(maximum, found)
    else:
        yield from _uninformed_rates(maximum)
        yield from worse_than_chance(problem, maximum.theta, maximum.uninformed)
        yield from _flatness(maximum)
        yield from _tied_modes(maximum, found)
    for component, theta in problem.likelihood.mixture.each(maximum.theta):
        yield from component.concerns(theta, partial(_llf_with, maximum, component))


def concerns_beside_priors(maximum: Maximum, are_flat: bool) -> Iterator[Concern]:
    """The doubts that hold of a posterior too. Flat priors do not mend a flat likelihood."""
    if len(maximum.problem.study.tests) == 1:
        yield from _conflict_with_stated_accuracy(maximum.problem)
        yield from _pools_too_large(maximum)
    elif are_flat:
        yield from _flatness(maximum)
