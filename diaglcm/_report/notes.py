"""The lines under a summary: what was assumed, left out, or found on a boundary."""

from collections.abc import Iterator

import numpy as np

from .._inference.analysis import Analysis
from .._inference.bootstrap import PILE
from .._inference.goodness import quick_check
from .._problem import Fit, Problem
from .._types import CLASS_NAMES, PREVALENCE, RATE_NAMES

_FEW_CLUSTERS = 20
_INTERVALS = {
    "profile": "the profile-likelihood interval",
    "scaled profile": "the profile-likelihood interval, widened by the design effect",
    "logit": "normal on the logit scale",
    "percentile": "the bootstrap percentile interval",
    "credible": "the equal-tailed credible interval",
    "rubin": "from Rubin's rules with t quantiles",
}


def _joined(names: list[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def data_notes(problem: Problem) -> Iterator[str]:
    tally, spec = problem.tally, problem.spec
    for reason, (rows, subjects) in tally.dropped.items():
        extent = f"{rows} row{'s' * (rows != 1)}" + (
            f" ({subjects} subjects)" if subjects != rows else ""
        )
        yield f"Dropped: {extent} with {reason}."
    if any(tally.missing[: len(spec.studied)]):
        counts = [
            f"{test} {count}" for test, count in zip(spec.studied, tally.missing, strict=False)
        ]
        yield (
            f"Missing results: {', '.join(counts)}. The subjects' other results are used, on the "
            "assumption that these are missing at random."
        )
    alike: dict[str, list[str]] = {}
    for test, reading in tally.readings.items():
        alike.setdefault(reading, []).append(test)
    for reading, tests in alike.items():
        yield f"Labels in {_joined(tests)} were read: {reading}."


def _stated(problem: Problem, test: int) -> str:
    parts = []
    for cls, name in enumerate(RATE_NAMES):
        rate = problem.layout.rates[cls, test]
        if rate.counts:
            parts.append(f"{name} validated at {rate.counts[0]:.0f}/{rate.counts[1]:.0f}")
        elif rate.known is not None:
            parts.append(f"{name} known to be {rate.known:g}")
    return " and ".join(parts)


def _dependence(problem: Problem) -> Iterator[str]:
    layout, tests = problem.layout, problem.spec.tests
    for pair in layout.pairs:
        if pair.value is not None:
            size = f"{pair.value:g}" + (" of its upper bound" if pair.relative else "")
            yield (
                f"Assumed: the covariance of {' and '.join(tests[k] for k in pair.tests)} among "
                f"the {CLASS_NAMES[pair.cls]} is {size}. This is not an estimate."
            )
    if layout.effect is not None:
        fixed = f", with loadings fixed at {layout.effect.fixed}" if layout.effect.fixed else ""
        yield (
            f"Assumed: {_joined([tests[k] for k in layout.effect.tests])} share a normal random "
            f"effect on the probit scale{fixed}. Accuracy is averaged over it."
        )
    if len(tests) > 1 + problem.has_gold_standard:
        whom = (
            "the test and the reference"
            if problem.spec.has_reference and len(tests) == 2
            else "the tests"
        )
        otherwise = "otherwise " * layout.dependent
        yield f"Assumed: {whom} are {otherwise}independent given disease status."


def assumption_notes(problem: Problem) -> Iterator[str]:
    spec, layout = problem.spec, problem.layout
    if spec.has_reference and problem.tally.missing[-1]:
        seen = "the test results" + " and the covariates" * bool(spec.designs)
        yield (
            f"Assumed: verification depended only on {seen} (missing at random). bounds() shows "
            "what is left without this."
        )
    for k, test in enumerate(spec.tests):
        if problem.has_gold_standard and k == len(spec.studied):
            yield f"Assumed: {test} is a gold standard."
        elif _stated(problem, k):
            yield f"Assumed: {test} has {_stated(problem, k)}."
    if layout.validated:
        yield "The uncertainty of the validation counts is carried into every interval."
    yield from _dependence(problem)
    if set(spec.designs) == {PREVALENCE}:
        yield "Assumed: sensitivity and specificity do not vary with the covariates."
    elif spec.designs:
        yield "A sensitivity with a formula is averaged over the diseased, a specificity over "


"the healthy."


def _method_notes(problem: Problem, fit: Fit) -> Iterator[str]:
    if problem.tally.weighted:
        yield "Survey weights are scaled to a mean of 1; the log-likelihood is a pseudo-likelihood."
    if fit.cov_type == "cluster":
        few = fit.n_groups < _FEW_CLUSTERS
        yield f"Sandwich standard errors allow for {fit.n_groups} clusters." + (
            " With so few, they tend to be too small." if few else ""
        )
    if fit.replicates is not None:
        total = len(fit.replicates) + fit.n_failed
        unit = f"{fit.n_resampled_groups} clusters" if fit.n_resampled_groups else "subjects"
        yield (
            f"Bootstrap: {total} resamples of {unit}, of which {fit.n_failed} failed and were "
            "left out."
        )
        layout = problem.layout
        share = layout.on_boundary(fit.replicates).mean(0)
        piled = [f"{problem.names[j]} ({share[j]:.0%})" for j in np.flatnonzero(share > PILE)]
        if piled:
            yield (
                f"Replicates pile up on a boundary for {_joined(piled)}, so the original fit's "
                "interval is shown there."
            )
        endless = ((layout.kinds == "coefficient") & (abs(fit.replicates) > 10)).any(1).sum()
        if endless:
            yield (
                f"In {endless} resamples a coefficient ran towards infinity, which inflates its "
                "standard error; percentile limits are hardly affected."
            )


def _boundary_notes(analysis: Analysis) -> Iterator[str]:
    problem = analysis.problem
    values = problem.params(analysis.fit.theta)
    held = [f"{problem.names[j]} = {values[j]:.4g}" for j in np.flatnonzero(analysis.on_boundary)]
    if held:
        yield (
            f"On the boundary: {_joined(held)}. The likelihood is highest at the edge of the "
            "range, where no standard error applies; the interval shows what else the data allow."
        )


def fit_notes(analysis: Analysis, methods: set[str]) -> Iterator[str]:
    """``methods`` are the kinds of interval that the summary shows."""
    problem, fit = analysis.problem, analysis.fit
    yield from fit.notes
    check = quick_check(problem, fit) if fit.retvals["converged"] else None
    if check is not None and check[2] < 0.001:
        cure = (
            "another dependence="
            if problem.layout.dependent
            else "dependence=RandomEffect() or Covariance(a, b)"
        )
        yield (
            f"Poor fit: G2 = {check[0]:.1f} on {check[1]} degrees of freedom (p < 0.001), so the "
            "tests may be dependent given disease and the estimates biased. Run goodness_of_fit() "
            f"and residual_correlations(), then try {cure}."
        )
    yield from _boundary_notes(analysis)
    yield from _method_notes(problem, fit)
    if len(fit.modes) > 1 and any(name.endswith("profile") for name in methods):
        yield (
            "The likelihood has other, lower maxima. A profile interval spans those that are high "
            "enough to be compatible with the data."
        )
    told = [f"'{name}' is {text}" for name, text in _INTERVALS.items() if name in methods]
    if told:
        yield f"Intervals: {'; '.join(told)}."
