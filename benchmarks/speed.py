"""Time diaglcm against StepMix and polca, on one thread: ``python benchmarks/speed.py [part ...]``.

Each time covers the user's whole call, from the frame to standard errors (StepMix has none), with
each package's default starts. It is the median of repeats that take turns, so that a busy moment
falls on all alike. The dentistry table is read from the folder DIAGLCM_REFERENCE_DATA.
"""

import os
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pypolca
from designs import KANG, KANG_FORMULA, kang_sample, many_tests_sample
from stepmix.stepmix import StepMix
from threadpoolctl import threadpool_limits

from diaglcm import LatentClassModel

FIVE_TESTS = (0.85, 0.68, 0.91, 0.8, 0.75, 0.90, 0.93, 0.85, 0.95, 0.9)
LONG_FORMULA = "a + b + c + d + e ~ age + I(age**2)"


def race(repeats: int, **calls: Callable[[], Any]) -> tuple[dict[str, float], dict[str, Any]]:
    """The median seconds of each call, and what it returned."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    values = {}
    for _ in range(repeats):
        for name, call in calls.items():
            start = time.perf_counter()
            values[name] = call()
            times[name].append(time.perf_counter() - start)
    return {name: float(np.median(each)) for name, each in times.items()}, values


def report(work: str, times: dict[str, float], llf: dict[str, float] | None = None) -> None:
    print(work)
    first = next(iter(times.values()))
    for name, seconds in times.items():
        height = f"  llf {llf[name]:.4f}" if llf else ""
        print(f"  {name:<12}{1000 * seconds:10.1f} ms {seconds / first:7.2f}x{height}", flush=True)


def peak_megabytes(call: Callable[[], Any]) -> float:
    tracemalloc.start()
    call()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def ours(formula: str, df: pd.DataFrame) -> Any:
    res = LatentClassModel.from_formula(formula, df).fit()
    res.bse.to_numpy()
    return res


def for_polca(df: pd.DataFrame, tests: list[str]) -> tuple[str, pl.DataFrame]:
    """Results coded 1 and 2, and the square as a column. This is not timed."""
    columns = {test: df[test].to_numpy() + 1 for test in tests}
    ages = {"age": df["age"].to_numpy(), "age2": df["age"].to_numpy() ** 2} if "age" in df else {}
    return f"{' + '.join(tests)} ~ {' + '.join(ages) or 1}", pl.DataFrame(columns | ages)


def stepmix(df: pd.DataFrame, tests: list[str]) -> float:
    options = {"measurement": "binary", "random_state": 0, "progress_bar": 0}
    data = [df[tests]]
    if "age" in df:
        newton = {"method": "newton-raphson", "lr": 1}
        options |= {"structural": "covariate", "structural_params": newton}
        data.append(np.column_stack([df["age"], df["age"] ** 2]))
    model = StepMix(n_components=2, **options).fit(*data)
    return model.lower_bound_ * len(df)


def lucky_seed(formula: str, frame: pl.DataFrame, llf: float) -> int:
    """A seed from which polca's one start reaches the maximum. The misses are not timed."""
    return next(s for s in range(20) if pypolca.fit(formula, frame, seed=s).loglik > llf - 0.01)


def against_peers(
    formula: str, df: pd.DataFrame, tests: list[str], repeats: int, with_stepmix: bool = True
) -> tuple[dict[str, float], dict[str, float]]:
    theirs = for_polca(df, tests)
    seed = lucky_seed(*theirs, ours(formula, df).llf)
    return race(
        repeats,
        diaglcm=lambda: ours(formula, df).llf,
        polca=lambda: pypolca.fit(*theirs, seed=seed).loglik,
        **({"stepmix": lambda: stepmix(df, tests)} if with_stepmix else {}),
    )


def with_summary(formula: str, df: pd.DataFrame, repeats: int) -> dict[str, float]:
    fits: list[Any] = []
    return race(
        repeats,
        fit=lambda: fits.append(ours(formula, df)),
        summary=lambda: str(fits.pop().summary()),
    )[0]


def small_sample(seed: int = 0) -> pd.DataFrame:
    return kang_sample(KANG[1].truth, 122, np.random.default_rng(seed))


def median(each: Sequence[dict[str, float]]) -> dict[str, float]:
    return dict(pd.DataFrame(each).median())


def small() -> None:
    """EM's time varies tenfold from one small sample to the next, so 11 are timed."""
    table = pd.read_csv(Path(os.environ["DIAGLCM_REFERENCE_DATA"]) / "dentistry.csv")
    rows = table.loc[table.index.repeat(table.pop("count"))].reset_index(drop=True)
    report("dentistry, 3869 rows", *against_peers(f"{' + '.join(rows)} ~ 1", rows, list(rows), 61))
    samples = list(map(small_sample, range(11)))
    times, llf = zip(
        *(against_peers(KANG_FORMULA, df, list("abc"), 7) for df in samples), strict=True
    )
    report("n = 122", median(times), dict(pd.DataFrame(llf).mean()))
    report("summary() at n = 122", median([with_summary(KANG_FORMULA, df, 7) for df in samples]))


def refits(df: pd.DataFrame) -> dict[str, float]:
    res, (formula, frame) = ours(KANG_FORMULA, df), for_polca(df, list("abc"))
    start = pypolca.fit(formula, frame, seed=lucky_seed(formula, frame, res.llf)).params
    warm = {"probs_start": np.array(start.vecprobs), "beta_start": np.array(start.beta)}

    def theirs() -> None:
        for rows in np.random.default_rng(0).integers(len(df), size=(1000, len(df))):
            pypolca.fit(formula, frame[rows], calc_se=False, seed=0, **warm)

    return race(1, diaglcm=lambda: res.bootstrap(1000, rng=0, progress=False).bse, polca=theirs)[0]


def bootstrap() -> None:
    """A sample whose resamples have many maxima gets more starts, so each is shown."""
    times = [refits(small_sample(seed)) for seed in range(11)]
    report("1000 refits at n = 122", median(times))
    print(pd.DataFrame(times).sort_values("diaglcm").round(2).T.to_string(header=False))


def long() -> None:
    df = kang_sample(FIVE_TESTS, 10**6, np.random.default_rng(0))
    report("10^6 rows", *against_peers(LONG_FORMULA, df, list("abcde"), 3, with_stepmix=False))
    peak = peak_megabytes(partial(ours, LONG_FORMULA, df))
    print(f"  peak memory beyond the frame: {peak:.0f} MB")
    report("summary() at 10^6 rows", with_summary(LONG_FORMULA, df, 5))
    longer = kang_sample(FIVE_TESTS, 10**7, np.random.default_rng(0))
    times, _ = race(
        3, million=lambda: ours(LONG_FORMULA, df).llf, ten=lambda: ours(LONG_FORMULA, longer).llf
    )
    report("10^7 rows against 10^6", times)


def many() -> None:
    """The yardstick is one eigendecomposition of a matrix the size of the information."""
    for n_tests in (300, 1000):
        df = many_tests_sample(n_tests, np.random.default_rng(0))
        root = np.random.default_rng(0).normal(size=(2 * n_tests + 1,) * 2)
        fit, eigh = (
            partial(ours, f"{' + '.join(df)} ~ 1", df),
            partial(np.linalg.eigh, root @ root.T),
        )
        report(f"{n_tests} tests, 200 subjects", race(3, diaglcm=fit, eigh=eigh)[0])
        print(f"  peak memory: {peak_megabytes(fit):.0f} MB")
        report("  and summary()", with_summary(*fit.args, 1))


def mcem() -> None:
    model = LatentClassModel.from_formula(KANG_FORMULA, small_sample())

    def steps(draws: int) -> Callable[[], int]:
        options = {"n_draws": draws, "maxiter": 20, "rng": 0}
        return lambda: model.fit(method="mcem", **options).mle_retvals["iterations"]

    # The same call with no steps gives the fixed cost, which would otherwise hide a difference.
    times, counts = race(
        21, few=steps(100), many=steps(10**6), none=lambda: model.fit(method="mcem", maxiter=0)
    )
    names = {"few": "M = 10^2", "many": "M = 10^6"}
    report(
        "MCEM, per iteration", {v: (times[k] - times["none"]) / counts[k] for k, v in names.items()}
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (small, bootstrap, long, many, mcem)}
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for name in sys.argv[1:] or parts:
            parts[name]()
