"""Herds and clusters, in simulation: ``python benchmarks/groups.py [part ...]``.

``scaling`` is the cost of many groups and of large ones, and ``accuracy`` the error of the integral
over their effects. ``herds`` is the coverage of the default 95% intervals after a fit with
``groups=``, ``clusters`` that with sandwich errors on ten clusters, and ``size`` how often the 5%
test of sd = 0 rejects when that is true. Each sample has a seed of its own, so no figure depends
on ``--only`` or ``--jobs``.
"""

import argparse
import re
import time
import tracemalloc
import warnings
import zlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import integrate, special
from threadpoolctl import threadpool_limits

from diaglcm import DiagLCMError, LatentClassModel, PrevalenceEstimator, simulate

ALPHA = 0.05
LEAST_COVERAGE = 0.92
GREATEST_SIZE = 0.08
LIMITS = ["ci_lower", "ci_upper"]

SENSITIVITY = {"a": 0.85, "b": 0.8, "c": 0.75}
SPECIFICITY = {"a": 0.97, "b": 0.9, "c": 0.95}

#: How many diseased and healthy subjects validate a lone test.
VALIDATION = {"sensitivity": 100, "specificity": 200}

#: The effect on the logit of the covariate x, where there is one.
SLOPE = 0.7

#: The logits of two strata lie so far below and above the intercept.
STRATUM_EFFECTS = np.array([-0.4, 0.4])

#: An even grid of standard normal effects, for true means.
EFFECTS = np.linspace(-8, 8, 801)

Record = dict[str, Any]


class Design(NamedTuple):
    """Herds whose logits are normal. Their sizes are uniform between two limits."""

    n_herds: int
    sd: float
    tests: str = "abc"
    median: float = 0.25  #: the prevalence in the median herd
    sizes: tuple[int, int] = (5, 60)
    is_validated: bool = True  #: whether a lone test has validation counts, or known rates

    @property
    def intercept(self) -> float:
        return special.logit(self.median)


def mean_risk(logit: Any, sd: float) -> float:
    """The mean over herds, and over the given logits."""
    risks = special.expit(np.add.outer(logit, sd * EFFECTS))
    return np.mean(risks @ special.softmax(-(EFFECTS**2) / 2))


def herds_of(sizes: np.ndarray, design: Design, rng: np.random.Generator) -> pd.DataFrame:
    """Each subject's herd and true logit."""
    herd = np.repeat(np.arange(design.n_herds), sizes)
    logits = rng.normal(design.intercept, design.sd, design.n_herds)
    return pd.DataFrame({"herd": herd, "logit": logits[herd]})


def draw_herds(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    return herds_of(rng.integers(*design.sizes, size=design.n_herds, endpoint=True), design, rng)


def tested(design: Design, subjects: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    sensitivity = {test: SENSITIVITY[test] for test in design.tests}
    specificity = {test: SPECIFICITY[test] for test in design.tests}
    risk = special.expit(subjects["logit"].to_numpy())
    return simulate(risk, sensitivity, specificity, covariates=subjects, rng=rng)


def builder(design: Design, df: pd.DataFrame, rng: np.random.Generator) -> Callable[..., Any]:
    """A maker of models, all with the same validation counts."""
    model = LatentClassModel if len(design.tests) > 1 else PrevalenceEstimator
    stated: dict[str, Any] = {}
    if model is PrevalenceEstimator:
        stated = {"sensitivity": SENSITIVITY["a"], "specificity": SPECIFICITY["a"]}
    if stated and design.is_validated:
        stated = {name: (rng.binomial(n, stated[name]), n) for name, n in VALIDATION.items()}

    def build(terms: str = "1", **options: Any) -> Any:
        return model.from_formula(f"{' + '.join(design.tests)} ~ {terms}", df, **stated, **options)

    return build


# Scaling

SCALES = [(100, 20, "1"), (1000, 20, "1"), (100, 20, "x"), (1000, 20, "x"), (20, 5000, "1")]


def _steps(build: Callable[..., Any], terms: str) -> Iterator[str]:
    """Each step is done, and then named."""
    res = build(terms, groups="herd").fit()
    res.bse.to_numpy()
    yield "fit"
    str(res.summary())
    yield "summary"
    res.prevalence(by="herd")
    yield "by herd"


def _costs(build: Callable[..., Any], terms: str) -> dict[str, float]:
    """Tracing slows the work, so time and memory have a run each."""
    costs = {}
    start = time.process_time()
    for step in _steps(build, terms):
        costs[f"{step}, s"] = time.process_time() - start
        start = time.process_time()
    tracemalloc.start()
    for step in _steps(build, terms):
        costs[f"{step}, MB"] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.reset_peak()
    tracemalloc.stop()
    return costs


def scaling(options: Any) -> str:
    """CPU seconds, and peak memory beyond the frame, for three tests and an sd of 1."""
    lines = {}
    for n_herds, size, terms in SCALES:
        name = f"{n_herds} of {size}, ~ {terms}"
        if not re.search(options.only, name):
            continue
        rng = np.random.default_rng([n_herds, size])
        design = Design(n_herds, sd=1, sizes=(size, size))
        subjects = draw_herds(design, rng)
        if terms == "x":
            subjects["x"] = rng.normal(size=len(subjects))
            subjects["logit"] += SLOPE * subjects["x"]
        lines[name] = _costs(builder(design, tested(design, subjects, rng), rng), terms)
    return pd.DataFrame.from_dict(lines, orient="index").round(2).to_string()


# Accuracy of the integral

#: The sizes of the herds of each study. Herds of 1 alone say nothing of the sd.
HERD_SIZES = {
    "1 or 2": np.tile([1, 2], 100),
    "50": np.full(20, 50),
    "5000": np.full(20, 5000),
    "1 to 5000": np.geomspace(1, 5000, 20).round().astype(int),
}
SDS = [0.3, 1, 3]


def _herd_by_quadrature(herd: pd.DataFrame, params: pd.Series) -> float:
    """A herd's log-likelihood, by adaptive quadrature about the peak of its integrand."""
    tests = list(SENSITIVITY)
    counts = herd.value_counts(tests)
    is_positive = counts.index.to_frame().to_numpy() == 1  # (n_patterns, n_tests)
    sensitivity = params[[f"sensitivity[{test}]" for test in tests]].to_numpy()
    specificity = params[[f"specificity[{test}]" for test in tests]].to_numpy()
    if_diseased = np.where(is_positive, sensitivity, 1 - sensitivity).prod(axis=1)
    if_healthy = np.where(is_positive, 1 - specificity, specificity).prod(axis=1)
    intercept, sd, counts = params["Intercept"], params["sd[herd]"], counts.to_numpy()

    def log_integrand(effect: Any) -> Any:
        logit = np.asarray(intercept + sd * effect)[..., None]
        chances = special.expit(logit) * if_diseased + special.expit(-logit) * if_healthy
        return np.log(chances) @ counts - (effect**2 + np.log(2 * np.pi)) / 2

    mode = EFFECTS[log_integrand(EFFECTS).argmax()]
    peak = log_integrand(mode)
    area, _ = integrate.quad(
        lambda effect: np.exp(log_integrand(effect) - peak),
        -12,
        12,
        points=mode + np.array([-1, -0.1, 0, 0.1, 1]),
        epsabs=0,
        epsrel=1e-10,
        limit=200,
    )
    return peak + np.log(area)


def _integral_error(sizes: np.ndarray, sd: float) -> float:
    rng = np.random.default_rng([sizes.sum(), round(10 * sd)])
    design = Design(len(sizes), sd)
    df = tested(design, herds_of(sizes, design, rng), rng)
    res = builder(design, df, rng)(groups="herd").fit()
    return res.llf - sum(_herd_by_quadrature(herd, res.params) for _, herd in df.groupby("herd"))


def accuracy(options: Any) -> str:
    """The fit's log-likelihood less that by adaptive quadrature, by size of herd and true sd."""
    lines = {
        name: {f"sd {sd}": _integral_error(sizes, sd) for sd in SDS}
        for name, sizes in HERD_SIZES.items()
        if re.search(options.only, name)
    }
    return pd.DataFrame.from_dict(lines, orient="index").to_string(float_format="{:.0e}".format)


# Repeating

Judge = Callable[[Design, np.random.Generator], Record]


def covers(limits: Any, truth: Any) -> Any:
    """An interval that is NaN does not cover."""
    lower, upper = np.asarray(limits, dtype=float).T
    return (lower <= truth) & (truth <= upper)


def one_sample(judge: Judge, name: str, design: Design, number: int) -> Record:
    rng = np.random.default_rng([zlib.crc32(name.encode()), number])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            record = judge(design, rng)
        except DiagLCMError as error:
            return {"design": name, "trouble": f"refused: {error}"}
    trouble = f"warned: {caught[0].message}" if caught else None
    return {"design": name, "trouble": trouble, **record}


def repeat(judge: Judge, designs: dict[str, Design], options: Any, fails: Callable) -> str:
    """The mean of each figure, and its Monte Carlo error. Only refused samples are left out."""
    jobs = [
        delayed(one_sample)(judge, name, design, number)
        for name, design in designs.items()
        if re.search(options.only, name)
        for number in range(options.nrep)
    ]
    if not jobs:
        return f"No design matches {options.only!r}."
    records = pd.DataFrame(Parallel(options.jobs)(jobs)).set_index("design")
    troubles = records.pop("trouble").dropna().map(lambda text: text[:90])
    by_design = records.astype(float).groupby("design", sort=False)
    means = by_design.mean()
    errors = (1000 * by_design.sem()).map(" ({:2.0f})".format)
    flags = fails(means.round(3)).map(lambda has_failed: "*" if has_failed else " ")
    cells = means.map("{:.3f}".format) + errors + flags
    parts = [cells.mask(means.isna(), "").to_string()]
    if len(troubles):
        parts.append(troubles.groupby("design", sort=False).value_counts().to_string())
    return "\n\n".join(parts)


def is_short(coverage: pd.DataFrame) -> pd.DataFrame:
    return coverage < LEAST_COVERAGE


# A random effect of herds

HERDS = {
    "30 herds, sd 0.3": Design(30, 0.3),
    "30 herds, sd 1": Design(30, 1),
    "30 herds, sd 2": Design(30, 2),
    "10 herds, sd 1": Design(10, 1),
    "30 herds, sd 1, one test": Design(30, 1, tests="a"),
    "30 herds, sd 1, one test, rare": Design(30, 1, tests="a", median=0.02),
}


def _herd_coverage(design: Design, rng: np.random.Generator) -> Record:
    df = tested(design, draw_herds(design, rng), rng)
    res = builder(design, df, rng)(groups="herd").fit()
    truth = special.expit(df.groupby("herd")["logit"].first())
    is_covered = covers(res.prevalence(by="herd").loc[truth.index, LIMITS], truth)
    return {
        "each herd": is_covered.mean(),
        "lowest herd": is_covered[truth.idxmin()],
        "highest herd": is_covered[truth.idxmax()],
        "mean": covers(res.prevalence()[LIMITS], mean_risk(design.intercept, design.sd)),
        "sd": covers(res.conf_int().loc["sd[herd]"], design.sd),
    }


def herds(options: Any) -> str:
    """Coverage after groups= (Monte Carlo error in thousandths); * is below 0.92."""
    return repeat(_herd_coverage, HERDS, options, is_short)


# Sandwich errors on ten clusters

CLUSTERS = {
    "one test, 50 each": Design(10, 0.6, tests="a", sizes=(50, 50), is_validated=False),
    "one test, 10 to 90": Design(10, 0.6, tests="a", sizes=(10, 90), is_validated=False),
    "one validated test, 50 each": Design(10, 0.6, tests="a", sizes=(50, 50)),
    "three tests, 50 each": Design(10, 0.6, sizes=(50, 50)),
    "three tests, 10 to 90": Design(10, 0.6, sizes=(10, 90)),
}


def _cluster_intervals(
    design: Design, rng: np.random.Generator, shifts: np.ndarray, ways: dict[str, dict[str, Any]]
) -> Record:
    """The clusters go in turn to strata, whose logits have these shifts. Half of all have x = 1.

    The true coefficient of x is the marginal one: the log odds ratio in the population.
    """
    subjects = draw_herds(design, rng)
    subjects["stratum"] = subjects["herd"] % len(shifts)
    subjects["x"] = rng.integers(2, size=len(subjects))
    subjects["logit"] += shifts[subjects["stratum"]] + SLOPE * subjects["x"]
    model = builder(design, tested(design, subjects, rng), rng)("x")
    risks = [mean_risk(design.intercept + shifts + SLOPE * x, design.sd) for x in (0, 1)]
    slope = special.logit(risks[1]) - special.logit(risks[0])
    record = {}
    for way, keys in ways.items():
        res = model.fit(cov_type="cluster", cov_kwds={"groups": "herd", **keys})
        record[f"prevalence, {way}"] = covers(res.prevalence()[LIMITS], np.mean(risks))
        record[f"x, {way}"] = covers(res.conf_int().loc["x"], slope)
    return record


def _cluster_coverage(design: Design, rng: np.random.Generator) -> Record:
    ways = {"no key": {}, "strata None": {"strata": None}}
    record = _cluster_intervals(design, rng, np.zeros(1), ways)
    ways = {"two strata": {"strata": "stratum"}}
    return record | _cluster_intervals(design, rng, STRATUM_EFFECTS, ways)


def clusters(options: Any) -> str:
    """Coverage with ten clusters (Monte Carlo error in thousandths); * is below 0.92."""
    return repeat(_cluster_coverage, CLUSTERS, options, is_short)


# The test of sd = 0

NULLS = {
    "30 herds": Design(30, 0),
    "10 herds": Design(10, 0),
    "30 herds, one test": Design(30, 0, tests="a"),
}


def _rejection(design: Design, rng: np.random.Generator) -> Record:
    build = builder(design, tested(design, draw_herds(design, rng), rng), rng)
    _, pvalue, _ = build(groups="herd").fit().compare_lr_test(build().fit())
    return {"rejected": not pvalue > ALPHA}


def size(options: Any) -> str:
    """Size of the 5% test of sd = 0 (Monte Carlo error in thousandths); * is above 0.08."""
    return repeat(_rejection, NULLS, options, lambda rate: rate > GREATEST_SIZE)


def main() -> None:
    parts = {part.__name__: part for part in (scaling, accuracy, herds, clusters, size)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--only", default="", help="a regular expression for the design's name")
    parser.add_argument("--nrep", type=int, default=200, help="samples for each design")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    with threadpool_limits(1):
        for name in options.parts or parts:
            print(parts[name].__doc__, parts[name](options), sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    main()
