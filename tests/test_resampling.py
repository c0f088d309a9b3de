"""The bootstrap, `simulate` and `monte_carlo`."""

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import (
    ELISA,
    FORMULA,
    HIV,
    LIVER,
    close,
    cohort,
    counted,
    ignoring,
    kang_sample,
    limits,
    text_of,
    three_models,
)
from scipy import stats

from diaglcm import (
    ConvergenceWarning,
    Covariance,
    DataError,
    LatentClassModel,
    PartialVerificationModel,
    PrevalenceEstimator,
    RandomEffect,
    WeakIdentificationWarning,
    monte_carlo,
    simulate,
)
from diaglcm._estimation.refit import refit
from diaglcm._estimation.search import climb


@pytest.mark.parametrize("name", ["latent", "partial", "prevalence"])
def test_bootstrap_agrees_with_the_information(name):
    res = three_models(cohort(3000, 1))[name].fit()
    boot = res.bootstrap(600, rng=0, progress=False)
    assert boot.params.equals(res.params) and res.replicates is None
    assert boot.replicates.shape == (600, len(res.params)) and boot.n_failed == 0
    close(boot.bse, boot.replicates.std(), 1e-12)
    close(boot.bse, res.bse, 0, rtol=0.15)
    close(boot.conf_int(), boot.replicates.quantile([0.025, 0.975]).T, 1e-12)
    close(
        boot.conf_int(method="wald").iloc[1],
        res.params.iloc[1] + np.array([-1.959964, 1.959964]) * boot.bse.iloc[1],
    )
    want = res.get_prediction({"x": [0]}, "ppv", "a").summary_frame()
    for method in ("auto", "bca", "wald", "logit"):
        band = boot.get_prediction({"x": [0]}, "ppv", "a", method=method).summary_frame()
        close(limits(band), limits(want), 0.6 * want["se"].iloc[0])


@pytest.mark.parametrize(
    ("truth", "dependence"),
    [
        (Covariance("a", "b", diseased=0.04, healthy=0.05), Covariance("a", "b")),
        (RandomEffect(loadings=0.7), RandomEffect()),
    ],
)
def test_bootstrap_with_dependence(truth, dependence):
    df = cohort(6000, 2, tests="abcde", dependence=truth)
    res = LatentClassModel(df[list("abcde")], dependence=dependence).fit()
    close(res.bootstrap(150, rng=0, progress=False).bse, res.bse, 0, rtol=0.3)


def test_bca_matches_scipy():
    sample = np.repeat([1.0, 0.0], [60, 940])
    res = (
        PrevalenceEstimator(sample, sensitivity=1, specificity=1)
        .fit()
        .bootstrap(20_000, rng=0, progress=False)
    )
    want = stats.bootstrap(
        (sample,), np.mean, n_resamples=20_000, random_state=0
    ).confidence_interval
    close(res.conf_int(method="bca").iloc[0], want, 1.01e-3)  # one subject in 1000
    assert res.conf_int(method="bca").iloc[0, 1] > res.conf_int().iloc[0, 1]


def test_subjects_are_resampled_not_rows():
    df = cohort()[list("abc")]
    rows, counts = (
        LatentClassModel(df),
        LatentClassModel.from_formula("a + b + c ~ 1", counted(df), freq_weights="count"),
    )
    close(*(model.fit().bootstrap(50, rng=3).replicates for model in (rows, counts)), 1e-9)


def test_clusters_and_weights_are_respected():
    df = pd.concat([cohort(300).reset_index()] * 4).assign(w=lambda d: np.exp(d["x"] / 2))
    model = PrevalenceEstimator.from_formula(
        "a ~ 1", df, sensitivity=0.9, specificity=0.8, sample_weights="w"
    )
    plain, robust = model.fit(), model.fit(cov_type="cluster", cov_kwds={"groups": "index"})
    close(plain.bootstrap(rng=0).bse, plain.bse, 0, rtol=0.08)
    close(plain.bootstrap(rng=0, groups="index").bse, robust.bse, 0, rtol=0.08)
    assert robust.bootstrap(rng=0).bse.equals(plain.bootstrap(rng=0, groups="index").bse)


def test_refits_leave_a_boundary_and_a_pile_falls_back(fit_counts):
    res = fit_counts("myocardial")
    boot = res.bootstrap(300, rng=0)
    assert (boot.replicates.iloc[:, 1:].sum(axis=1) > 4).all()
    table = boot.accuracy(["sensitivity", "specificity"])
    assert table["method"]["cpk"].tolist() == ["profile", "percentile"]
    close(boot.conf_int().loc["sensitivity[cpk]"], res.conf_int().loc["sensitivity[cpk]"])
    assert "pile up" in text_of(boot)
    with pytest.warns(UserWarning, match="pile up"):
        boot.conf_int(method="percentile")
    hiv = PartialVerificationModel.from_counts(*HIV, **ELISA).fit()
    assert (
        hiv.params.iloc[1] == 1
        and 0.2 < (hiv.bootstrap(300, rng=0).replicates.iloc[:, 1] < 1).mean() < 0.5
    )


def test_failed_resamples_are_counted():
    res = PartialVerificationModel.from_counts((40, 20, 10), (1, 1, 30))
    with (
        ignoring(WeakIdentificationWarning),
        pytest.warns(ConvergenceWarning, match="resamples failed"),
    ):
        boot = res.fit().bootstrap(1000, rng=0)
    close(boot.n_failed / 1000, (100 / 102) ** 102, 0.03)  # neither verified negative is drawn
    assert len(boot.replicates) == 1000 - boot.n_failed and f"{boot.n_failed} failed" in text_of(
        boot
    )


def test_a_vanished_level_fails_the_resample():
    df = pd.DataFrame({"a": [1, 0] * 50, "g": ["rare"] * 2 + ["usual"] * 98})
    res = PrevalenceEstimator.from_formula("a ~ g", df, sensitivity=1, specificity=1).fit()
    with pytest.warns(ConvergenceWarning):
        close(res.bootstrap(1000, rng=0).n_failed / 1000, 0.98**100, 0.03)


def test_the_adjusted_estimate_is_bootstrapped_as_such():
    model = PrevalenceEstimator.from_counts(16, 100, sensitivity=0.9, specificity=0.8)
    assert (model.fit(method="amle").bootstrap(200, rng=0).replicates > 0).all(axis=None)
    with pytest.raises(DataError, match="not bootstrapped"):
        model.fit(method="bayes").bootstrap()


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


def test_progress_and_fresh_draws(capsys):
    res = PartialVerificationModel.from_counts(*LIVER).fit()
    first = res.bootstrap(20, progress=True)
    assert "20/20" in capsys.readouterr().err
    assert not first.replicates.equals(res.bootstrap(20, progress=False).replicates)
    assert capsys.readouterr().err == ""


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


def test_simulate_has_the_stated_truth():
    dependence = Covariance("a", "b", diseased=0.05, healthy=0.02)
    df = simulate(
        0.3,
        {"a": 0.9, "b": 0.7},
        {"a": 0.8, "b": 0.95},
        nobs=200_000,
        dependence=dependence,
        verification=(0.9, 0.2),
        rng=0,
    )
    classes = df.groupby("disease")[["a", "b"]]
    close(
        [df["disease"].mean(), *classes.mean().to_numpy().ravel()],
        [0.3, 0.2, 0.05, 0.9, 0.7],
        0.006,
    )
    close(classes.cov()["a"].iloc[[1, 3]], [0.02, 0.05], 0.002)
    close(df["reference"].notna().groupby(df["a"] | df["b"]).mean(), [0.2, 0.9], 0.006)
    assert (df["reference"].dropna() == df["disease"][df["reference"].notna()]).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"nobs": None}, "not given"),
        ({"prevalence": [0.1, 0.2]}, "same number"),
        ({"prevalence": 30}, "write 0.3"),
        ({"specificity": {"a": 0.9}}, r"specificity\['b'\]"),
        ({"dependence": RandomEffect()}, "needs numbers"),
        ({"dependence": Covariance(diseased=0.2, healthy=0)}, "bound is 0.08"),
        ({"status": "a"}, "Two columns"),
    ],
)
def test_simulate_refuses(options, words):
    truth = {"prevalence": 0.3, "sensitivity": {"a": 0.9, "b": 0.8}, "specificity": 0.9, "nobs": 10}
    with pytest.raises(DataError, match=words):
        simulate(**truth | options)


def test_a_fit_simulates_studies_like_its_own():
    df = cohort(20_000, gaps=0.2, verification=(0.8, 0.3))
    res = PartialVerificationModel.from_formula(
        "a + b + c + d ~ x + sex", df, reference="reference"
    ).fit()
    drawn = res.simulate(rng=0)
    assert drawn["b"].isna().equals(df["b"].isna()) and drawn["x"].equals(df["x"])
    close(drawn["reference"].isna().mean(), df["reference"].isna().mean(), 0.02)
    again = PartialVerificationModel.from_formula(
        "a + b + c + d ~ x + sex", drawn, reference="reference"
    ).fit()
    assert abs((again.params - res.params) / res.bse).max() < 3.5


def test_a_refit_finds_a_higher_maximum_far_from_the_original():
    """How often a refit still falls short is measured by benchmarks/reliability.py."""
    df = kang_sample(0, 2)
    res = LatentClassModel.from_formula(FORMULA, df).fit()
    problem = res.model._problem
    counts = np.random.default_rng(0).multinomial(122, np.full(122, 1 / 122), 30)
    weights = np.array([np.bincount(problem.likelihood.rows.inverse, line) for line in counts])
    modes = res._analysis.fit.modes
    found = refit(problem.likelihood, modes, weights).value
    near = climb(problem.likelihood, np.repeat(modes, 30, axis=0), weights).value
    assert (found > near + 1e-4).sum() >= 4
    with ignoring(WeakIdentificationWarning):
        fresh = [LatentClassModel.from_formula(FORMULA, df, freq_weights=c).fit() for c in counts]
    assert (found > np.array([each.llf for each in fresh]) - 1e-4).all()
