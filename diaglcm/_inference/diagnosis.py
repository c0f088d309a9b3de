"""Saying, in words, why a model cannot be fitted or why its fit needs care."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from .._estimation import identification
from .._estimation.labels import typical_rates
from .._estimation.newton import Solution
from .._inputs.table import listing
from .._likelihood.mixture import Evaluation, Likelihood
from .._likelihood.rows import redundant_columns
from .._problem import Problem
from .._types import DISEASED, HEALTHY, MISSING, PREVALENCE, Array
from ..exceptions import (
    ConvergenceWarning,
    DataConflictWarning,
    IdentificationError,
    WeakIdentificationWarning,
)
from . import verification
from .binomial import stated_accuracy
from .covariance import inverse_information
from .profile import separated

_MORE_INFORMATION = (
    "What would help: a further test on the same subjects, a covariate under which the prevalence "
    "differs (several populations), or known or validated accuracy through sensitivity= and "
    "specificity="
)
_VAGUE = 0.3  # a uniform distribution over (0, 1) has a smaller standard deviation
_TIE = 0.25


class Concern(NamedTuple):
    """A line of the summary that is also a warning."""

    text: str
    category: type[Warning] = WeakIdentificationWarning


def _names(problem: Problem, which: Array) -> str:
    return listing(np.array(problem.names)[which], 8)


def _check_verification(problem: Problem) -> None:
    tests, layout = problem.spec.tests, problem.layout
    for k in verification.tests_needing_verification(problem):
        table = verification.verification_table(problem.likelihood.rows, k)
        for i in np.flatnonzero(verification.unverified_results(table)):
            kind = ("positives", "negatives")[i]
            raise IdentificationError(
                f"There are no verified test-{kind}: none of the {table[i, 2]:.0f} {kind} on "
                f"{tests[k]!r} has a result for {tests[-1]!r}, so its sensitivity and specificity "
                "cannot be estimated. Verify a random sample of them, or call bounds() on the "
                "model for the range that the data allow."
            )
    if len(tests) == 2 and np.isin(layout.kinds, ["covariance", "loading"]).any():
        raise IdentificationError(
            f"The dependence between {tests[0]!r} and the reference cannot be estimated from this "
            "design: different covariances fit equally well. Fix them, as in "
            "Covariance(diseased=0.5, healthy=0.5, relative=True), and see "
            "bounds(over='dependence') for how much they matter."
        )


def check_identified(problem: Problem) -> None:
    """Refuse, before fitting, a model that data of this design cannot identify."""
    layout, tests = problem.layout, problem.spec.tests
    for key, root in problem.roots.items():
        if redundant_columns(root).any():
            names = np.array(problem.spec.designs[key].names)[redundant_columns(root)]
            raise IdentificationError(
                f"The formula for the {problem.rate_name(key)} is rank-deficient: "
                f"{listing(names)} is constant or collinear with the columns before it. Remove "
                "that term, or merge levels that have no subjects in common."
            )
    if problem.spec.has_reference:
        _check_verification(problem)
    stated = [k for k in range(len(tests)) if all(layout.rates[c, k].stated for c in range(2))]
    if len(stated) == len(tests) == 1:
        return
    together = (problem.likelihood.rows.patterns != MISSING).sum(1).max() > 1
    if not (stated or together):
        cause = (
            "there is only one test" if len(tests) == 1 else "the tests were never done together"
        )
        raise IdentificationError(
            f"The model is not identified: {cause} ({listing(tests)}), so false results cannot be "
            "told from true ones. What would help: subjects with several results, or both the "
            "sensitivity= and specificity= of a test."
        )
    loose, lacking = identification.unidentified(problem.likelihood)
    if lacking:
        simpler = "; or a simpler dependence" if layout.dependent else ""
        raise IdentificationError(
            f"The model is not identified: it has {layout.size} parameters, but data of this "
            f"design can determine only {layout.size - lacking} (degrees of freedom), so "
            f"{_names(problem, loose)} can change without changing the fit. "
            f"{_MORE_INFORMATION}{simpler}."
        )


def check_maximum(problem: Problem, theta: Array, at: Evaluation) -> None:
    """Refuse a maximum that is a ridge along which a probability varies."""
    if len(problem.spec.tests) == 1:
        return
    flat = identification.flat_at_maximum(problem.likelihood, theta, at)
    flat &= problem.layout.kinds == "probability"
    if flat.any():
        empty = not problem.layout.rates[PREVALENCE].width and theta[0] in (0, 1)
        cause = f"no subject appears to be {'healthy' if theta[0] else 'diseased'}"
        raise IdentificationError(
            f"These data do not identify {_names(problem, flat)}: "
            f"{cause if empty else 'the likelihood is flat along a ridge'}, so any value fits as "
            "well as another. More subjects with differing results would help, as would known "
            "accuracy through sensitivity= and specificity=."
        )


def _conflict(problem: Problem) -> Iterator[Concern]:
    """Whether one test's positives are too few or too many for any prevalence."""
    x, n, layout = problem.tally.positive, problem.tally.nobs, problem.layout
    se, sp = stated_accuracy(layout)
    if problem.line_scale is not None:
        effective = 1 / np.average(problem.line_scale**2, weights=problem.lines.counts)
        x, n = x * effective, n * effective
    for cls, count, rate in ((HEALTHY, n - x, sp), (DISEASED, x, se)):
        right, total = layout.rates[cls, 0].counts or (0, 0)
        pooled = (count + right) / (n + total) if total else rate
        observed = np.array([count, n - count, right, total - right]).clip(0)
        expected = np.outer([n, total], [pooled, 1 - pooled]).ravel()
        if count / n > rate and 2 * special.rel_entr(observed, expected).sum() > 3.8415:
            name, side = (
                ("specificity", "at least") if cls == HEALTHY else ("sensitivity", "at most")
            )
            yield Concern(
                f"The data contradict the stated {name} of {rate:.4g}: {100 * x / n:.3g}% are "
                f"positive, but at any prevalence {side} {100 * (1 - sp if cls else se):.3g}% are "
                f"expected. Check the {name}; the interval is too short if it is wrong.",
                DataConflictWarning,
            )


def _looks_like_one_class(problem: Problem, llf: float) -> bool:
    """Whether unrelated tests would explain the data about as well."""
    rows, layout = problem.likelihood.rows, problem.layout
    if any(rate.stated for rate in layout.rates.values()):
        return False
    totals = np.bincount(rows.pattern, rows.weights)
    counts = np.array([totals @ (rows.patterns == value) for value in (0, 1)])
    single = special.xlogy(counts, counts / counts.sum(0)).sum()
    return bool(special.chdtrc(layout.size - layout.n_tests, max(2 * (llf - single), 0)) > 0.01)


def _dependence_concerns(problem: Problem, theta: Array, llf: float) -> Iterator[Concern]:
    layout = problem.layout
    endless = (layout.kinds == "loading") & (abs(theta) >= layout.upper)
    if endless.any():
        yield Concern(
            f"{_names(problem, endless)} runs to infinity, and is held on a boundary of 10: the "
            "random effect all but decides the result. Prefer common loadings, or a Covariance."
        )
    finer = Likelihood(layout, problem.likelihood.rows, fineness=2).at(theta).value
    if abs(finer - llf) > 1e-5 + 1e-11 * abs(llf):
        yield Concern(
            f"The quadrature has not converged: halving its step moves the log-likelihood by "
            f"{finer - llf:.2g}. Use fewer tests in the random effect.",
            ConvergenceWarning,
        )


def concerns(problem: Problem, found: Solution, theta: Array, at: Evaluation) -> Iterator[Concern]:
    """What is doubtful about a maximum. ``found`` holds all the maxima, best first."""
    layout, likelihood, tests = problem.layout, problem.likelihood, problem.spec.tests
    cov = inverse_information(at.hess, layout.on_boundary(theta))
    endless = separated(layout, cov)
    if endless.any():
        variance = np.diag(problem.unwhiten @ cov @ problem.unwhiten.T) / (problem.unwhiten**2).sum(
            1
        )
        yield Concern(
            f"Separation: {_names(problem, (layout.kinds == 'coefficient') & (variance > 100))} "
            "runs to infinity, because a fitted probability is 0 or 1 for some subjects. Such a "
            "coefficient and its standard error mean nothing; merge levels or simplify the formula."
        )
    if len(tests) == 1:
        yield from _conflict(problem)
        return
    worse = typical_rates(likelihood, theta[None])[0].sum(0) < 1 - 1e-9
    if worse.any():
        yield Concern(
            f"{listing(np.array(tests)[worse])} does worse than chance: its sensitivity and "
            "specificity add up to less than 1. Check which result is coded as positive."
        )
    vague = (layout.kinds == "probability") & (np.diag(cov) > _VAGUE**2)
    vague |= (layout.kinds == "loading") & (np.diag(cov) > 1e4)
    if vague.any():
        yield Concern(
            f"The likelihood is nearly flat in {_names(problem, vague)}: the data barely identify "
            f"the model, so rely on the intervals and not the estimates. {_MORE_INFORMATION}."
        )
    elif _looks_like_one_class(problem, float(at.value)):
        yield Concern(
            "The likelihood is nearly flat: the tests agree little more than by chance, so the two "
            f"classes may be noise. {_MORE_INFORMATION}."
        )
    shift = abs(found.theta - found.theta[0])[:, layout.kinds == "probability"].max(1, initial=0)
    gap = found.value[0] - found.value
    for i in np.flatnonzero(found.converged & (gap < _TIE) & (shift > 0.05))[:1]:
        yield Concern(
            f"Distinct modes nearly tie: another maximum is only {gap[i]:.2g} lower in "
            f"log-likelihood, with estimates that differ by up to {shift[i]:.2f}. Profile "
            "intervals span both; standard errors describe only the higher."
        )
    if layout.effect is not None:
        yield from _dependence_concerns(problem, theta, float(at.value))
