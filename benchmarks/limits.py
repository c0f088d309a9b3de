"""Do the limits hold? ``python benchmarks/limits.py [case ...]``, on Linux.

Each case runs in a process of its own under ``ulimit -v``, which is set to the memory that
docs/limits.md states for it, beyond what Python and its libraries have after one small fit.
The largest needs 10 GB.
"""

import os
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from designs import many_tests_sample

from diaglcm import (
    DataError,
    LatentClassModel,
    PartialVerificationModel,
    PrevalenceEstimator,
    RandomEffect,
    simulate,
)

ACCURACY = ({"a": 0.9, "b": 0.8, "c": 0.85}, {"a": 0.9, "b": 0.95, "c": 0.85})
RNG = np.random.default_rng(0)


def three_tests(nobs: int, **columns: Any) -> pd.DataFrame:
    return simulate(0.3, *ACCURACY, nobs=nobs, rng=RNG).assign(x=RNG.normal(size=nobs), **columns)


def many_tests(count: int) -> LatentClassModel:
    return LatentClassModel(many_tests_sample(count, RNG))


def cells(nobs: int) -> LatentClassModel:
    df = three_tests(nobs, g=pd.Categorical(RNG.integers(499, size=nobs)))
    return LatentClassModel.from_formula("a + b + c ~ g + x", df)


def long_formula(right: str) -> LatentClassModel:
    factors = dict(zip("uvw", RNG.integers(400, size=(3, 200_000)), strict=True))
    return LatentClassModel.from_formula(f"a + b + c ~ {right}", three_tests(200_000, **factors))


def expanded() -> LatentClassModel:
    df = three_tests(1000, n=50_000)
    return LatentClassModel.from_formula("a + b + c ~ bs(x, df=4)", df, freq_weights="n")


def graded(count: int) -> PartialVerificationModel:
    disease = RNG.random(2000) < 0.4
    readings = {f"t{k}": RNG.normal(size=2000) + disease for k in range(count)}
    grades = {name: pd.qcut(each, 100, labels=False) for name, each in readings.items()}
    categories = dict.fromkeys(grades, range(100))
    return PartialVerificationModel(grades, reference=disease, categories=categories)


def dependent(count: int) -> LatentClassModel:
    tests = [f"t{k}" for k in range(count)]
    accuracy = dict.fromkeys(tests, 0.7), dict.fromkeys(tests, 0.8)
    df = simulate(0.3, *accuracy, nobs=2000, dependence=RandomEffect(loadings=0.7), rng=RNG)
    return LatentClassModel(df[tests], dependence=RandomEffect())


def herds() -> LatentClassModel:
    herd = np.arange(10**6) // 10
    risk = 1 / (1 + np.exp(1 - RNG.normal(size=10**5)[herd]))
    df = simulate(risk, *ACCURACY, covariates={"herd": herd}, rng=RNG)
    return LatentClassModel.from_formula("a + b + c ~ 1", df, groups="herd")


def members() -> PrevalenceEstimator:
    x = RNG.normal(size=10**6)
    pool = RNG.permutation(10**6) // 5
    df = simulate(1 / (1 + np.exp(3 - x)), 0.95, 0.98, covariates={"x": x}, pool=pool, rng=RNG)
    accuracy = {"sensitivity": 0.95, "specificity": 0.98}
    return PrevalenceEstimator.from_formula("test ~ x", df, pool="pool", **accuracy)


def two_phase() -> PartialVerificationModel:
    df = three_tests(10**6)
    df["d"] = df["disease"].where(RNG.random(len(df)) < 0.2 + 0.6 * df["a"])
    return PartialVerificationModel.from_formula("a ~ 1", df, reference="d", verification="~ a + x")


def summary(model: Any, **options: Any) -> None:
    str(model.fit(progress=False, **options).summary())


#: By name, the GB that it may use, and the work. Those named "past" must be refused.
CASES: dict[str, tuple[float, Callable[[], Any]]] = {
    "300 tests": (0.1, lambda: summary(many_tests(300))),
    "1000 tests": (0.8, lambda: summary(many_tests(1000))),
    "500 million cells": (10, lambda: summary(cells(10**6))),
    "50 million subjects": (2.5, lambda: summary(expanded())),
    "4951 parameters": (4, lambda: graded(25).fit(progress=False)),
    "249 sampled parameters": (1, lambda: summary(many_tests(124), method="bayes", rng=0)),
    "50 million numbers drawn": (
        4,
        lambda: summary(many_tests(12), method="bayes", n_draws=2 * 10**6),
    ),
    "40 dependent tests": (0.5, lambda: summary(dependent(40))),
    "100,000 groups": (1, lambda: summary(herds())),
    "a million members": (0.5, lambda: summary(members())),
    "a million weighted": (1, lambda: summary(two_phase(), method="spe")),
    "past: 1001 tests": (0.5, lambda: many_tests(1001)),
    "past: cells": (0.5, lambda: cells(10**6 + 10**4)),
    "past: cells for this memory": (3, lambda: cells(8 * 10**5)),
    "past: bs": (0.5, lambda: long_formula("bs(x, df=5000)")),
    "past: cr": (0.5, lambda: long_formula("cr(x, df=5000, constraints='center')")),
    "past: a function": (0.5, lambda: long_formula("np.vander(x, 5000)")),
    "past: interaction": (0.5, lambda: long_formula("C(u):C(v):C(w)")),
    "past: parameters": (0.5, lambda: graded(26)),
    "past: sampled": (0.5, lambda: many_tests(125).fit(method="bayes")),
}


def run(name: str) -> None:
    gigabytes, work = CASES[name]
    summary(many_tests(40))
    with open("/proc/self/statm") as status:
        in_use = int(status.read().split()[0]) * resource.getpagesize()
    cap = in_use + int(gigabytes * 1e9)
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    warnings.simplefilter("ignore")
    start = time.process_time()
    try:
        work()
        outcome = "completes"
    except DataError:
        outcome = "refused"
    except MemoryError:
        outcome = "OUT OF MEMORY"
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{name:<30}{outcome:<15}{seconds:7.1f} s {peak:6.2f} GB resident, {gigabytes} allowed")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--run"]:
        run(sys.argv[2])
    else:
        one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        for case in sys.argv[1:] or CASES:
            subprocess.run([sys.executable, __file__, "--run", case], env=one_thread, check=False)
