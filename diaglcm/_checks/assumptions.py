"""Assumptions that an answer rests on, and that the data contradict or cannot check."""

from collections.abc import Iterator, Mapping

from .._fitting.maximum import Maximum
from .._likelihood.problem import Problem
from .._messages import Concern, joined, listing
from .._types import CLASS_NAMES, MISSING, POSITIVE, Array
from ..exceptions import DataConflictWarning
from .omitted import dependent_pairs, omitted_terms, pvalue_of_prevalence_terms
from .score_test import ScoreTest
from .selection import ignored_by_likelihood
from .unverified import unverified_patterns

#: The level of the tests. Nobody asked for them, so a true model should almost never fail one.
_LEVEL = 1e-3

#: How many patterns of results a message names.
_MOST_PATTERNS = 3


def name_results(results: Mapping[str, int]) -> str:
    """Such as "'a' negative, 'b' positive"."""
    words = []
    for test, result in results.items():
        words.append(f"{test!r} positive" if result == POSITIVE else f"{test!r} negative")
    return joined(words)


def _covariate_of_disease(test: ScoreTest) -> Iterator[Concern]:
    """A rate's formula would take up the effect that such a covariate has on disease."""
    omitted = omitted_terms(test.maximum)
    if not omitted.names:
        return
    pvalue = pvalue_of_prevalence_terms(test, omitted.design)
    if pvalue < _LEVEL:
        yield Concern(
            f"Disease depends on {listing(omitted.names)} (score test, p = {pvalue:.1g}), which "
            f"the formula for {joined(omitted.rates)} has and that for the prevalence lacks. This "
            "biases the accuracy. Add the covariate to the right side of the model's formula.",
            DataConflictWarning,
        )


def _patterns_never_verified(maximum: Maximum) -> Iterator[Concern]:
    patterns = unverified_patterns(maximum)
    if not patterns:
        return
    groups = [
        f"the {pattern.subjects:.0f} subjects with {name_results(pattern.results)}"
        for pattern in patterns[:_MOST_PATTERNS]
    ]
    yield Concern(
        f"Nobody was verified among {', or '.join(groups)}. How many of them are diseased, and so "
        "the accuracy, rests wholly on the independence of these tests given disease, which the "
        "data cannot check there. Verify a random sample of them, or report bounds(), or see how "
        "far a fixed dependence, such as Covariance(a, b, diseased=0.5, healthy=0, "
        "relative=True), moves the estimates."
    )


def _dependent_tests(test: ScoreTest) -> Iterator[Concern]:
    pairs = [pair for pair in dependent_pairs(test) if pair.pvalue < _LEVEL]
    if not pairs:
        return
    worst = pairs[0]
    if (test.maximum.problem.study.rows.patterns == MISSING).any():
        harm = "The correction for missing results rests on it, so the accuracy may be biased."
    else:
        harm = "Each test's own accuracy stands, but not predictions from several results."
    agreement = "more" if worst.is_positive else "less"
    if not {worst.first, worst.second} <= set(test.maximum.problem.study.tests):
        remedy = "A graded test can have no dependence, so cut it to two grades for a Covariance"
    elif worst.is_positive:
        remedy = f"Refit with dependence=Covariance({worst.first!r}, {worst.second!r})"
    else:
        remedy = "A Covariance cannot be negative, so fit each test on its own"
        remedy += ", with the other's result as a covariate in all three formulas"
    others = {frozenset((pair.first, pair.second)) for pair in pairs[1:]}
    if others - {frozenset((worst.first, worst.second))}:
        remedy += "; other pairs fail too, which a RandomEffect may describe"
    yield Concern(
        f"The verified subjects reject the independence of {worst.first!r} and {worst.second!r}: "
        f"among the {CLASS_NAMES[worst.status]} they agree {agreement} than chance allows (score "
        f"test, p = {worst.pvalue:.1g}). {harm} {remedy}.",
        DataConflictWarning,
    )


def doubtful_assumptions(maximum: Maximum, clusters: Array | None) -> Iterator[Concern]:
    """``clusters`` numbers the cluster of each of the user's rows."""
    study = maximum.problem.study
    yield from ignored_by_likelihood(study)
    if study.has_verification_term:  # the tests below take the reference as missing at random
        return
    test = ScoreTest(maximum, clusters)
    yield from _covariate_of_disease(test)
    if study.has_gold_standard and len(study.studied) > 1:
        yield from _patterns_never_verified(maximum)
        yield from _dependent_tests(test)


def equivalent_models(problem: Problem) -> Iterator[str]:
    """Notes on other models that the data cannot tell from this one.

    With four tests and a covariance of two, the table of that pair's results by the other pair's
    has rank 2, and nothing more is assumed. That is so whichever pair has the covariance; only the
    split into classes differs. A covariate or a stated rate would settle the split.
    """
    study = problem.study
    if len(study.tests) != 4 or study.designs or study.stated or study.graded:
        return
    joining = [response for response in problem.mixture.responses if response.joins_tests]
    pair = list(dict.fromkeys(test for response in joining for test in response.tests))
    are_estimated_pairs = all(
        len(response.rates) == 2 and len(response.parameters) == 3 for response in joining
    )
    if len(pair) == 2 and are_estimated_pairs:
        others = [test for test in study.tests if test not in pair]
        yield (
            f"With four tests, Covariance({listing(pair)}) and Covariance({listing(others)}) can "
            "fit equally well and give different estimates. Choose the pair from how the tests "
            "work, and not from the fit."
        )
