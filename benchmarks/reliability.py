"""Is the highest maximum found? ``python benchmarks/reliability.py [fits | refits]``.

Fits and bootstrap refits of Kang's designs at n = 122 are compared with the best of 50 random
starts. To run those in one batch, this script reaches into the package's private solver.
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from designs import KANG, KANG_FORMULA, kang_sample

from diaglcm import ConvergenceWarning, LatentClassModel
from diaglcm._fitting.climb import climb
from diaglcm._fitting.refit import refit
from diaglcm._fitting.sampling import draw_weights, sampling_units

SHORT = 1e-4  # in log-likelihood


def best_of_random_starts(
    res: Any, rng: np.random.Generator, weights: Any = None
) -> tuple[float, bool]:
    """The highest maximum, and whether its prevalence curve is all but a step (separation)."""
    likelihood = res.model._problem.likelihood
    starts = np.hstack([rng.normal(size=(50, 3)), rng.uniform(0.05, 0.95, (50, 6))])
    found = climb(likelihood, starts, None if weights is None else np.tile(weights, (50, 1)))
    best = found.take(np.where(found.converged, found.value, -np.inf).argmax())
    return best.value, np.linalg.norm(best.theta[:3]) > 10  # the root mean square of the logit


def faults_of_fit(truth: tuple[float, ...], rng: np.random.Generator) -> dict[str, bool]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = LatentClassModel.from_formula(KANG_FORMULA, kang_sample(truth, 122, rng)).fit()
        tables = [res.accuracy(), res.prevalence().to_frame().T]
        for which, test in (("prevalence", None), ("ppv", "a"), ("npv", "b"), ("npv", "c")):
            tables.append(res.get_prediction({"age": [2, 4, 7]}, which, test).summary_frame())
    rates, limits = res.params.to_numpy()[3:], pd.concat(tables)
    mirrored = 1 - np.roll(rates, 3)
    return {
        "short of the best": res.llf < best_of_random_starts(res, rng)[0] - SHORT,
        "swapped": abs(mirrored - truth).sum() < abs(rates - truth).sum(),
        "bad interval": not (limits["ci_lower"] < limits["ci_upper"]).all(),
        "warned": any(issubclass(w.category, ConvergenceWarning) for w in caught),
        "on the boundary": bool(res.boundary),
    }


def faults_of_refits(
    truth: tuple[float, ...], rng: np.random.Generator, count: int
) -> dict[str, int]:
    res = LatentClassModel.from_formula(KANG_FORMULA, kang_sample(truth, 122, rng)).fit()
    problem = res.model._problem
    weights = draw_weights(problem.likelihood, sampling_units(problem.study, None), rng, 500)
    found = refit(problem.likelihood, res._fit.maximum.modes, weights).take(slice(count))
    best, steps = np.transpose([best_of_random_starts(res, rng, w) for w in weights[:count]])
    short = found.converged & (found.value < best - SHORT)
    faults = {"failed": ~found.converged, "short": short, "short of a step": short & (steps > 0)}
    return {"refits": count} | {name: int(each.sum()) for name, each in faults.items()}


def fits(truth: tuple[float, ...], rng: np.random.Generator) -> pd.Series:
    """Of 200 fits in each design"""
    return pd.DataFrame([faults_of_fit(truth, rng) for _ in range(200)]).sum()


def refits(truth: tuple[float, ...], rng: np.random.Generator) -> pd.Series:
    """Bootstrap refits in each design, 20 of the 500 of each of 50 samples"""
    return pd.DataFrame([faults_of_refits(truth, rng, 20) for _ in range(50)]).sum()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (fits, refits)}
    for name in sys.argv[1:] or parts:
        table = {k: parts[name](d.truth, np.random.default_rng(k)) for k, d in KANG.items()}
        print(parts[name].__doc__, pd.DataFrame(table), sep="\n", flush=True)
