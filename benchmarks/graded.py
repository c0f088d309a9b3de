"""Graded tests: ``python benchmarks/graded.py [part ...]``.

``auc`` is the coverage of the AUC's default 95% interval, in simulation. Each sample has a seed of
its own, so no figure depends on ``--only`` or ``--jobs``. ``speed`` times the default fit against
polca with as many starts, on the Holmquist ratings in the folder DIAGLCM_REFERENCE_DATA.
"""

import argparse
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pypolca
from groups import LIMITS, Record, covers, is_short, repeat
from speed import race
from threadpoolctl import threadpool_limits

from diaglcm import LatentClassModel, PartialVerificationModel

PREVALENCE = 0.35

#: As many as the default fit of graded tests has.
N_STARTS = 48
N_RACES = 21


class Test(NamedTuple):
    """The chance of each grade, lowest first."""

    diseased: tuple[float, ...]
    healthy: tuple[float, ...]

    @property
    def auc(self) -> float:
        """The chance that the diseased subject of a pair is graded higher; ties count half."""
        grades = np.arange(len(self.diseased))
        wins = (1 + np.sign(np.subtract.outer(grades, grades))) / 2
        return np.array(self.diseased) @ wins @ np.array(self.healthy)


class Design(NamedTuple):
    nobs: int
    tests: dict[str, Test]
    verified: tuple[float, ...] | None = None  #: the chance of a gold standard, by the grade of a


SCORE = Test((0.05, 0.1, 0.2, 0.3, 0.35), (0.45, 0.3, 0.15, 0.08, 0.02))
MODERATE = {
    "a": SCORE,
    "b": Test((0.05, 0.15, 0.8), (0.8, 0.15, 0.05)),
    "c": Test((0.3, 0.7), (0.95, 0.05)),
}
WEAK = {
    "a": Test((0.1, 0.15, 0.2, 0.25, 0.3), (0.35, 0.3, 0.2, 0.1, 0.05)),
    "b": Test((0.2, 0.25, 0.55), (0.65, 0.25, 0.1)),
    "c": Test((0.35, 0.65), (0.85, 0.15)),
}
#: Some grades never occur in one class, so the truth itself is on the boundary.
SPARSE = {
    "a": Test((0, 0.02, 0.13, 0.35, 0.5), (0.6, 0.3, 0.09, 0.01, 0)),
    "b": Test((0.02, 0.08, 0.9), (0.9, 0.1, 0)),
    "c": Test((0.2, 0.8), (0.99, 0.01)),
}

DESIGNS = {
    f"{name}, n = {nobs}": Design(nobs, *rest)
    for name, *rest in [
        ("moderate", MODERATE),
        ("weak", WEAK),
        ("sparse", SPARSE),
        ("verified", {"a": SCORE}, (0.3, 0.4, 0.6, 0.9, 0.9)),
    ]
    for nobs in (120, 1000)
}


def draw(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    """The grades count from 0."""
    is_diseased = rng.random(design.nobs) < PREVALENCE
    df = pd.DataFrame(index=range(design.nobs))
    for name, test in design.tests.items():
        if_diseased, if_healthy = (rng.choice(len(p), design.nobs, p=p) for p in test)
        df[name] = np.where(is_diseased, if_diseased, if_healthy)
    if design.verified:
        is_verified = rng.random(design.nobs) < np.take(design.verified, df["a"])
        df["reference"] = np.where(is_verified, is_diseased, np.nan)
    return df


def _auc_coverage(design: Design, rng: np.random.Generator) -> Record:
    df = draw(design, rng)
    formula = f"{' + '.join(design.tests)} ~ 1"
    grades = {name: range(len(test.diseased)) for name, test in design.tests.items()}
    if design.verified:
        model = PartialVerificationModel.from_formula(
            formula, df, reference="reference", categories=grades
        )
    else:
        model = LatentClassModel.from_formula(formula, df, categories=grades)
    limits = model.fit().auc()[LIMITS]
    return {name: covers(limits.loc[name], test.auc) for name, test in design.tests.items()}


def auc(options: Any) -> str:
    """Coverage of each test's AUC (Monte Carlo error in thousandths); * is below 0.92."""
    return repeat(_auc_coverage, DESIGNS, options, is_short)


def speed(options: Any) -> str:
    """The Holmquist ratings, from the frame to standard errors: medians of fits that take turns."""
    path = Path(os.environ["DIAGLCM_REFERENCE_DATA"]) / "holmquist.csv"
    df = pd.read_csv(path).drop(columns="slide")
    formula = f"{' + '.join(df)} ~ 1"
    grades = dict.fromkeys(df, range(1, 6))
    frame = pl.DataFrame({test: df[test].to_numpy() for test in df})

    def ours() -> float:
        res = LatentClassModel.from_formula(formula, df, categories=grades).fit()
        res.bse.to_numpy()
        return res.llf

    seconds, llf = race(
        N_RACES,
        diaglcm=ours,
        polca=lambda: pypolca.fit(formula, frame, nrep=N_STARTS, seed=0).loglik,
    )
    return pd.DataFrame({"ms": 1000 * pd.Series(seconds), "llf": llf}).round(4).to_string()


def main() -> None:
    parts = {part.__name__: part for part in (auc, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--only", default="", help="a regular expression for the design's name")
    parser.add_argument("--nrep", type=int, default=400, help="samples for each design")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    with threadpool_limits(1):
        for name in options.parts or parts:
            print(parts[name].__doc__, parts[name](options), sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    main()
