"""Repeated simulation, in one process or in several."""

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, close, cohort, kang_sample

from diaglcm import DataError, LatentClassModel, PrevalenceEstimator, monte_carlo

pytestmark = pytest.mark.newest_only


def repeat(**options):
    def estimate(x):
        return (
            PrevalenceEstimator.from_counts(x, 200, sensitivity=1, specificity=1)
            .fit()
            .prevalence(method="wald")
        )

    return monte_carlo(
        lambda rng: rng.binomial(200, 0.3), estimate, 0.3, rng=5, progress=False, **options
    )


@pytest.mark.slow
def test_any_back_end_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    res = LatentClassModel.from_formula(FORMULA, kang_sample(1, 0)).fit()

    def work(n_jobs):
        return res.bootstrap(1100, rng=5, n_jobs=n_jobs, progress=False).replicates, repeat(
            nrep=24, n_jobs=n_jobs
        )

    serial, processes = work(1), work(2)
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client, joblib.parallel_config(backend="dask"):
        remote = work(-1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 2
    for tables in zip(serial, processes, remote, strict=True):
        assert tables[0].equals(tables[1]) and tables[0].equals(tables[2])


@pytest.mark.slow
def test_monte_carlo_against_the_binomial():
    row, sd = repeat(nrep=400).iloc[0], np.sqrt(0.21 / 200)
    for name, want in {
        "bias": 0,
        "sd": sd,
        "rmse": sd,
        "coverage": 0.95,
        "length": 3.92 * sd,
    }.items():
        assert abs(row[name] - want) < 3.5 * row[f"{name}_mcse"]
    close(row[["bias_mcse", "sd_mcse"]], [sd / 20, sd / np.sqrt(798)], 0, rtol=0.1)


def test_monte_carlo_counts_failures():
    def estimate(u):
        if u < 0.25:
            raise DataError("too small")
        return pd.DataFrame({"estimate": [u, 2 * u]}, index=["u", "twice"])

    with pytest.warns(UserWarning, match="failed.*too small"):
        table = monte_carlo(lambda rng: rng.random(), estimate, {"twice": 1.25}, nrep=400, rng=0)
    close(table[["bias", "n_failed"]] / [1, 400], [[0, 0.25]], 0.06)
    with pytest.raises(DataError, match="Index truth"):
        monte_carlo(lambda rng: 0.5, estimate, {"other": 1}, nrep=2)


def test_an_unconverged_fit_is_a_failure():
    def estimate(maxiter):
        model = LatentClassModel(cohort()[list("abcd")])
        return model.fit(maxiter=maxiter).prevalence(method="wald")

    with pytest.warns(UserWarning, match="failed.*did not converge"):
        table = monte_carlo(lambda rng: rng.choice([1, 500]), estimate, 0.4, nrep=8, rng=0)
    assert 0 < table["n_failed"].item() < 8
