"""Every back end gives the same numbers, and long work shows a bar."""

import time

import joblib
import numpy as np
import pytest
from helpers import GRADES, build, cohort, graded_study, herd_study, two_phase

from diaglcm import PartialVerificationModel, _progress, monte_carlo


def fits():
    verified = {"data": two_phase(400), "reference": "d", "verification": "~ a + x"}
    return [
        build("latent", graded_study(), "1", categories=GRADES).fit(),
        build("prevalence", herd_study((8,) * 12), "1", groups="herd").fit(),
        build("prevalence", cohort(300), pool_size=3).fit(),
        PartialVerificationModel.from_formula("a ~ 1", **verified).fit(method="spe"),
        PartialVerificationModel.from_formula("a ~ x", **verified, disease_effect=1).fit(),
    ]


def numbers(results, n_jobs):
    options = {"rng": 0, "n_jobs": n_jobs, "progress": False}
    found = [res.bootstrap(60, **options).replicates.to_numpy() for res in results]
    found.append(results[0].goodness_of_fit(nrep=10, **options).pvalue)
    table = results[-1].accuracy()
    operating = monte_carlo(
        lambda rng: rng.normal(0, 0.01),
        lambda error: table.assign(estimate=table["estimate"] + error),
        table["estimate"],
        nrep=10,
        **options,
    )
    return [*found, operating.to_numpy(float)]


@pytest.fixture(scope="module")
def results():
    return fits()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "loky", "dask"])
def test_every_back_end_gives_the_same_numbers(results, backend, request):
    if backend == "dask":
        from distributed import Client

        client = Client(processes=False, n_workers=1, dashboard_address=None)
        request.addfinalizer(client.close)
    with joblib.parallel_config(backend=backend):
        found = numbers(results, 2)
    for parallel, serial in zip(found, numbers(results, 1), strict=True):
        np.testing.assert_array_equal(parallel, serial)


CALLS = {
    "Fitting": lambda res: res.model.fit(),
    "Intervals": lambda res: res.accuracy(),
    "Summary": lambda res: res.summary(),
    "Residuals": lambda res: res.residual_correlations(),
    "Comparing": lambda res: res.compare_tests("a", "b"),
}


@pytest.mark.parametrize("label", CALLS)
def test_only_a_long_call_shows_a_bar(res, label, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE_BAR", 1e6)
    CALLS[label](res)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE_BAR", 0)
    CALLS[label](res)
    printed = capsys.readouterr()
    assert label in printed.err and not printed.out


def test_a_hidden_bar_hides_those_inside_it(res, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE_BAR", 0)
    res.model.fit(progress=False).bootstrap(5, progress=False)
    assert capsys.readouterr() == ("", "")


def test_a_bar_does_not_wait_for_the_first_job(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE_BAR", 0.2)
    printed = ""
    with _progress.progress_bar(1000, "bootstrap", None):
        for _ in range(600):
            time.sleep(0.05)
            printed += capsys.readouterr().err
            if printed:
                break
    assert "0/1000" in printed
