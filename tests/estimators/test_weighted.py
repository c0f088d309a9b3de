"""The four estimators of a two-phase study, against reference values and plain refits."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import LIVER, close, counted, ignoring, limits, text_of, two_phase
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import diaglcm
from diaglcm import DataConflictWarning, DataError, IdentificationError, PartialVerificationModel

METHODS = ["ipw", "fi", "msi", "spe"]
STUDY = two_phase()
RATES = ["sensitivity", "specificity"]

each_method = pytest.mark.parametrize("method", METHODS)


def model(df=STUDY, tests="a", **options):
    if "verification_probability" not in options:
        options = {"verification": "~ a + x"} | options
    return PartialVerificationModel.from_formula(f"{tests} ~ 1", df, reference="d", **options)


def plain_shares(df, method, weights=1.0):
    """Each subject's a and b, from statsmodels' own logistic fits."""
    weights = weights * np.ones(len(df))
    design = sm.add_constant(df[["a", "x"]].to_numpy())
    v = df["d"].notna().to_numpy()
    d = df["d"].fillna(0).to_numpy()

    def chances(outcome, rows):
        glm = sm.GLM(outcome[rows], design[rows], sm.families.Binomial(), var_weights=weights[rows])
        return glm.fit(tol=1e-13).predict(design)

    pi, rho = chances(v * 1.0, v | True), chances(d, v)
    a = {
        "fi": rho,
        "msi": v * d + (1 - v) * rho,
        "ipw": v * d / pi,
        "spe": v * d / pi - (v - pi) * rho / pi,
    }[method]
    return weights * a, weights * (v * (1 - d) / pi if method == "ipw" else 1 - a)


def plain_params(df, method, weights=1.0, tests=("a", "b")):
    a, b = plain_shares(df, method, weights)
    results = df[list(tests)].to_numpy()
    return np.hstack([a.sum() / (a + b).sum(), a @ results / a.sum(), b @ (1 - results) / b.sum()])


@pytest.fixture(scope="module")
def cases(data_folder):
    listed = json.loads((data_folder / "reference_verification.json").read_text())["cases"]
    return {case["id"]: case for case in listed}


OVARIAN = {"imputation": "~ ca125_grade + ca153 + age"}
REFERENCE = {
    "cad_additive": {"verification": "~ test + male + dipyridamole + age60"},
    "cad_saturated": {"verification": "~ test * age60"},
    "cad_no_covariates": {},
    "ovarian_estimated": OVARIAN | {"verification": "~ ca125_high + I(ca153 > 0.3) + I(age > 45)"},
    "ovarian_known": OVARIAN | {"verification_probability": "p_verified"},
}


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values(cases, study, name):
    values = cases[name]["values"]
    test, reference = ("test", "disease") if "cad" in name else ("ca125_high", "cancer")
    built = PartialVerificationModel.from_formula(
        f"{test} ~ 1", study(cases[name]["data"]), reference=reference, **REFERENCE[name]
    )
    for method in set(METHODS) & set(values):
        res = built.fit(method=method)
        found = pd.concat([res.accuracy().loc[test], res.prevalence().to_frame("prevalence").T])
        close(found[["estimate", "se"]], [values[method][row] for row in found.index], 1e-7)
        assert set(found["method"]) == {"logit"} and np.isnan(res.llf)
        if "largest_weight" in values:
            assert f"Largest weight: {values['largest_weight']:.2f}" in text_of(res)
        for term, value in values.get("verification_coefficients", {}).items():
            assert f"{term} {value:.4f}" in text_of(res)


@each_method
@pytest.mark.parametrize("design", ["subjects", "clusters", "weights"])
@pytest.mark.filterwarnings("ignore:The imputation model lacks")
def test_the_errors_are_those_of_the_whole_refit(method, design):
    """An influence is the derivative of the estimates in a subject's weight."""
    df = STUDY.iloc[:120].assign(unit=np.arange(120) % (12 if design == "clusters" else 120))
    weights = 1.0 + (design == "weights") * (df["site"].to_numpy() % 3)
    options = (
        {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}} if design == "clusters" else {}
    )
    built = model(df, "a + b", sample_weights=weights if design == "weights" else None)
    res = built.fit(method=method, **options)
    close(res.params, plain_params(df, method, weights), 1e-8)

    units = df["unit"].to_numpy() == np.unique(df["unit"])[:, None]
    above, below = (
        np.array([plain_params(df, method, weights * (1 + step * own)) for own in units])
        for step in (1e-4, -1e-4)
    )
    influences = (above - below) / 2e-4
    factor = 12 / 11 if design == "clusters" else 1
    close(res.cov_params(), factor * influences.T @ influences, 1e-7)


@each_method
@pytest.mark.parametrize("table", [LIVER, ((25, 9, 3), (0, 20, 200)), ((30, 10, 0), (1, 20, 200))])
def test_one_table_gives_the_likelihoods_answer(method, table):
    built = PartialVerificationModel.from_counts(*table)
    res, ml = built.fit(method=method), built.fit()
    assert res.boundary == ml.boundary
    found, expected = res.accuracy("all"), ml.accuracy("all", method="profile")
    close(found[["estimate", "se"]], expected[["estimate", "se"]], 1e-7, rtol=1e-6)
    if table == LIVER:
        expected = ml.accuracy("all", method="logit")
    close(limits(found), limits(expected), 1e-4, rtol=1e-3)


@each_method
def test_no_verified_false_negative_has_a_real_interval(method):
    df = STUDY.assign(d=STUDY["d"].mask((STUDY["a"] == 0) & (STUDY["d"] == 1)))
    res = model(df).fit(method=method)
    assert res.boundary == ["sensitivity[a]"] and res.params["sensitivity[a]"] == 1
    for fit in (res, res.bootstrap(100, rng=0)):
        table = fit.accuracy("all")
        assert (table["ci_lower"] < table["ci_upper"]).all()
        assert 0.9 < table.loc[("a", "sensitivity"), "ci_lower"] < 0.995


@each_method
def test_a_stratum_in_which_everyone_was_verified(method):
    df = STUDY.assign(d=STUDY["d"].where(STUDY["a"] == 0, STUDY["disease"]))
    res = model(df).fit(method=method)
    assert "not finite" in text_of(res)
    with ignoring(Warning):  # statsmodels objects to the separation
        close(res.params, plain_params(df, method, tests=["a"]), 1e-7)
    close(res.bse, res.bootstrap(400, rng=0).bse, 0, rtol=0.12)


@each_method
def test_with_everyone_verified_they_are_plain_shares(method):
    df = STUDY.assign(d=STUDY["disease"])
    res = model(df).fit(method=method)
    diseased = df.loc[df["d"] == 1, "a"]
    se = diseased.mean()
    close(res.params["sensitivity[a]"], se, 1e-9)
    close(res.bse["sensitivity[a]"], np.sqrt(se * (1 - se) / len(diseased)), 1e-9)


@each_method
@pytest.mark.parametrize("keyword", ["verification", "imputation"])
def test_a_stratum_in_which_nobody_was_verified_is_named(method, keyword):
    df = STUDY.assign(ward=np.where(STUDY["site"] == 3, "east", "west"))
    df["d"] = df["d"].mask(df["ward"] == "east")
    built = model(df, **{"verification": None, keyword: "~ a + ward + x"})
    if (method, keyword) == ("ipw", "imputation"):  # it has no use for that model
        assert built.fit(method=method).converged
        return
    count = (df["ward"] == "east").sum()
    with pytest.raises(IdentificationError, match=f"the {count} subjects with .*ward = 'east'"):
        built.fit(method=method)


def test_the_default_crosses_the_tests():
    res = model(tests="a + b", verification=None).fit(method="ipw")
    weights = STUDY["d"].notna() / STUDY["d"].notna().groupby([STUDY.a, STUDY.b]).transform("mean")
    diseased = weights * STUDY["d"].fillna(0)
    close(res.params["sensitivity[b]"], diseased @ STUDY["b"] / diseased.sum(), 1e-9)
    hidden = STUDY.assign(d=STUDY["d"].mask((STUDY["a"] == 0) & (STUDY["b"] == 1)))
    with pytest.raises(IdentificationError, match="a = 0 and b = 1"):
        model(hidden, "a + b", verification=None).fit(method="ipw")


@given(method=st.sampled_from(METHODS), seed=st.integers(0, 100))
def test_counts_labels_and_order_change_nothing(method, seed):
    df = two_phase(400, seed)[["a", "x", "d"]].assign(x=lambda df: df["x"].round().clip(-1, 1))
    table = counted(df).sample(frac=1, random_state=seed)
    table["a"] = table["a"].map({0: "negative", 1: "positive"})
    first, second = model(df), model(table, freq_weights="count")
    close(*(each.fit(method=method).accuracy().iloc[:, :4] for each in (first, second)), 1e-6)


@each_method
@pytest.mark.filterwarnings("ignore:The imputation model lacks")
def test_graded_tests_and_their_areas(method):
    res = model(tests="grade + a", categories={"grade": [0, 1, 2]}).fit(method=method)
    cut = STUDY.assign(low=(STUDY["grade"] >= 1) * 1, high=(STUDY["grade"] >= 2) * 1)
    binary = model(cut, "low + high + a").fit(method=method)
    close(res.params, binary.params, 1e-9)
    close(res.cov_params(), binary.cov_params(), 1e-12)
    a, b = (np.bincount(STUDY["grade"], own) / own.sum() for own in plain_shares(STUDY, method))
    area = a @ (b.cumsum() - b / 2)
    close(res.auc().loc["grade", "estimate"], area, 1e-8)
    difference = res.compare_tests("grade", "a")
    close(difference["estimate"], -res.auc()["estimate"].diff().iloc[1], 1e-9)
    close(difference["se"], res.bootstrap(400, rng=1).compare_tests("grade", "a")["se"], 0, 0.12)


@each_method
@pytest.mark.filterwarnings("ignore:The imputation model lacks")
def test_paired_differences_assume_no_independence(method):
    res = model(tests="a + b").fit(method=method)
    table = res.compare_tests("a", "b")
    test = res.t_test([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])
    close(table[["estimate", "se", "pvalue"]].T, [test.effect, test.sd, test.pvalue], 1e-8)
    assert (table["se"].iloc[0] < 0.97 * np.hypot(*res.bse.iloc[1:3])).all()
    close(res.bootstrap(400, rng=0).compare_tests("a", "b")["se"], table["se"], 0, 0.12)


def test_two_tests_that_never_disagree_have_an_interval():
    table = model(STUDY.assign(b=STUDY["a"]), "a + b").fit(method="spe").compare_tests("a", "b")
    assert (limits(table) * [-1, 1] > 0.001).all() and (abs(limits(table)) < 0.05).all()


@each_method
@pytest.mark.parametrize("groups", [None, "site"])
def test_the_bootstrap_agrees_with_the_sandwich(method, groups):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if groups else {}
    sandwich = model().fit(method=method, **options)
    res = model().fit(method=method).bootstrap(500, rng=0, groups=groups)
    assert res.params.equals(sandwich.params) and res.n_failed == 0
    close(res.bse, sandwich.bse, 0, rtol=0.1)
    for name in ("auto", "bca", "logit"):
        close(res.conf_int(method=name), sandwich.conf_int(), 0.015)


def test_resamples_that_lack_a_verified_stratum_are_counted():
    res = PartialVerificationModel.from_counts((30, 10, 0), (1, 1, 200)).fit(method="ipw")
    with pytest.warns(diaglcm.ConvergenceWarning, match="resamples failed"):
        boot = res.bootstrap(1000, rng=0)
    assert stats.binomtest(boot.n_failed, 1000, (1 - 2 / 242) ** 242).pvalue > 1e-3


def test_predictive_values_over_assumed_prevalences():
    res = model().fit(method="spe")
    _, se, sp = res.params
    band = res.get_prediction(which="ppv", prevalence=[0.1]).summary_frame()
    close(band["predicted"], 0.1 * se / (0.1 * se + 0.9 * (1 - sp)))
    ratio = limits(res.accuracy("lr_positive"))
    close(limits(band), ratio / (ratio + 9))


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize("nrep", [0, 50])
@pytest.mark.filterwarnings("ignore:The imputation model lacks")
def test_saved_results_open_whole(remove_data, nrep):
    df = STUDY.assign(d=STUDY["d"].mask((STUDY["a"] == 0) & (STUDY["d"] == 1)))
    res = model(df, "a + b", verification_probability="p", imputation="~ a + x").fit(method="msi")
    res = res.bootstrap(nrep, rng=0) if nrep else res
    file = io.BytesIO()
    res.save(file, remove_data=remove_data)
    loaded = pickle.loads(file.getvalue())
    assert loaded.accuracy("all").equals(res.accuracy("all"))
    assert text_of(loaded) == text_of(res)
    if not remove_data:
        assert loaded.bootstrap(20, rng=1).bse.equals(res.bootstrap(20, rng=1).bse)


# Warnings and bad input


def test_the_likelihood_warns_of_what_it_ignores():
    with pytest.warns(UserWarning, match="'x' decided who was verified"):
        res = model().fit()
    close(res.params, model(verification=None).fit().params, 0)
    with pytest.warns(UserWarning, match="ignores the known probabilities 'p'"):
        model(verification_probability="p").fit()
    PartialVerificationModel.from_formula(
        "a ~ x", STUDY, reference="d", verification="~ a + x"
    ).fit()


@pytest.mark.parametrize("options", [{"imputation": "~ a"}, {"verification_probability": "p"}])
def test_imputation_warns_if_it_lacks_what_decided_verification(options):
    with pytest.warns(UserWarning, match="which the imputation model lacks"):
        model(**options).fit(method="fi")


def test_probabilities_that_do_not_fit_the_data():
    with pytest.warns(DataConflictWarning, match="the verified stand for"):
        model(verification_probability=STUDY["p"] / 2).fit(method="ipw")


@pytest.mark.parametrize("value", [0, -0.1, 1.5, np.nan, "half"])
def test_a_probability_must_lie_in_range(value):
    row = STUDY["d"].first_valid_index()
    df = STUDY.assign(p=STUDY["p"].astype(object).mask(STUDY.index == row, value))
    with pytest.raises(DataError, match=r"'p' \(verification_probability\) holds"):
        model(df, verification_probability="p")


def test_the_unverified_need_no_probability():
    blank = model(verification_probability=STUDY["p"].where(STUDY["d"].notna()))
    close(blank.fit(method="ipw").bse, model(verification_probability="p").fit(method="ipw").bse)


@pytest.mark.parametrize("keyword", ["verification", "imputation"])
def test_a_formula_cannot_use_the_reference(keyword):
    with pytest.raises(DataError, match="uses the reference 'd'"):
        model(**{keyword: "~ a + I(d > 0)"})
    with pytest.raises(DataError, match="right side of a formula"):
        model(**{keyword: "p"})


def test_a_missing_covariate_of_verification_is_counted():
    res = model(STUDY.assign(x=STUDY["x"].mask(STUDY.index < 7))).fit(method="spe")
    close(res.params, model(STUDY[7:]).fit(method="spe").params, 1e-9)
    assert "7 rows with missing x" in text_of(res)


@pytest.mark.parametrize("method", ["fi", "msi"])
def test_imputation_warns_if_it_lacks_a_test(method):
    with pytest.warns(UserWarning, match="The imputation model lacks 'b'"):
        model(tests="a + b").fit(method=method)


def test_weighting_warns_if_verification_depends_on_a_test_that_it_lacks():
    with pytest.warns(DataConflictWarning, match="depends on 'a'"):
        model(verification="~ x").fit(method="ipw")
    with pytest.warns(UserWarning, match="verification= holds no test"):
        model(verification="~ 1").fit().verification_curve([1])


def test_a_covariate_of_the_verified_alone_gets_a_warning():
    with pytest.warns(UserWarning, match="Rows with missing x are dropped: 0 of the"):
        model(STUDY.assign(x=STUDY["x"].where(STUDY["d"].notna())))


@pytest.mark.parametrize("df", [STUDY.dropna(), STUDY.fillna(0)])
def test_known_probabilities_show_that_the_unverified_are_lacking(df):
    with pytest.warns(DataConflictWarning, match="the table holds the unverified too"):
        model(df, verification_probability="p").fit(method="spe")


def test_an_empty_cell_of_an_additive_formula_gets_a_warning():
    df = STUDY.assign(x=(STUDY["x"] > 0) * 1)
    df["d"] = df["d"].mask((df["a"] == 0) & (df["x"] == 1))
    with pytest.warns(DataConflictWarning, match="a = 0 and x = 1"):
        model(df).fit(method="ipw")


def test_a_negative_count_leaves_the_other_result_alone():
    df = pd.DataFrame(
        {
            "a": [0, 0, 0, 0, 1, 1],
            "d": [1, 0, 0, np.nan, 1, 0],
            "n": [5, 32, 1, 20, 30, 10],
            "p": [1, 1, 0.01, 0.01, 1, 1],
        }
    )
    with pytest.warns(diaglcm.WeakIdentificationWarning, match="below 0"):
        res = model(df, freq_weights="n", verification_probability="p").fit(method="spe")
    close(res.accuracy(["ppv", "npv"])["estimate"], [0.75, 1])


def test_a_test_with_one_result():
    res = PartialVerificationModel.from_counts((20, 5, 10), (0, 0, 0)).fit(method="ipw")
    close(res.params, [0.8, 1, 0])
    assert (res.conf_int()[0] < res.conf_int()[1]).all()


def test_reversed_coding_gets_a_warning():
    with pytest.warns(diaglcm.WeakIdentificationWarning, match="worse than chance"):
        PartialVerificationModel.from_counts((32, 231, 166), (54, 27, 140)).fit(method="ipw")


def test_a_comparison_warns_of_a_discordant_cell_that_nobody_stands_for():
    df = STUDY.assign(d=STUDY["d"].mask((STUDY["a"] == 0) & (STUDY["b"] == 1)))
    with ignoring(DataConflictWarning):
        res = model(df, "a + b").fit(method="ipw")
    with pytest.warns(diaglcm.WeakIdentificationWarning, match="Nobody was verified among"):
        res.compare_tests("a", "b")
