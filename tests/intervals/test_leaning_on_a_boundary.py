"""A parameter on its boundary is not taken as known by the intervals of other things."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort, limits
from scipy import optimize, special

from diaglcm import LatentClassModel, PartialVerificationModel, PrevalenceEstimator
from diaglcm._intervals import likelihood_based

VALIDATED = {"sensitivity": (43, 50), "specificity": (100, 100)}
SURVEY = pd.DataFrame({"pos": [30, 75], "n": 1500, "sex": ["f", "m"]})


def survey_loglike(v):
    p = special.expit([v[0], v[0] + v[1]])
    apparent = p * v[2] + (1 - p) * (1 - v[3])
    main = SURVEY["pos"] @ np.log(apparent) + (1500 - SURVEY["pos"]) @ np.log1p(-apparent)
    return main + 43 * np.log(v[2]) + 7 * np.log1p(-v[2]) + 100 * np.log(v[3])


@pytest.fixture(scope="module")
def survey():
    return PrevalenceEstimator.from_formula("pos ~ sex", SURVEY, trials="n", **VALIDATED)


def test_a_coefficient_beside_a_perfect_validation_sample(survey):
    res = survey.fit()
    close(res.conf_int().loc["sex[T.m]"], [0.53, 4.58], 0.005)
    for slope in res.conf_int().loc["sex[T.m]"]:
        rest = optimize.minimize(
            lambda v, slope=slope: -survey_loglike([v[0], slope, *v[1:]]),
            [-3 - slope, 0.86, 0.99],
            method="Nelder-Mead",
            bounds=[(-12, 0), (0.5, 0.99), (0.9, 1)],
            options={"xatol": 1e-9, "fatol": 1e-9},
        )
        close(2 * (res.llf + rest.fun), 3.84146, 1e-3)


def test_the_same_under_sandwich_errors_and_the_bootstrap(survey):
    for res in (survey.fit(cov_type="HC0"), survey.fit().bootstrap(200, rng=0)):
        close(res.conf_int().loc["sex[T.m]"], [0.53, 4.58], 0.01)
        assert res.get_prediction({"sex": ["f"]}).conf_int()["ci_lower"].item() < 0.001


def test_a_coefficient_far_from_any_boundary_keeps_walds_interval():
    res = LatentClassModel.from_formula("a + b + c + d ~ x", cohort(3000, 1)).fit()
    close(res.conf_int().iloc[:2], res.conf_int(method="wald").iloc[:2], 0)


def test_a_bootstrap_of_one_count():
    res = PrevalenceEstimator.from_counts(55, 3000, **VALIDATED).fit()
    boot = res.bootstrap(300, rng=0)
    close(limits(boot.prevalence()), [0, 0.028], 5e-4)
    assert boot.replicates["prevalence"].min() > 0.01
    with pytest.warns(UserWarning, match="lean on"):
        boot.prevalence(method="percentile")


def test_a_bootstrap_of_a_measure_made_from_a_perfect_rate():
    boot = PartialVerificationModel.from_counts((25, 9, 3), (0, 20, 200)).fit().bootstrap(rng=0)
    table = boot.accuracy(["youden", "ppv"])
    close(limits(table)[0], [0.52, 0.98], 0.005)
    assert table["method"].tolist() == ["profile", "percentile"]


def test_imputation_in_which_every_table_has_a_perfect_rate():
    model = PartialVerificationModel.from_counts((25, 9, 30), (0, 40, 0))
    imputed = model.fit(method="mi", rng=0).accuracy("youden")
    close(limits(imputed), limits(model.fit().accuracy("youden")), 1e-9)


def test_what_a_cluster_bootstrap_falls_back_on_allows_for_the_clusters():
    table = pd.DataFrame({"a": [1] * 25 + [1] * 9 + [0] * 60, "d": [1] * 25 + [0] * 69})
    copies = pd.concat([table.reset_index()] * 5)
    model = PartialVerificationModel.from_formula("a ~ 1", copies, reference="d")
    boot = model.fit().bootstrap(100, rng=0, groups="index")
    once = PartialVerificationModel.from_formula("a ~ 1", table, reference="d").fit()
    close(boot.conf_int().iloc[1], once.conf_int().iloc[1], 0.005)
    assert model.fit().conf_int().iloc[1, 0] > 0.98


def test_a_band_too_long_to_profile_says_so(monkeypatch):
    monkeypatch.setattr(likelihood_based, "_COSTLY", 1)
    monkeypatch.setattr(likelihood_based, "_PROHIBITIVE", 1)
    table = SURVEY.assign(pos=[30_000, 75_000], n=1_500_000)
    accuracy = {"sensitivity": 0.9, "specificity": (5000, 5000)}
    res = PrevalenceEstimator.from_formula("pos ~ sex", table, trials="n", **accuracy).fit()
    with pytest.warns(UserWarning, match="may be too short.*grid"):
        short = res.get_prediction().conf_int()
    assert (res.get_prediction(method="profile").conf_int() < short)["ci_lower"].all()


def test_without_the_data_a_leaning_interval_is_given_with_a_warning():
    boot = PrevalenceEstimator.from_counts(55, 3000, **VALIDATED).fit().bootstrap(100, rng=0)
    boot.remove_data()
    with pytest.warns(UserWarning, match="too short.*remove_data"):
        assert boot.prevalence()["method"] == "percentile"
    assert boot.conf_int().loc["prevalence", 0] == 0


def test_walds_tests_warn_of_a_coefficient_that_leans():
    table = pd.DataFrame({"sex": ["f", "m"], "pos": [30, 75], "n": 1500})
    res = PrevalenceEstimator.from_formula(
        "pos ~ sex", table, trials="n", sensitivity=(43, 50), specificity=(100, 100)
    ).fit()
    for test in (res.t_test, res.wald_test):
        with pytest.warns(UserWarning, match=r"'sex\[T.m\]' leans on a parameter"):
            test("sex[T.m] = 3")
    with pytest.warns(UserWarning, match="leans on a parameter"):
        res.t_test_pairwise("sex")
