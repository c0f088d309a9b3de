"""Rerun the papers' simulation designs: ``python benchmarks/validation.py [part ...]``.

Each part prints a table with the published figures beside ours. docs/validation.md reads them.
The seeds are fixed, so the tables do not depend on ``--jobs``.
"""

import argparse
import itertools
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import designs
import numpy as np
import pandas as pd

import diaglcm
from diaglcm import Covariance, LatentClassModel, PartialVerificationModel, PrevalenceEstimator

RATES = ["sensitivity", "specificity"]
Repeat = Callable[..., pd.DataFrame]  # monte_carlo, with the command line's options


def kang_fit(df: pd.DataFrame) -> Any:
    return LatentClassModel.from_formula(designs.KANG_FORMULA, df).fit()


def kang_truth(design: designs.Kang) -> pd.Series:
    return pd.Series(design.truth, pd.MultiIndex.from_product([RATES, list("abc")]).swaplevel())


def kang_small(repeat: Repeat) -> pd.DataFrame:
    """Coverage of the default intervals, and of the default bands at age 4, at n = 122."""

    def estimate(df: pd.DataFrame) -> pd.DataFrame:
        res = kang_fit(df)
        bands = {
            (test, which): res.get_prediction({"age": [4]}, which, test).summary_frame().iloc[0]
            for test in "abc"
            for which in ("ppv", "npv")
        }
        bands = pd.DataFrame(bands).T.rename(columns={"predicted": "estimate"})
        return pd.concat([res.accuracy(RATES), bands])

    tables, p = {}, designs.kang_prevalence(4.0)
    for number, design in designs.KANG.items():
        truth = kang_truth(design)
        published = pd.Series(design.best_coverage, truth.index)
        for test in "abc":
            se, sp = (truth[test, rate] for rate in RATES)
            truth[test, "ppv"] = p * se / (p * se + (1 - p) * (1 - sp))
            truth[test, "npv"] = (1 - p) * sp / ((1 - p) * sp + p * (1 - se))
        generate = lambda rng, d=design: designs.kang_sample(d.truth, 122, rng)  # noqa: E731
        table = repeat(generate, estimate, truth, nrep=2000, rng=number)
        tables[number] = table.assign(published_coverage=published)
    return pd.concat(tables, names=["design"])


def kang_large(repeat: Repeat) -> pd.DataFrame:
    """Wald lengths at n = 1000, beside their Louis column."""
    tables = {
        number: repeat(
            partial(designs.kang_sample, design.truth, 1000),
            lambda df: kang_fit(df).accuracy(RATES, method="wald"),
            kang_truth(design),
            nrep=400,
            rng=number,
        ).assign(published_length=design.louis_length)
        for number, design in designs.KANG.items()
    }
    return pd.concat(tables, names=["design"])


def cell_chances(p: float, test: Any, reference: Any, covariances: Any) -> np.ndarray:
    """P(test, reference), positive first, from each one's (sensitivity, specificity)."""
    agree = np.array([[1, -1], [-1, 1]])
    ill = np.outer([test[0], 1 - test[0]], [reference[0], 1 - reference[0]])
    well = np.outer([1 - test[1], test[1]], [1 - reference[1], reference[1]])
    return p * (ill + covariances[0] * agree) + (1 - p) * (well + covariances[1] * agree)


def average_kappa(design: designs.Kappa) -> float:
    """The mean of the weighted kappa over its half of the index, by the midpoint rule."""
    measure, se, sp, p = design[:4]
    c = (np.arange(1000) + 0.5) / 2000 + 0.5 * (measure == "kappa_screening")
    q = p * se + (1 - p) * (1 - sp)
    return np.mean(p * (1 - p) * (se + sp - 1) / (c * p * (1 - q) + (1 - c) * (1 - p) * q))


def kappa(repeat: Repeat, sizes: tuple[int, ...], nrep: int, methods: list[str]) -> pd.DataFrame:
    def estimate(measure: str, data: tuple[np.ndarray, np.random.Generator]) -> pd.DataFrame:
        model = PartialVerificationModel.from_counts(*data[0])
        ml, mi = model.fit(), model.fit(method="mi", n_imputations=200, rng=data[1])
        rows = [
            mi.accuracy(measure) if m == "imputation" else ml.accuracy(measure, method=m)
            for m in methods
        ]
        return pd.concat(rows).set_axis(methods)

    def generate(n: int, cells: np.ndarray, verified: Any, rng: np.random.Generator) -> Any:
        return designs.verification_counts(rng, n, cells, verified), rng

    tables = {}
    for number, design in enumerate(designs.KAPPA, 1):
        cells = cell_chances(design.prevalence, design[1:3], (1, 1), (0, 0))
        cases = itertools.product(designs.KAPPA_VERIFICATION.items(), sizes)
        for i, ((level, verified), n) in enumerate(cases):
            table = repeat(
                partial(generate, n, cells, verified),
                partial(estimate, design.measure),
                dict.fromkeys(methods, average_kappa(design)),
                nrep=nrep,
                rng=[number, i, n],
            )
            if n >= 500:
                table[["published_coverage", "published_length"]] = np.reshape(
                    design.published[i], (2, 2)
                )
            tables[number, level, n] = table
    return pd.concat(tables, names=["design", "verified", "n", "method"])


def kappa_large(repeat: Repeat) -> pd.DataFrame:
    """The Wald interval of the average kappas, by ML and by imputation."""
    return kappa(repeat, (500, 1000), 500, ["wald", "imputation"])


def kappa_small(repeat: Repeat) -> pd.DataFrame:
    """The same with no sample discarded for an empty cell or a negative kappa."""
    return kappa(repeat, (50, 100, 200), 200, ["wald", "auto", "imputation"])


def imperfect(repeat: Repeat) -> pd.DataFrame:
    """An imperfect reference at n = 2000, with the true covariances and with the midpoint."""
    test, reference = designs.IMPERFECT_TEST, designs.IMPERFECT_REFERENCE
    stated = {f"reference_{name}": rate for name, rate in zip(RATES, reference, strict=True)}

    def estimate(dependence: Any, counts: np.ndarray) -> pd.DataFrame:
        res = PartialVerificationModel.from_counts(*counts, dependence=dependence, **stated).fit()
        return res.accuracy(RATES).loc["test"]

    tables = {}
    for i, ((p, verified), published) in enumerate(designs.IMPERFECT.items()):
        for j, (size, (ill, well)) in enumerate(designs.IMPERFECT_COVARIANCES.items()):
            cells = cell_chances(p, test, reference, (ill, well))
            true = Covariance(diseased=ill, healthy=well)
            for name, dependence in (("true", true), ("midpoint", "midpoint")):
                tables[p, verified[0], size, name] = repeat(
                    partial(designs.verification_counts, nobs=2000, cells=cells, verified=verified),
                    partial(estimate, dependence),
                    dict(zip(RATES, test, strict=True)),
                    nrep=300,
                    rng=[i, j],
                ).assign(published_coverage=[row[j] for row in published])
    return pd.concat(tables, names=["prevalence", "verified", "covariance", "assumed", "measure"])


def rahme(repeat: Repeat) -> pd.DataFrame:
    """The MLE and the adjusted MLE of a rare disease at n = 100."""

    outcomes = [
        PrevalenceEstimator.from_counts(x, 100, sensitivity=0.9, specificity=0.8)
        for x in range(101)
    ]
    estimates = [
        pd.DataFrame({m: model.fit(method=m).prevalence() for m in ("ml", "amle")}).T
        for model in outcomes
    ]

    tables = {
        p: repeat(
            lambda rng, p=p: rng.binomial(100, 0.2 + 0.7 * p),
            estimates.__getitem__,
            {"ml": p, "amle": p},
            nrep=10_000,
            rng=i,
        ).assign(published_rmse=published)
        for i, (p, published) in enumerate(designs.RAHME.items())
    }
    return pd.concat(tables, names=["prevalence", "method"])


def main() -> None:
    parts = [kang_small, kang_large, kappa_large, kappa_small, imperfect, rahme]
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(by_name)}; all by default")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--share", type=float, default=1, help="of the repetitions, for a trial")
    parser.add_argument("--csv", help="a folder for the tables with all their columns")
    options = parser.parse_args()

    def repeat(*arguments: Any, nrep: int, rng: Any) -> pd.DataFrame:
        count, seed = max(round(nrep * options.share), 2), np.random.default_rng(rng)
        return diaglcm.monte_carlo(
            *arguments, nrep=count, rng=seed, n_jobs=options.jobs, progress=False
        )

    warnings.simplefilter("ignore")  # failures are in the tables
    for name in options.parts or by_name:
        table = by_name[name](repeat)
        if options.csv:
            table.to_csv(f"{options.csv}/{name}.csv")
        shown = table.filter(regex="^(truth|mean|rmse|coverage|length|n_failed|published.*)$")
        print(by_name[name].__doc__, shown.round(4).to_string(), sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    main()
