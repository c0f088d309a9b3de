"""Verification that depends on disease, against reference values and closed forms."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import LIVER, close, ignoring, limits, text_of, two_phase
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import special

from diaglcm import (
    DataError,
    IdentificationError,
    Normal,
    PartialVerificationModel,
    WeakIdentificationWarning,
)

STUDY = two_phase(1000)
COVARIATES = "male + dipyridamole + age60"


def model(effect, df=STUDY, formula="a ~ x", **options):
    options = {"verification": "~ a + x"} | options
    return PartialVerificationModel.from_formula(
        formula, df, reference="d", disease_effect=effect, **options
    )


def closed_form(table, effect):
    """The odds of disease among the unverified are those among the verified, times exp(-effect)."""
    diseased, healthy, unverified = np.transpose(table)
    share = diseased / (diseased + healthy * np.exp(effect))
    diseased = diseased + share * unverified
    healthy = healthy + (1 - share) * unverified
    return [diseased[0] / diseased.sum(), healthy[1] / healthy.sum()]


@pytest.fixture(scope="module")
def cases(data_folder):
    listed = json.loads((data_folder / "reference_verification.json").read_text())["cases"]
    return {case["id"]: case["values"] for case in listed}


@pytest.fixture(scope="module")
def cad(study):
    df = study("cad_pvb")

    def build(name, effect):
        if name == "cad_fixed_delta_no_covariates":
            return PartialVerificationModel.from_formula(
                "test ~ 1", df, reference="disease", disease_effect=effect
            )
        rates = f"~ {COVARIATES}" if name.endswith("separate") else None
        return PartialVerificationModel.from_formula(
            f"test ~ {COVARIATES}",
            df,
            reference="disease",
            verification=f"~ test + {COVARIATES}",
            sensitivity=rates,
            specificity=rates,
            disease_effect=effect,
        )

    return build


def check(res, values):
    close(res.llf, values["llf"], 1e-5)
    found = pd.concat(
        [
            res.accuracy(method="wald").loc["test"],
            res.prevalence(method="wald").to_frame("prevalence").T,
        ]
    )
    close(found[["estimate", "se"]], [values[row] for row in found.index], 1e-6, rtol=1e-5)


@pytest.mark.parametrize(
    "name",
    ["cad_nonignorable_constant", "cad_nonignorable_separate", "cad_fixed_delta_no_covariates"],
)
def test_fixed_effects_match_the_reference(cases, cad, name):
    by_effect = cases[name].get("fixed_delta", cases[name])
    curve = cad(name, None).fit().verification_curve(list(map(float, by_effect)), method="wald")
    for effect, values in by_effect.items():
        check(cad(name, float(effect)).fit(), values)
        close(curve.loc[(float(effect), "test", "npv"), ["estimate", "se"]], values["npv"], 1e-5)


@pytest.mark.parametrize("name", ["cad_nonignorable_constant", "cad_nonignorable_separate"])
def test_estimated_effects_match_the_reference(cases, cad, name):
    values = cases[name]["free"]
    with pytest.warns(WeakIdentificationWarning, match="only the form of the formulas"):
        res = cad(name, "estimate").fit()
    check(res, values)
    for ours, theirs in {
        "disease_effect": "delta",
        "verification:test": "verification:test",
    }.items():
        close([res.params[ours], res.bse[ours]], values["params"][theirs], 1e-5)
    statistic, _, df = res.compare_lr_test(cad(name, 0).fit())
    close([statistic, df], [values["lr_statistic_delta_0"], 1], 1e-5)
    if "delta_profile_crossings" in values:
        close(res.conf_int().loc["disease_effect"], values["delta_profile_crossings"], 1e-3)


@given(
    effect=st.floats(-8, 8),
    table=st.sampled_from([LIVER, ((30, 10, 0), (4, 20, 200)), ((25, 9, 3), (0, 20, 200))]),
)
def test_one_table_has_a_closed_form(effect, table):
    with ignoring(WeakIdentificationWarning):  # a large effect leaves the test worse than chance
        res = PartialVerificationModel.from_counts(*table, disease_effect=effect).fit()
    close(res.params.iloc[1:3], closed_form(table, effect), 1e-5)


def test_large_effects_reach_the_bounds():
    res = PartialVerificationModel.from_counts(*LIVER).fit()
    curve = res.verification_curve([-20, 20], measures="sensitivity")
    close(curve["estimate"], [closed_form(LIVER, effect)[0] for effect in (-20, 20)], 1e-6)
    assert (curve["ci_lower"] < curve["ci_upper"]).all()


def test_no_effect_adds_a_logistic_regression():
    res, plain = model(0).fit(), model(None).fit()
    logit = smf.logit("v ~ a + x", STUDY.assign(v=STUDY["d"].notna() * 1)).fit(disp=False)
    assert list(res.params.index[-3:]) == [f"verification:{term}" for term in logit.params.index]
    close(res.llf, plain.llf + logit.llf)
    close([res.params, res.bse], np.hstack([[plain.params, plain.bse], [logit.params, logit.bse]]))
    close(limits(res.accuracy(method="profile")), limits(plain.accuracy(method="profile")), 1e-4)
    with pytest.raises(DataError, match="Only one of the two fits has disease_effect"):
        res.compare_lr_test(plain)


def test_the_likelihood_and_the_posterior_are_the_plain_ones():
    res = model(-1.5).fit()
    b0, b1, se, sp, g0, g1, g2 = res.params
    a, x, d = STUDY["a"], STUDY["x"], STUDY["d"]
    p, logit = special.expit(b0 + b1 * x), g0 + g1 * a + g2 * x
    sign = np.where(d.isna(), -1, 1)
    by_results = np.array([p * np.where(a, se, 1 - se), (1 - p) * np.where(a, 1 - sp, sp)])
    joint = by_results * [d != 0, d != 1] * special.expit(sign * np.array([logit - 1.5, logit]))
    close(res.llf, np.log(joint.sum(axis=0)).sum())
    close(res.predict(which="posterior"), joint[0] / joint.sum(axis=0))
    new = res.predict(STUDY[["a", "x"]], which="posterior")
    close(new, by_results[0] / by_results.sum(axis=0))


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "a ~ 1", "verification": None},
        {"formula": "a ~ z", "verification": "~ a * z", "sensitivity": "~ z", "specificity": "~ z"},
    ],
)
def test_an_effect_that_nothing_identifies_is_refused(options):
    with pytest.raises(IdentificationError, match="disease_effect cannot be estimated"):
        model("estimate", STUDY.assign(z=STUDY["x"] > 0), **options).fit()


def test_a_prior_takes_the_place_of_identification():
    built = PartialVerificationModel.from_counts(*LIVER, disease_effect="estimate")
    res = built.fit(method="bayes", prior={"disease_effect": Normal(1, 0.3)}, rng=0)
    effects = np.random.default_rng(0).normal(1, 0.3, 2000)
    expected = np.mean([closed_form(LIVER, effect) for effect in effects], axis=0)
    close(res.params.iloc[1:3], expected, 0.008)
    close([res.params["disease_effect"], res.bse["disease_effect"]], [1, 0.3], 0.03)
    assert "disease_effect" in text_of(res)


@pytest.mark.parametrize("method", ["em", "bfgs"])
def test_other_routes_reach_the_maximum(method):
    close(model(1).fit(method=method).params, model(1).fit().params, 1e-3)


def test_the_sandwich_and_the_bootstrap_agree():
    clustered = model(1).fit(cov_type="cluster", cov_kwds={"groups": "site"})
    close(clustered.bootstrap(300, rng=0).bse, clustered.bse, 0, rtol=0.15)
    plain = model(None).fit(cov_type="cluster", cov_kwds={"groups": "site"})
    close(plain.verification_curve([1]).iloc[:, :4], clustered.accuracy().iloc[:, :4])


def test_graded_tests_have_the_closed_form():
    res = model(2, formula="grade ~ 1", verification=None, categories={"grade": [0, 1, 2]}).fit()
    diseased, healthy, unverified = pd.crosstab(STUDY["d"].fillna(-1), STUDY["grade"]).to_numpy()[
        ::-1
    ]
    total = diseased + unverified * diseased / (diseased + healthy * np.exp(2))
    close(res.params["sensitivity[grade>=2]"], total[2] / total.sum())


def test_a_comparison_says_that_it_rests_on_the_model():
    res = model(1, formula="a + b ~ x").fit()
    with pytest.warns(WeakIdentificationWarning, match="rests on the independence"):
        table = res.compare_tests("a", "b")
    close(table["estimate"].iloc[0], res.params["sensitivity[a]"] - res.params["sensitivity[b]"])


def test_fixed_effects_that_differ_are_not_nested():
    with pytest.raises(DataError, match="fixed at 1"):
        model(1).fit().compare_lr_test(model(0, formula="a ~ 1", verification="~ a").fit())
    _, _, df = model(1).fit().compare_lr_test(model(1, verification="~ a").fit())
    assert df == 1


@pytest.mark.parametrize("effect", [None, -1, "estimate"])
def test_saved_results_open_whole(effect):
    with ignoring(WeakIdentificationWarning):
        res = model(effect).fit()
    loaded = pickle.loads(pickle.dumps(res))
    assert text_of(loaded) == text_of(res)
    assert loaded.verification_curve([0.5]).equals(res.verification_curve([0.5]))
    loaded.remove_data()
    close(loaded.predict({"x": [0.0]}), res.predict({"x": [0.0]}), 0)


def test_the_plot_draws_the_curve():
    res = PartialVerificationModel.from_counts(*LIVER).fit()
    (axis,) = res.plot_verification([2, -2, 0]).axes
    _, sensitivity, specificity = axis.lines
    expected = np.transpose([closed_form(LIVER, effect) for effect in (-2, 0, 2)])
    close([sensitivity.get_ydata(), specificity.get_ydata()], expected)
    pyplot.close("all")


@pytest.mark.parametrize("effect", [np.inf, np.nan, True, "free", [1, 2], 50])
def test_an_effect_is_a_number_or_estimated(effect):
    with pytest.raises(DataError, match="disease_effect holds"):
        model(effect)
