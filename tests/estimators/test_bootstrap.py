"""The bootstrap of subjects and of clusters."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    ELISA,
    HIV,
    LIVER,
    close,
    cohort,
    counted,
    ignoring,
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
)

pytestmark = pytest.mark.newest_only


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


def test_progress_and_fresh_draws(capsys):
    res = PartialVerificationModel.from_counts(*LIVER).fit()
    first = res.bootstrap(20, progress=True)
    assert "20/20" in capsys.readouterr().err
    assert not first.replicates.equals(res.bootstrap(20, progress=False).replicates)
    assert capsys.readouterr().err == ""
