"""Do the default starts find the highest maximum? ``python benchmarks/reliability.py``.

Fits and bootstrap refits of Kang's designs at n = 122 are compared with the best of 50 random
starts. To run those in one batch, this script reaches into the package's private solver.
"""

import warnings
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from designs import KANG, KANG_FORMULA, kang_sample

from diaglcm import ConvergenceWarning, LatentClassModel
from diaglcm._estimation.search import climb, refit
from diaglcm._inference.bootstrap import draw_weights
from diaglcm._inference.covariance import sampling_units

SHORT = 1e-4  # in log-likelihood


def best_of_random_starts(res: Any, rng: np.random.Generator, weights: Any = None) -> float:
    likelihood = res.model._problem.likelihood
    starts = np.hstack([rng.normal(size=(50, 3)), rng.uniform(0.05, 0.95, (50, 6))])
    found = climb(likelihood, starts, None if weights is None else np.tile(weights, (50, 1)))
    return found.value[found.converged].max()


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
        "short of the best": res.llf < best_of_random_starts(res, rng) - SHORT,
        "swapped": abs(mirrored - truth).sum() < abs(rates - truth).sum(),
        "bad interval": not (limits["ci_lower"] < limits["ci_upper"]).all(),
        "unconverged": any(issubclass(w.category, ConvergenceWarning) for w in caught),
        "on the boundary": bool(res.boundary),
    }


def faults_of_refits(truth: tuple[float, ...], rng: np.random.Generator, count: int) -> Counter:
    res = LatentClassModel.from_formula(KANG_FORMULA, kang_sample(truth, 122, rng)).fit()
    problem = res.model._problem
    weights = draw_weights(problem.likelihood, sampling_units(problem, None), rng, count)
    found = refit(problem.likelihood, res._analysis.fit.modes, weights)
    best = np.array([best_of_random_starts(res, rng, line) for line in weights])
    short = found.converged & (found.value < best - SHORT)
    return Counter(refits=count, short=int(short.sum()), failed=int((~found.converged).sum()))


def main() -> None:
    warnings.simplefilter("ignore")
    fits, refits = {}, {}
    for number, design in KANG.items():
        rng = np.random.default_rng(number)
        fits[number] = pd.DataFrame([faults_of_fit(design.truth, rng) for _ in range(200)]).sum()
        each = [faults_of_refits(design.truth, rng, 20) for _ in range(20)]
        refits[number] = pd.DataFrame(each).sum()
    print("Of 200 fits in each design", pd.DataFrame(fits), sep="\n")
    print("Bootstrap refits, 20 of each of 20 samples", pd.DataFrame(refits), sep="\n")


if __name__ == "__main__":
    main()
