"""The random intercept of groups, against SciPy's adaptive quadrature and published fits."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import KINDS, build, close, counted, herd_study, ignoring, limits, text_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

from diaglcm import (
    ConvergenceWarning,
    Covariance,
    DataConflictWarning,
    DataError,
    IdentificationError,
    LatentClassModel,
    PartialVerificationModel,
    PrevalenceEstimator,
)
from diaglcm._components import logit_normal

pytestmark = pytest.mark.newest_only

HERDS = herd_study(slope=0.6)


def one_test(table, right="1", se=0.9, sp=0.95, **options):
    return PrevalenceEstimator.from_formula(
        f"positive ~ {right}", table, trials="n", sensitivity=se, specificity=sp, **options
    )


def herd_by_quad(log_given_effect, sd):
    """The log of the integral over one herd's effect."""
    grid = np.linspace(-40, 40, 4001)
    heights = np.array([log_given_effect(sd * z) for z in grid]) + stats.norm.logpdf(grid)
    peak, mode = heights.max(), grid[heights.argmax()]
    density = lambda z: np.exp(log_given_effect(sd * z) + stats.norm.logpdf(z) - peak)  # noqa: E731
    points = mode + np.array([-3, -1, -0.2, -0.05, 0, 0.05, 0.2, 1, 3])
    return peak + np.log(integrate.quad(density, -50, 50, points=points, limit=400)[0])


def counts_by_quad(table, intercept, sd, se=0.9, sp=0.95):
    def of_herd(positive, n):
        def log_given_effect(effect):
            apparent = 1 - sp + (se + sp - 1) * special.expit(intercept + effect)
            return special.xlogy(positive, apparent) + special.xlogy(n - positive, 1 - apparent)

        return herd_by_quad(log_given_effect, sd)

    return sum(of_herd(*herd) for herd in table[["positive", "n"]].to_numpy())


@pytest.mark.parametrize("sd", [0, 0.15, 1, 4])
def test_the_likelihood_is_accurate_from_groups_of_1_to_5000(sd):
    table = pd.DataFrame(
        {"n": [1, 1, 7, 60, 900, 5000, 5000, 5000], "positive": [0, 1, 7, 0, 300, 240, 1300, 4400]}
    )
    model = one_test(table, groups=np.arange(8))
    close(model.loglike([-1.0, sd]), counts_by_quad(table, -1.0, sd), 1e-6)


def test_one_large_group_with_a_measured_covariate():
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"x": rng.normal(size=3010), "herd": np.arange(3010) // 3000})
    df["a"] = rng.random(3010) < special.expit(1.5 + df["x"])
    model = PrevalenceEstimator.from_formula(
        "a ~ x", df, groups="herd", sensitivity=1, specificity=1
    )
    want = 0
    for _, herd in df.groupby("herd"):
        logit, sign = 0.9 * herd["x"].to_numpy() - 1, 2 * herd["a"].to_numpy() - 1
        want += herd_by_quad(lambda u, e=logit, s=sign: special.log_expit(s * (e + u)).sum(), 1.3)
    close(model.loglike([-1, 0.9, 1.3]), want, 1e-6)


@given(eta=st.floats(-14, 6), sd=st.floats(0, 6))
def test_the_mean_over_groups_keeps_its_digits(eta, sd):
    z = np.linspace(-20, 20, 8001)
    want = integrate.trapezoid(special.expit(eta + sd * z) * stats.norm.pdf(z), z)
    close(logit_normal.mean_expit(np.array(eta), np.array(sd), 0).value, want, 0, rtol=1e-6)


def test_a_coarse_grid_is_noticed(monkeypatch):
    monkeypatch.setattr(logit_normal, "_MOST_INFORMATION", 0.0)
    table = pd.DataFrame({"n": 400, "positive": [30, 90, 150, 260, 200, 60]})
    with pytest.warns(ConvergenceWarning, match="quadrature has not converged"):
        one_test(table, groups=np.arange(6)).fit()


@pytest.mark.parametrize("name", ["cbpp_known_accuracy", "cbpp_perfect_test", "mbita_villages"])
def test_the_reference_fits(name, data_folder, study):
    reference = json.loads((data_folder / "reference_bayes.json").read_text())
    want = reference["maximum_likelihood"][name]
    if name == "mbita_villages":
        children = study("mbita_schisto").query("year == 2012")
        formula = "sea + sm25 + kato_katz ~ 1"
        res = LatentClassModel.from_formula(formula, children, groups="village").fit()
    else:
        table = pd.DataFrame(reference["cases"]["cbpp_herds"]["data"]["inline"])
        table = table.rename(columns={"incidence": "positive", "size": "n"})
        accuracy = want["sensitivity"], want["specificity"]
        res = one_test(table, "C(period)", *accuracy, groups="herd").fit()
    assert list(res.params.index) == list(want["params"])
    close(res.params, list(want["params"].values()), 1e-5)
    close(res.bse, list(want["bse"].values()), 0, rtol=1e-4)
    close(res.llf, want["llf"], 1e-5)


@pytest.fixture(scope="module")
def fitted():
    return build("latent", HERDS, groups="herd").fit()


def test_the_prevalence_and_predictions_are_means_over_the_groups(fitted):
    b0, b1, sd = fitted.params[["Intercept", "x", "sd[herd]"]]
    z = np.linspace(-9, 9, 721)
    weights = stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    mean = special.expit(b0 + b1 * HERDS["x"].to_numpy()[:, None] + sd * z) @ weights
    close(fitted.predict(), mean, 1e-8)
    close(fitted.predict(HERDS), mean, 1e-8)
    close(fitted.prevalence()["estimate"], mean.mean(), 1e-8)
    median = special.expit(b0 + b1 * HERDS["x"]).mean()
    assert f"In the median group {median:.4f}" in text_of(fitted)


def test_a_posterior_of_the_fitted_rows_uses_the_rest_of_the_group(fitted):
    p = fitted.params
    z = np.linspace(-8, 8, 641)
    herd = HERDS[HERDS["herd"] == "h03"]
    y = herd[["a", "b", "c"]].to_numpy()
    se, sp = p.filter(like="sensitivity").to_numpy(), p.filter(like="specificity").to_numpy()
    risk = special.expit(p["Intercept"] + p["x"] * herd[["x"]].to_numpy() + p["sd[herd]"] * z)
    diseased = risk * np.where(y, se, 1 - se).prod(axis=1)[:, None]
    total = diseased + (1 - risk) * np.where(y, 1 - sp, sp).prod(axis=1)[:, None]
    of_z = special.softmax(np.log(total).sum(axis=0) - z**2 / 2)
    band = fitted.get_prediction(which="posterior").summary_frame().loc[herd.index]
    close(band["predicted"], diseased / total @ of_z, 1e-7)
    assert (band["ci_lower"] < band["predicted"]).all()
    alone = fitted.predict(herd, which="posterior")
    assert abs(alone - band["predicted"]).max() > 0.02


@pytest.mark.parametrize("kind", KINDS)
def test_counts_equal_the_expanded_rows_in_any_order(kind):
    df = HERDS.assign(d=HERDS["disease"].where(HERDS.index % 2 == 0))[[*"abcdx", "herd"]]
    table = counted(df).sample(frac=1, random_state=0)
    by_row = build(kind, df, groups="herd").fit()
    by_count = build(kind, table, groups="herd", freq_weights="count").fit()
    close(by_count.params, by_row.params)
    close(by_count.prevalence(by="herd")["estimate"], by_row.prevalence(by="herd")["estimate"])
    close(
        by_row.model.loglikeobs(by_row.params).sum(), by_count.model.loglikeobs(by_row.params).sum()
    )


def test_groups_identify_two_tests_but_not_with_a_lone_subject_each():
    df = herd_study((60,) * 30, sd=1.5)
    res = build("latent", df, "1", "a + b", groups="herd").fit()
    assert abs(res.params["sensitivity[a]"] - 0.9) < 3 * res.bse["sensitivity[a]"] < 0.15
    with pytest.raises(IdentificationError, match="has one subject"):
        build("latent", df, groups=df.index.to_numpy()).fit()


def test_a_covariance_and_other_optimisers():
    model = build("latent", HERDS, groups="herd", dependence=Covariance("a", "b", healthy=0))
    res = model.fit()
    negative = lambda params: -model.loglike(params)  # noqa: E731
    better = optimize.minimize(negative, res.params, method="Nelder-Mead", options={"maxfev": 150})
    assert -better.fun < res.llf + 1e-6
    plain = build("prevalence", HERDS, groups="herd")
    close(plain.fit(method="bfgs").params, plain.fit().params, 1e-4)


ALIKE = pd.DataFrame({"n": 50, "positive": [12, 14, 13, 11, 15, 13, 12, 14], "herd": range(8)})


def test_an_sd_of_0_is_a_boundary():
    res = one_test(ALIKE, groups="herd").fit()
    plain = one_test(ALIKE).fit()
    assert res.params["sd[herd]"] == 0 and res.boundary == ["sd[herd]"]
    assert np.isnan(res.bse["sd[herd]"]) and res.bse["Intercept"] > 0
    close(res.llf, plain.llf, 1e-8)
    assert res.compare_lr_test(plain)[1:] == (1.0, 1)
    lower, upper = res.conf_int().loc["sd[herd]"]
    best = optimize.minimize_scalar(lambda b: -res.model.loglike([b, upper]), (-2, 0))
    assert lower == 0
    close(2 * (res.llf + best.fun), 3.8415, 0.01)
    assert (np.diff(limits(res.prevalence(by="herd"))) > 0.1).all()


def test_the_test_of_no_variation_allows_for_the_boundary():
    table = ALIKE.assign(positive=[6, 19, 13, 8, 20, 13, 9, 17], x=[0, 1, 1, 0, 0, 0, 1, 1])
    plain = one_test(table).fit()
    statistic, pvalue, _ = one_test(table, groups="herd").fit().compare_lr_test(plain)
    close(pvalue, stats.chi2.sf(statistic, 1) / 2, 1e-12)
    full = one_test(table, "x", groups="herd").fit()
    statistic, pvalue, _ = full.compare_lr_test(plain)
    close(pvalue, stats.chi2.sf(statistic, [1, 2]).mean(), 1e-12)
    with pytest.raises(DataError, match="random effect of 'group', which this one lacks"):
        full.compare_lr_test(one_test(table, groups=np.arange(8) // 2).fit())


def test_a_resample_is_one_of_whole_groups():
    table = ALIKE.assign(positive=[3, 19, 13, 8, 30, 13, 9, 22]).iloc[[0, 1, 4]]
    boot = one_test(table, groups="herd").fit().bootstrap(60, rng=0)
    draws = [[0, 0, 0], [1, 1, 1], [2, 2, 2], [0, 1, 2]]
    draws += [[i, i, j] for i in range(3) for j in range(3) if i != j]
    with ignoring(UserWarning):
        fits = [one_test(table.iloc[rows], groups=np.arange(3)).fit() for rows in draws]
        assert "resamples of 3 groups" in text_of(boot)
    gaps = boot.replicates.to_numpy()[:, None] - np.array([fit.params for fit in fits])
    assert abs(gaps).max(axis=2).min(axis=1).max() < 2e-3


def test_checks_of_fit_do_not_mistake_the_groups_for_dependence():
    df = herd_study((30,) * 20, sd=1.5, tests="abcd")
    res = build("latent", df, "1", "a + b + c + d", groups="herd").fit()
    assert res.goodness_of_fit(nrep=19, rng=0).pvalue > 0.05
    assert res.residual_correlations()["pvalue"].min() > 0.01
    assert "Poor fit" not in text_of(res)
    copied = df.assign(d=df["d"].where(df.index % 2 == 0, df["c"]))
    wrong = build("latent", copied, "1", "a + b + c + d", groups="herd").fit()
    assert wrong.goodness_of_fit(nrep=19, rng=0).pvalue == 0.05
    assert "Poor fit" in text_of(wrong)


def test_simulated_groups_vary_as_the_fit_says(fitted):
    studies = [fitted.simulate(rng=seed) for seed in range(40)]
    assert studies[0]["herd"].tolist() == HERDS["herd"].tolist()
    spread = np.mean([each.groupby("herd")["disease"].mean().var() for each in studies])
    close(spread, HERDS.groupby("herd")["disease"].mean().var(), 0, rtol=0.3)


def test_saved_results_keep_their_groups(fitted):
    loaded = pickle.loads(pickle.dumps(fitted))
    assert loaded.prevalence(by="herd").equals(fitted.prevalence(by="herd"))
    loaded.remove_data()
    assert b"h03" not in pickle.dumps(loaded)
    assert pickle.loads(pickle.dumps(loaded)).predict({"x": [1]}).equals(fitted.predict({"x": [1]}))


def test_a_row_without_a_group_is_dropped_and_counted():
    df = HERDS.assign(herd=HERDS["herd"].mask(HERDS.index < 3, " ").mask(HERDS.index == 7))
    res = build("prevalence", df, groups="herd").fit()
    assert res.nobs == len(df) - 4 and "Dropped: 4 rows with missing herd" in text_of(res)
    with pytest.raises(DataError, match="'herd' is missing in 4"):
        build("prevalence", df, groups="herd", missing="raise")


@pytest.mark.parametrize(
    ("right", "groups", "message"),
    [
        ("1", np.zeros(len(HERDS)), "one group"),
        ("herd", "herd", "both a factor of the formula and groups="),
        ("x + C(herd, Sum)", "herd", "both a factor of the formula and groups="),
        ("1", "herds", "no column 'herds'"),
        ("(1 | herd)", None, "groups='herd'"),
    ],
)
def test_bad_groups_are_refused(right, groups, message):
    with pytest.raises(DataError, match=message):
        build("latent", HERDS, right, groups=groups)


def test_a_cluster_may_not_cut_through_a_group(fitted):
    with pytest.raises(DataError, match="group 'h00' of 'herd' lies in two clusters"):
        fitted.bootstrap(5, groups="x")


def verified(df):
    is_verified = (df["a"] == 1) | (np.arange(len(df)) % 5 < 2)
    return df.assign(d=df["disease"].where(is_verified))


def test_the_checks_of_assumptions_are_silent_on_true_models():
    for seed in range(8):
        df = verified(herd_study((20,) * 20, seed=seed, intercept=-1.5))
        model = PartialVerificationModel.from_formula(
            "b + c ~ 1", df, reference="d", groups="herd", sensitivity={"b": "~ x"}
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("error", DataConflictWarning)
            assert model.fit().converged


def test_the_checks_of_assumptions_find_gross_faults_in_a_few_groups():
    df = verified(herd_study((200,) * 6, slope=1))
    options = {"reference": "d", "groups": "herd"}
    copied = df.assign(b=df["b"].where(df.index % 10 > 6, df["a"]))
    with pytest.warns(DataConflictWarning, match="reject the independence"):
        PartialVerificationModel.from_formula("a + b ~ x", copied, **options).fit()
    with pytest.warns(DataConflictWarning, match="Disease depends on 'x'"):
        PartialVerificationModel.from_formula("a ~ 1", df, sensitivity="~ x", **options).fit()


def test_identical_groups_give_no_bootstrap_interval_of_zero_width():
    res = one_test(ALIKE.assign(positive=13), groups="herd").fit()
    close(
        limits(res.bootstrap(20, rng=0).prevalence(by=np.zeros(8))), [res.prevalence()[2:4]], 1e-3
    )


def test_labels_may_be_tuples_or_values_beside_the_frame():
    want = build("prevalence", HERDS, groups="herd").fit().prevalence(by="herd")["estimate"]
    pairs = HERDS.assign(pair=list(zip(HERDS["herd"], HERDS["herd"], strict=True)))
    close(build("prevalence", pairs, groups="pair").fit().prevalence(by="pair")["estimate"], want)
    labels = HERDS["herd"].to_numpy()
    close(build("prevalence", HERDS, groups=labels).fit().prevalence(by=labels)["estimate"], want)
    with pytest.raises(DataError, match="different column of that name"):
        build("prevalence", HERDS.assign(group=HERDS["x"]), groups=labels)
