"""Calls that could keep a user waiting, on simulated studies: ``python benchmarks/waits.py``.

It uses only what every release has, so ``PYTHONPATH=<another checkout>`` gives the times to compare
with. Each is the CPU time of one call on one thread, after the fit.
"""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from designs import KANG, KANG_FORMULA, kang_sample
from matplotlib import pyplot
from scipy import special
from threadpoolctl import threadpool_limits

from diaglcm import LatentClassModel, RandomEffect, simulate

Call = Callable[[], Any]


def _rates(n_tests: int, rng: np.random.Generator) -> list[dict[str, float]]:
    names = [f"t{k}" for k in range(n_tests)]
    ranges = ((0.6, 0.95), (0.8, 0.99))
    return [dict(zip(names, rng.uniform(*own, n_tests), strict=True)) for own in ranges]


def fit_check() -> Call:
    """goodness_of_fit(): 576 subjects, 16 tests, a fifth of the results missing"""
    rng = np.random.default_rng(0)
    df = simulate(0.3, *_rates(16, rng), nobs=576, rng=rng).drop(columns="disease")
    res = LatentClassModel(df.mask(rng.random(df.shape) < 0.2)).fit()
    return lambda: res.goodness_of_fit(rng=0, progress=False)


def posterior_bands() -> Call:
    """Bands of the posterior probability of disease, for all 1000 rows of a study"""
    df = kang_sample(KANG[1].truth, 1000, np.random.default_rng(0))
    res = LatentClassModel.from_formula(KANG_FORMULA, df).fit()
    return lambda: res.get_prediction(df, which="posterior").summary_frame()


def random_effect_plot() -> Call:
    """plot_predictive_values() of 8 studies with a RandomEffect: 500 subjects, 4 tests"""
    fits = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        age = rng.uniform(2, 7, 500)
        options = {"dependence": RandomEffect(loadings=0.7), "covariates": {"age": age}, "rng": rng}
        df = simulate(special.expit(-2.5 + 0.4 * age), *_rates(4, rng), **options)
        formula = "t0 + t1 + t2 + t3 ~ age"
        fits.append(LatentClassModel.from_formula(formula, df, dependence=RandomEffect()).fit())
    return lambda: [res.plot_predictive_values("age") for res in fits]


def rate_formula() -> Call:
    """accuracy() of 15 studies: 2 tests, 4 populations, a sensitivity formula, 154 subjects"""
    fits = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        population = rng.integers(4, size=154)
        covariates = {"population": population, "x": rng.normal(size=154)}
        prevalence = np.array([0, 0.1, 0.4, 0.97])[population]
        rates = ({"a": 0.95, "b": 0.7}, {"a": 0.99, "b": 0.95})
        df = simulate(prevalence, *rates, covariates=covariates, rng=rng)
        model = LatentClassModel.from_formula("a + b ~ C(population)", df, sensitivity="~ x")
        fits.append(model.fit())
    return lambda: [res.accuracy() for res in fits]


CASES = {
    case.__name__: case for case in (fit_check, posterior_bands, random_effect_plot, rate_formula)
}

if __name__ == "__main__":
    pyplot.switch_backend("Agg")
    pyplot.subplots()  # so that the first figure is not timed
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for name in sys.argv[1:] or CASES:
            call = CASES[name]()
            start = time.process_time()
            call()
            print(f"{time.process_time() - start:7.2f} s  {CASES[name].__doc__}", flush=True)
