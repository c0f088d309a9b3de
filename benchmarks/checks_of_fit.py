"""How often the checks of fit reject: ``python benchmarks/checks_of_fit.py [size] [power]``.

``size`` simulates true models and ``power`` false ones, under each way of choosing who gets which
test. docs/validation.md reads the tables. The seeds are fixed, so they do not depend on ``--jobs``.
"""

import argparse
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import diaglcm
from diaglcm import Covariance, LatentClassModel, PartialVerificationModel

ALPHA = 0.05

#: A bootstrap test is exact with any number of studies for which (that + 1) * ALPHA is whole.
N_SIMULATED = 19

SENSITIVITIES = (0.9, 0.8, 0.75, 0.7)
SPECIFICITY = 0.85

#: In a false model, the last two tests have this share of the greatest covariance that they could.
DEPENDENCE = 0.4

Rule = Callable[[pd.DataFrame, np.random.Generator], None]  # it blanks the tests that are not done


def complete(df: pd.DataFrame, rng: np.random.Generator) -> None:
    """Everyone has every test."""


def holes(df: pd.DataFrame, rng: np.random.Generator, share: float = 0.15) -> None:
    for test in df.columns.drop(["a", "x", "disease"]):
        df[test] = df[test].mask(rng.random(len(df)) < share)


def stop_if_negative(df: pd.DataFrame, rng: np.random.Generator, share: float = 1) -> None:
    """That share of those who are negative on a and b get no more tests."""
    stops = (df["a"] + df["b"] == 0) & (rng.random(len(df)) < share)
    df.loc[stops, df.columns.drop(["a", "b", "x", "disease"])] = np.nan


def tie_breaker(df: pd.DataFrame, rng: np.random.Generator) -> None:
    """The test d settles a disagreement of a and b, and is done on a fifth of the rest."""
    df["d"] = df["d"].where((df["a"] != df["b"]) | (rng.random(len(df)) < 0.2))


def slight_preference(df: pd.DataFrame, rng: np.random.Generator) -> None:
    """The holes depend on a result, but too little for most samples to show it."""
    is_done = rng.random(len(df)) < np.where(df["a"] == 1, 0.7, 0.55)
    df.loc[~is_done, ["c", "d"]] = np.nan


def by_result_and_covariate(df: pd.DataFrame, rng: np.random.Generator) -> None:
    is_done = rng.random(len(df)) < special.expit(2 * df["a"] + 1.5 * df["x"] - 0.5)
    df.loc[~is_done, ["c", "d"]] = np.nan


def serial_with_holes(df: pd.DataFrame, rng: np.random.Generator) -> None:
    stop_if_negative(df, rng, share=0.8)
    holes(df, rng, share=0.1)


def verify_some(df: pd.DataFrame, rng: np.random.Generator) -> None:
    chance = np.where(df["a"] + df["b"] > 0, 0.8, special.expit(df["x"] - 1))
    df["reference"] = df["disease"].where(rng.random(len(df)) < chance)


class Design(NamedTuple):
    rule: Rule
    nobs: int = 500
    slope: float = 0  #: of the logit of the prevalence in x
    covariate: str = "continuous"  #: or "binary"
    tests: str = "abcd"
    is_on_boundary: bool = False  #: whether the specificity of b is 1


MOST_STOP = partial(stop_if_negative, share=0.8)
DESIGNS = {
    "complete, n = 2000": Design(complete, 2000),
    "complete, n = 80": Design(complete, 80),
    "complete, covariate": Design(complete, 200, slope=0.8),
    "holes at random": Design(holes, 300),
    "holes at random, covariate": Design(holes, 200, slope=0.8),
    "holes at random, 8 tests": Design(partial(holes, share=0.05), 200, tests="abcdefgh"),
    "all double negatives stop": Design(stop_if_negative),
    "most double negatives stop": Design(MOST_STOP),
    "most stop, boundary": Design(MOST_STOP, is_on_boundary=True),
    "most stop, holes too": Design(serial_with_holes),
    "tie-breaker": Design(tie_breaker),
    "slight preference": Design(slight_preference),
    "by result and stratum": Design(by_result_and_covariate, slope=0.8, covariate="binary"),
    "by result and covariate": Design(by_result_and_covariate, 300, slope=0.8),
    "partial verification": Design(verify_some, tests="abc"),
    "partial verification, covariate": Design(verify_some, 300, slope=0.8, tests="abc"),
}


def draw(design: Design, dependence: float, rng: np.random.Generator) -> pd.DataFrame:
    x = np.zeros(design.nobs)
    if design.slope:
        x = rng.normal(size=design.nobs)
    if design.covariate == "binary":
        x = np.sign(x)
    sensitivity = dict(zip(design.tests, np.resize(SENSITIVITIES, len(design.tests)), strict=True))
    specificity = dict.fromkeys(design.tests, SPECIFICITY)
    if design.is_on_boundary:
        specificity["b"] = 1
    df = diaglcm.simulate(
        special.expit(design.slope * x - 0.5),
        sensitivity,
        specificity,
        dependence=Covariance(
            *design.tests[-2:], diseased=dependence, healthy=dependence, relative=True
        ),
        covariates={"x": x},
        rng=rng,
    )
    df = df.astype(float)
    design.rule(df, rng)
    return df


def _rejections(design: Design, sample: tuple[pd.DataFrame, np.random.Generator]) -> pd.Series:
    """Whether each check rejects; for the correlations, the share of the pairs and the last one."""
    df, rng = sample
    formula = f"{' + '.join(design.tests)} ~ {'x' if design.slope else '1'}"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if "reference" in df:
            res = PartialVerificationModel.from_formula(formula, df, reference="reference").fit()
        else:
            res = LatentClassModel.from_formula(formula, df).fit()
        check = res.goodness_of_fit(nrep=N_SIMULATED, rng=rng, progress=False)
        pvalues = res.residual_correlations()["pvalue"]
        summary = str(res.summary())
    rejections = {
        "goodness_of_fit": check.pvalue <= ALPHA,
        "all pairs": (pvalues.dropna() <= ALPHA).mean(),
        "last pair": pvalues.iloc[-1] <= ALPHA,
        "note": "Poor fit" in summary,
    }
    return pd.Series(rejections, dtype=float)


def _sample(
    design: Design, dependence: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, np.random.Generator]:
    return draw(design, dependence, rng), rng


def rejection_rates(dependence: float, nrep: int, n_jobs: int = 1) -> pd.DataFrame:
    """By design, the share of ``nrep`` samples in which each check rejects."""
    nominal = dict.fromkeys(["goodness_of_fit", "all pairs", "last pair", "note"], ALPHA)
    rates = {}
    for name, design in DESIGNS.items():
        table = diaglcm.monte_carlo(
            partial(_sample, design, dependence),
            partial(_rejections, design),
            nominal,
            nrep=nrep,
            rng=zlib.crc32(name.encode()),
            n_jobs=n_jobs,
            progress=False,
        )
        rates[name] = {**table["mean"], "n_failed": table["n_failed"].max()}
    return pd.DataFrame.from_dict(rates, orient="index").rename_axis("design")


def size(nrep: int = 100, n_jobs: int = 1) -> pd.DataFrame:
    """The model is true. The checks should reject 5% of the time, and the note hardly ever."""
    return rejection_rates(0, nrep, n_jobs)


def power(nrep: int = 25, n_jobs: int = 1) -> pd.DataFrame:
    """The model is false: the last two tests are dependent."""
    return rejection_rates(DEPENDENCE, nrep, n_jobs).drop(columns="all pairs")


def main() -> None:
    parts = {"size": size, "power": power}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="size, power, or by default both")
    parser.add_argument("--nrep", type=int, help="samples of each design")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    repetitions = {"nrep": options.nrep} if options.nrep else {}
    for name in options.parts or parts:
        table = parts[name](n_jobs=options.jobs, **repetitions)
        print(parts[name].__doc__, table.round(3).to_string(), sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    main()
