"""What the summary of each model holds."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from .._inference import binomial
from .._inference.analysis import Analysis, bounds_table
from .._inference.estimates import Estimates
from .._inference.verification import verification_table
from .._likelihood.jet import Jet
from .._measures import AVERAGE_KAPPAS, DEFAULT_MEASURES, MEASURES
from .._types import PREVALENCE, RATE_NAMES, Array
from ..exceptions import DataError
from . import notes
from .document import Content, Section, number

_METHODS = {
    "ml": "maximum likelihood",
    "em": "maximum likelihood (EM)",
    "mcem": "Monte Carlo EM",
    "amle": "adjusted MLE",
    "bayes": "posterior mean",
    "mi": "multiple imputation",
}
_ERRORS = {
    "nonrobust": "observed information",
    "louis": "Louis's formula",
    "sem": "supplemented EM (SEM)",
    "HC0": "sandwich (HC0)",
    "cluster": "sandwich (cluster)",
}


def _limit_names(alpha: float) -> list[str]:
    return [f"{100 * (1 - alpha):g}% {side}" for side in ("lower", "upper")]


def _numbers(table: Estimates, i: int) -> list[str]:
    return [number(column[i]) for column in (table.estimate, table.se, table.lower, table.upper)]


def _overview(analysis: Analysis) -> Section:
    problem, fit = analysis.problem, analysis.fit
    spec, tally, size = problem.spec, problem.tally, analysis.layout.size
    errors = {"bayes": "posterior", "mi": "Rubin's rules"}.get(fit.method, _ERRORS[fit.cov_type])
    left = [
        (
            "Test" + "s" * (len(spec.studied) > 1),
            ", ".join(spec.studied[:12]) + ", ..." * (len(spec.studied) > 12),
        ),
        *([("Reference", spec.tests[-1])] if spec.has_reference else []),
        ("Method", _METHODS.get(fit.method, f"maximum likelihood ({fit.method})")),
        ("Standard errors", "bootstrap" if fit.replicates is not None else errors),
        ("Converged", "yes" if fit.retvals["converged"] else "NO"),
        ("Parameters", str(size)),
    ]
    right = [
        ("Subjects used", str(tally.nobs)),
        ("Subjects dropped", str(sum(subjects for _, subjects in tally.dropped.values()))),
        *([("Verified", str(tally.nobs - tally.missing[-1]))] if spec.has_reference else []),
        ("Log-likelihood", f"{fit.llf:.3f}"),
        ("AIC", f"{analysis.information_criterion(2):.2f}"),
        ("BIC", f"{analysis.information_criterion(np.log(tally.nobs)):.2f}"),
    ]
    rows = [[f"{a}:", b, f"{c}:", d] for (a, b), (c, d) in zip(left, right, strict=True)]
    return Section(title="", header=[], rows=rows, stubs=3)


def _regressions(analysis: Analysis, alpha: float) -> Iterator[Section]:
    for key in analysis.layout.formulas:
        design, where = analysis.problem.spec.designs[key], analysis.layout.index[key]
        table = analysis.parameter_table(alpha, "auto", np.arange(where.start, where.stop))
        rows = []
        for i, name in enumerate(design.names):
            estimate, se, lower, upper = _numbers(table, i)
            z = table.estimate[i] / table.se[i]
            p = 2 * special.ndtr(-abs(z))
            rows.append(
                [
                    name,
                    estimate,
                    se,
                    f"{z:.2f}",
                    "<0.001" if p < 0.001 else f"{p:.3f}",
                    lower,
                    upper,
                ]
            )
        what = (
            "Prevalence"
            if key == PREVALENCE
            else (f"{RATE_NAMES[key[0]].capitalize()} of {analysis.problem.spec.tests[key[1]]}")
        )
        title = f"{what}, logit scale" + (f": ~ {design.text}" if design.text else "")
        header = ["Term", "Coefficient", "Std. error", "z", "P>|z|", *_limit_names(alpha)]
        yield Section(title=title, header=header, rows=rows, stubs=1)


def _estimates_section(
    analysis: Analysis,
    title: str,
    stubs: list[str],
    labels: Sequence[list[str]],
    table: Estimates,
    alpha: float,
) -> Section:
    imputed = analysis.fit.method == "mi"
    rows = [
        [*label, *_numbers(table, i), table.method[i], *[number(table.fmi[i], 2)] * imputed]
        for i, label in enumerate(labels)
    ]
    header = [
        *stubs,
        "Estimate",
        "Std. error",
        *_limit_names(alpha),
        "Interval",
        *["FMI"] * imputed,
    ]
    return Section(title=title, header=header, rows=rows, stubs=len(stubs))


def _naive(table: Array, measure: str) -> float:
    """A measure among the verified alone, with the reference taken as the truth."""
    (tp, fp), (fn, tn) = table[:, :2]
    with np.errstate(all="ignore"):
        rates = np.array([tp, tn, tp + fn]) / [tp + fn, tn + fp, table[:, :2].sum()]
        se, sp, p = (Jet.linear(rate, rate, 0) for rate in rates[:, None])
        return float(
            (p if measure == "prevalence" else MEASURES[measure].function(se, sp, p)).value[0]
        )


def _verification(analysis: Analysis, tables: Sequence[Array]) -> Section:
    rows = [
        [
            test,
            result,
            *(f"{n:.0f}" for n in counts),
            f"{counts[:2].sum() / max(counts.sum(), 1):.1%}",
        ]
        for test, table in zip(analysis.problem.spec.studied, tables, strict=True)
        for result, counts in zip(("positive", "negative"), table, strict=True)
    ]
    header = ["Test", "Result", "Reference +", "Reference -", "Unverified", "Verified"]
    return Section(title="Verification", header=header, rows=rows, stubs=2)


def _dependence_range(analysis: Analysis) -> Iterator[Section]:
    try:
        table = bounds_table(analysis.problem, "dependence", RATE_NAMES, lambda: analysis.fit.mle)
    except DataError:  # not defined for this model
        return
    rows = [
        [test, MEASURES[name].label, *map(number, limits)]
        for (test, name), limits in table.iterrows()
    ]
    title = "Range of the estimates over all admissible covariances with the reference"
    yield Section(title=title, header=["Test", "Measure", "Lowest", "Highest"], rows=rows, stubs=2)


def _single_test(analysis: Analysis, section: Section) -> Iterator[str]:
    """Set the apparent prevalence beside the corrected one, and explain an estimate of 0 or 1."""
    problem, fit, tally = analysis.problem, analysis.fit, analysis.problem.tally
    blank = [""] * (len(section["header"]) - 2)
    apparent = tally.positive / tally.nobs
    counted = "weighted" if tally.weighted else f"{tally.positive:.0f} of {tally.nobs}"
    section["rows"].insert(0, [f"Apparent ({counted})", number(apparent), *blank])
    if not problem.is_single_count or 0 < fit.mle[0] < 1:
        return
    se, sp = binomial.stated_accuracy(problem.layout)
    reason = f"no more than the {1 - sp:.2%} that false positives alone would give"
    if fit.mle[0]:
        reason = f"no less than the {se:.2%} expected if everyone were diseased"
    text = f"The MLE is {fit.mle[0]:.0f} because {apparent:.2%} tested positive, {reason}."
    if not tally.weighted and fit.method != "amle":
        adjusted = binomial.adjusted_mle(fit.mle, tally.positive, tally.nobs, problem.layout)[0]
        section["rows"].append(["Adjusted MLE", number(adjusted), *blank])
        text += " The adjusted estimate (Rahme and Joseph) is that of fit(method='amle')."
    yield text


def build(analysis: Analysis, title: str, alpha: float) -> Content:
    problem, layout = analysis.problem, analysis.layout
    spec, tests = problem.spec, range(len(problem.spec.studied))
    names = (*DEFAULT_MEASURES, "kappa", *AVERAGE_KAPPAS) if spec.has_reference else RATE_NAMES
    wanted = [(0, "prevalence"), *((k, name) for k in tests for name in names)]
    table, single = analysis.measures(wanted, alpha, "auto"), len(spec.tests) == 1
    label = "Corrected" if single else "Overall"
    label += " (sample average)" * (PREVALENCE in spec.designs)
    prevalence = _estimates_section(analysis, "Prevalence", [""], [[label]], table, alpha)
    named = not spec.has_reference or len(tests) > 1
    labels = [[*[spec.tests[k]] * named, MEASURES[name].label] for k, name in wanted[1:]]
    accuracy = _estimates_section(
        analysis,
        "Accuracy" if named else f"Accuracy of {spec.tests[0]}",
        [*["Test"] * named, "Measure"],
        labels,
        table.take(np.arange(1, len(wanted))),
        alpha,
    )
    sections = [_overview(analysis), *_regressions(analysis, alpha), prevalence, accuracy]
    lines = list(_single_test(analysis, prevalence)) if single else []
    methods = set(table.method)
    dependence = np.flatnonzero(np.isin(layout.kinds, ["covariance", "loading"]))
    if len(dependence):
        table = analysis.parameter_table(alpha, "auto", dependence)
        labels = [[problem.names[j]] for j in dependence]
        sections.append(
            _estimates_section(analysis, "Dependence", ["Parameter"], labels, table, alpha)
        )
        methods |= set(table.method)
    if spec.has_reference:
        tables = [verification_table(problem.likelihood.rows, k) for k in tests]
        sections.insert(1, _verification(analysis, tables))
        for section in (prevalence, accuracy):
            section["header"].insert(section["stubs"], "Naive")
        for row, (k, name) in zip([*prevalence["rows"], *accuracy["rows"]], wanted, strict=True):
            row.insert(1 + (named and name != "prevalence"), number(_naive(tables[k], name)))
        lines.append("Naive estimates use the verified only, and take the reference as the truth.")
        if not problem.has_gold_standard:
            sections += _dependence_range(analysis)
    lines = [*notes.fit_notes(analysis, methods), *lines, *notes.data_notes(problem)]
    lines += notes.assumption_notes(problem)
    return Content(
        title=title, sections=sections, notes=[" ".join(line.splitlines()) for line in lines]
    )
