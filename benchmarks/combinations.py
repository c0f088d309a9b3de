"""Are the defaults honest where features meet? ``python benchmarks/combinations.py [part ...]``.

``coverage`` is that of the default 95% intervals, ``size`` how often the default 5% tests reject a
true null, and ``checks`` the same for the checks of fit. The rows are in combination_designs.py.
Each sample has a seed of its own, so no figure depends on ``--only`` or ``--jobs``.
"""

import argparse
import re
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import checks_of_fit
import numpy as np
import pandas as pd
from combination_designs import ANALYSES, DESIGNS, HERD_SD, Design, build, median_logits, under_null
from joblib import Parallel, delayed
from scipy import integrate, special

from diaglcm import DiagLCMError

ALPHA = 0.05
LEAST_COVERAGE = 0.92
GREATEST_SIZE = 0.08

#: What can go wrong in a sample. A refusal is one of diaglcm's own errors, and a failure any other
#: error or an unconverged fit; those samples are left out. An interval or p-value that is NaN, or
#: an interval of no width, is broken, and counts against its cell. An unconverged profile stays in.
TROUBLES = ["refused", "failed", "broken", "unconverged"]

Record = dict[str, Any]  # of one interval or test: its kind and name, and whether it erred


# Intervals


def _measures(prevalence: Any, sensitivity: float, specificity: float) -> dict[str, Any]:
    positive = prevalence * sensitivity + (1 - prevalence) * (1 - specificity)
    return {
        "ppv": prevalence * sensitivity / positive,
        "npv": (1 - prevalence) * specificity / (1 - positive),
        "youden": sensitivity + specificity - 1,
        "lr_positive": sensitivity / (1 - specificity),
    }


def _auc(sensitivity: tuple[float, ...], specificity: tuple[float, ...]) -> float:
    """The area under straight lines between the cut-offs."""
    return integrate.trapezoid([1, *sensitivity, 0], [0, *specificity, 1])


def _intervals(res: Any, design: Design, prevalence: float) -> Iterator[tuple[str, str, Any, Any]]:
    """The kind, name, limits and truth of each. ``prevalence`` is the true overall one."""
    limits = ["ci_lower", "ci_upper"]
    parameters = res.conf_int()
    for rate in ("sensitivity", "specificity"):
        for test, truth in design.by_cutoff(rate).items():
            name = f"{rate}[{test}]"
            if name in parameters.index:
                yield "rates", name, parameters.loc[name], truth

    has_herds = "sd[herd]" in parameters.index
    if has_herds:
        yield "sd", "sd[herd]", parameters.loc["sd[herd]"], HERD_SD

    yield "prevalence", "prevalence", res.prevalence()[limits], prevalence

    if design.categories:
        areas = res.auc()[limits]
        for test, *rates in zip(design.tests, design.sensitivity, design.specificity, strict=True):
            if test in design.categories:
                yield "auc", f"auc[{test}]", areas.loc[test], _auc(*rates)

    first = next(iter(design.by_cutoff("sensitivity")))  # a, or its lowest cut-off
    accuracy = [design.by_cutoff(rate)[first] for rate in ("sensitivity", "specificity")]
    measures = _measures(prevalence, *accuracy)
    for name, row in res.accuracy(list(measures)).loc[first].iterrows():
        if row["method"] != "known":
            yield "derived", name, row[limits], measures[name]

    if not design.has_coefficients:
        return
    by_level = np.array(design.prevalence)
    logits = median_logits(design) if has_herds else special.logit(by_level)
    yield "coefficients", "Intercept", parameters.loc["Intercept"], logits[0]
    for level in range(1, len(logits)):
        name = f"C(level)[T.{level}]"
        yield "coefficients", name, parameters.loc[name], logits[level] - logits[0]

    levels = {"level": range(len(by_level))}
    band = res.get_prediction(levels).summary_frame()
    for level, row in band.iterrows():
        yield "bands", f"prevalence at {level}", row[limits], by_level[level]
    band = res.get_prediction(levels, "ppv", first).summary_frame()
    for level, row in band.iterrows():
        yield "bands", f"ppv at {level}", row[limits], _measures(by_level[level], *accuracy)["ppv"]


def misses(res: Any, design: Design, prevalence: float) -> Iterator[Record]:
    for kind, name, (lower, upper), truth in _intervals(res, design, prevalence):
        is_broken = not lower < upper
        erred = is_broken or not lower <= truth <= upper
        details = {"lower": lower, "upper": upper, "truth": truth}
        yield {"kind": kind, "name": name, "erred": erred, "broken": is_broken, **details}


# Tests


def _pvalues(res: Any, design: Design) -> Iterator[tuple[str, str, float]]:
    """The kind, name and p-value of each test whose null `under_null` makes true."""
    if design.has_coefficients:
        for name, pvalue in res.pvalues.filter(like="C(level)").items():
            yield "pvalues", name, pvalue
        yield "wald_test_terms", "C(level)", res.wald_test_terms().table.loc["C(level)", "pvalue"]
    if len(design.tests) > 1:
        for name, pvalue in res.compare_tests("a", "b")["pvalue"].items():
            yield "compare_tests", name, pvalue


def rejections(res: Any, design: Design, prevalence: float) -> Iterator[Record]:
    for kind, name, pvalue in _pvalues(res, design):
        erred = not pvalue > ALPHA
        yield {"kind": kind, "name": name, "erred": erred, "broken": np.isnan(pvalue), "p": pvalue}


# Repeating


Judge = Callable[[Any, Design, float], Iterator[Record]]


def one_sample(judge: Judge, design: Design, row: tuple[str, str], number: int) -> list[Record]:
    """``row`` names the design and the analysis."""
    analysis = ANALYSES[row[1]]
    rng = np.random.default_rng([zlib.crc32(row[0].encode()), number])
    df = analysis.sample(design, rng)
    prevalence = np.average(np.take(design.prevalence, df["level"]), weights=df.get("size"))
    if analysis.is_of_population or design.is_weighting:
        prevalence = np.dot(design.prevalence, design.shares)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            res = analysis.fit(partial(build(design, df, rng).fit, method=design.method), rng)
            records = list(judge(res, design, prevalence)) if res.converged else [{"failed": True}]
        except DiagLCMError as error:
            records = [{"refused": True, "error": str(error)}]
        except Exception as error:
            records = [{"failed": True, "error": repr(error)}]
    is_unconverged = any("limits did not converge" in str(each.message) for each in caught)
    common = {"design": row[0], "analysis": row[1], "sample": number, "unconverged": is_unconverged}
    return [common | dict.fromkeys(TROUBLES[:-1], False) | record for record in records]


def repeat(judge: Judge, designs: dict[str, Design], options: Any) -> pd.DataFrame:
    """The records of every row that ``--only`` matches."""
    jobs = [
        delayed(one_sample)(judge, design, (name, way), number)
        for name, design in designs.items()
        for way, analysis in ANALYSES.items()
        if analysis.suits(design) and re.search(options.only, f"{name}, {way}")
        for number in range(options.nrep)
    ]
    samples = Parallel(options.jobs)(jobs)
    return pd.DataFrame([record for sample in samples for record in sample])


# Reporting


def _error_rates(records: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """The samples are independent, so the Monte Carlo error is that of a mean over them."""
    judged = records.dropna(subset="kind").astype({"erred": float})
    by_sample = judged.groupby([*by, "sample"], sort=False)["erred"].mean()
    return by_sample.groupby(by, sort=False).agg(["mean", "sem"])


def _cells(rates: pd.DataFrame, is_coverage: bool) -> pd.Series:
    """Each is like "0.950 (11)", with its Monte Carlo error in thousandths, and * if it fails."""
    shown = 1 - rates["mean"] if is_coverage else rates["mean"]
    fails = shown.round(3) < LEAST_COVERAGE if is_coverage else shown.round(3) > GREATEST_SIZE
    errors = (1000 * rates["sem"]).map(" ({:2.0f})".format)
    return shown.map("{:.3f}".format) + errors + fails.map({True: "*", False: " "})


def report(records: pd.DataFrame, is_coverage: bool) -> str:
    """A cell is the mean over a kind. That could hide one bad member, so those are listed too."""
    row = ["design", "analysis"]
    by_sample = records.groupby([*row, "sample"], sort=False)[TROUBLES].any()
    by_row = by_sample.groupby(row, sort=False)
    counts = by_row.sum()
    counts.insert(0, "samples", by_row.size())
    cells = _cells(_error_rates(records, [*row, "kind"]), is_coverage).unstack(fill_value="")
    table = cells.reindex(counts.index, columns=records["kind"].dropna().unique()).join(counts)
    parts = [table.to_string()]

    members = _error_rates(records, [*row, "name"])
    allowed = 1 - LEAST_COVERAGE if is_coverage else GREATEST_SIZE
    beyond = members[members["mean"] - members["sem"] > allowed]
    if len(beyond):
        parts += ["Failing by over a Monte Carlo error:", _cells(beyond, is_coverage).to_string()]
    if "error" in records:
        parts += ["Errors:", records["error"].str[:100].value_counts().to_string()]
    return "\n\n".join(parts)


def _show(records: pd.DataFrame, part: str, options: Any) -> str:
    if records.empty:
        return f"No row matches {options.only!r}."
    if options.csv:
        records.to_csv(f"{options.csv}/{part}.csv", index=False)
    return report(records, is_coverage=part == "coverage")


def coverage(options: Any) -> str:
    """Coverage of the default 95% intervals (Monte Carlo error in thousandths); * is below 0.92."""
    return _show(repeat(misses, DESIGNS, options), "coverage", options)


def size(options: Any) -> str:
    """Size of the default 5% tests (Monte Carlo error in thousandths); * is above 0.08."""
    nulls = {
        name: under_null(design)
        for name, design in DESIGNS.items()
        if design.has_coefficients or len(design.tests) > 1
    }
    return _show(repeat(rejections, nulls, options), "size", options)


def checks(options: Any) -> str:
    """Size of the 5% checks of fit, in all their designs whatever --only is; * is above 0.08."""
    table = checks_of_fit.size(nrep=options.nrep, n_jobs=options.jobs)
    rates = table.drop(columns="n_failed").stack().to_frame("mean")
    rates["sem"] = np.sqrt(rates["mean"] * (1 - rates["mean"]) / options.nrep)
    cells = _cells(rates, is_coverage=False).unstack().reindex(table.index)
    return cells.assign(failed=table["n_failed"].astype(int)).to_string()


def main() -> None:
    parts = {part.__name__: part for part in (coverage, size, checks)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--only", default="", help="a regular expression for 'design, analysis'")
    parser.add_argument("--nrep", type=int, default=100, help="samples for each row")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--csv", help="a folder for every sample's intervals and p-values")
    options = parser.parse_args()
    for name in options.parts or parts:
        print(parts[name].__doc__, parts[name](options), sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    main()
