"""Posteriors against JAGS's, on one thread: ``python benchmarks/bayes_speed.py [case ...]``.

The speed is the least bulk effective size of any parameter, by ArviZ, per CPU second. The time runs
from the data to the draws, warm-up included; starting Python or R is left out. Each figure is the
median of three runs that take turns. bayes_speed.R has the same models and priors for JAGS, and
needs rjags. The Strongyloides table is read from the folder DIAGLCM_REFERENCE_DATA.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import arviz
import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

from diaglcm import Beta, Covariance, LatentClassModel, datasets, simulate

N_RUNS = 3
JAGS_CHAINS = 4

#: Two posterior means disagree if they are more Monte Carlo errors apart than this.
MOST_ERRORS = 4

#: Those of Joseph, Gyorkos and Coupal (1995).
STRONGYLOIDES_OPTIONS = {
    "freq_weights": "count",
    "sensitivity": {"stool": Beta(4.44, 13.31), "serology": Beta(21.96, 5.49)},
    "specificity": {"stool": Beta(71.25, 3.75), "serology": Beta(4.1, 1.76)},
}

#: A simulated study of 1125 subjects, like a survey of schistosomiasis in 30 villages.
HERD_SIZES = np.linspace(9, 66, 30).round().astype(int)
HERD_INTERCEPT = -0.56
HERD_SD = 1.85
HERD_SENSITIVITY = {"a": 0.95, "b": 0.27, "c": 0.57}
HERD_SPECIFICITY = {"a": 0.88, "b": 0.97, "c": 0.96}


class Case(NamedTuple):
    load: Callable[[], pd.DataFrame]
    formula: str
    options: dict[str, Any]
    target: float  #: for our speed over JAGS's


class Run(NamedTuple):
    seconds: float
    table: pd.DataFrame  #: by parameter: mean, sd, ess and mcse

    @property
    def speed(self) -> float:
        return self.table["ess"].min() / self.seconds


def load_strongyloides() -> pd.DataFrame:
    return pd.read_csv(Path(os.environ["DIAGLCM_REFERENCE_DATA"]) / "strongyloides.csv")


def simulate_herds() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    herd = np.repeat(np.arange(len(HERD_SIZES)), HERD_SIZES)
    risk = special.expit(rng.normal(HERD_INTERCEPT, HERD_SD, len(HERD_SIZES)))
    covariates = {"herd": herd}
    return simulate(risk[herd], HERD_SENSITIVITY, HERD_SPECIFICITY, covariates=covariates, rng=rng)


CASES = {
    "strongyloides": Case(load_strongyloides, "stool + serology ~ 1", STRONGYLOIDES_OPTIONS, 2),
    "covariances": Case(
        load_strongyloides,
        "stool + serology ~ 1",
        STRONGYLOIDES_OPTIONS | {"dependence": Covariance()},
        1.5,
    ),
    "hui_walter": Case(
        datasets.load_hui_walter, "mantoux + tine ~ C(population)", {"freq_weights": "count"}, 1
    ),
    "age": Case(
        datasets.load_simulated_cervical, "histology + caix + hpv ~ age + I(age**2)", {}, 15
    ),
    "herds": Case(simulate_herds, "a + b + c ~ 1", {"groups": "herd"}, 8),
}


def describe(draws: pd.DataFrame, n_chains: int) -> pd.DataFrame:
    """The rows of ``draws`` run chain after chain."""
    lines = {}
    for name, column in draws.items():
        chains = column.to_numpy().reshape(n_chains, -1)
        lines[name] = {
            "mean": chains.mean(),
            "sd": chains.std(),
            "ess": float(arviz.ess(chains, method="bulk")),
            "mcse": float(arviz.mcse(chains, method="mean")),
        }
    return pd.DataFrame(lines).T


def run_ours(case: Case, df: pd.DataFrame, seed: int) -> Run:
    start = time.process_time()
    model = LatentClassModel.from_formula(case.formula, df, **case.options)
    draws = model.fit(method="bayes", rng=seed, progress=False).draws
    seconds = time.process_time() - start
    return Run(seconds, describe(draws, len(draws.index.unique("chain"))))


def run_jags(name: str, df: pd.DataFrame, seed: int) -> Run:
    script = Path(__file__).with_suffix(".R")
    with tempfile.TemporaryDirectory() as folder:
        data_file = Path(folder, "data.csv")
        draws_file = Path(folder, "draws.csv")
        df.to_csv(data_file, index=False)
        command = ["Rscript", script, name, data_file, draws_file, str(seed)]
        seconds = float(subprocess.check_output(command))
        return Run(seconds, describe(pd.read_csv(draws_file), JAGS_CHAINS))


def compare(ours: Run, jags: Run) -> dict[str, float]:
    """The gap between means is in Monte Carlo errors, and that between sds is relative."""
    theirs = jags.table.loc[ours.table.index]
    error = np.hypot(ours.table["mcse"], theirs["mcse"])
    return {
        "seconds": ours.seconds,
        "JAGS seconds": jags.seconds,
        "speed": ours.speed,
        "JAGS speed": jags.speed,
        "ratio": ours.speed / jags.speed,
        "gap in means": (abs(ours.table["mean"] - theirs["mean"]) / error).max(),
        "gap in sds": abs(ours.table["sd"] / theirs["sd"] - 1).max(),
    }


def race(name: str) -> None:
    case = CASES[name]
    df = case.load()
    runs = pd.DataFrame(
        [compare(run_ours(case, df, seed), run_jags(name, df, seed)) for seed in range(N_RUNS)]
    )
    runs.loc["median"] = runs.median()
    verdict = "met" if runs.loc["median", "ratio"] >= case.target else "MISSED"
    agreement = "agree" if runs["gap in means"].max() <= MOST_ERRORS else "DISAGREE"
    print(f"{name}: the target of {case.target:g}x is {verdict}, and the posteriors {agreement}")
    print(runs.round(3).to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        for name in sys.argv[1:] or CASES:
            race(name)
