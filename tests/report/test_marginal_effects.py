"""Marginal effects, against statsmodels' and against derivatives taken by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import (
    build,
    close,
    cohort,
    expanded,
    herd_study,
    ignoring,
    plain_limits,
    plain_loglike,
)
from scipy import special
from statsmodels.tools.numdiff import approx_fprime

import diaglcm
from diaglcm import DataError, LatentClassModel, PrevalenceEstimator

PERFECT = {"sensitivity": 1, "specificity": 1}
DF = cohort().assign(
    age=lambda d: (45 + 10 * d["x"]).round(),
    urban=lambda d: d["site"] % 2,
    region=lambda d: np.array(["east", "north", "south"])[d["site"] % 3],
)


def perfect(right, df=DF, **options):
    return PrevalenceEstimator.from_formula(f"a ~ {right}", df, **PERFECT, **options)


def assert_same(ours, theirs):
    close(ours.margeff, theirs.margeff, 1e-9, 1e-6)
    close(ours.margeff_se, theirs.margeff_se, 1e-9, 1e-6)
    close(ours.conf_int(0.1), theirs.conf_int(0.1), 1e-7)
    pd.testing.assert_frame_equal(ours.summary_frame(), theirs.summary_frame(), atol=1e-6)


def assert_delta_method(res, effect):
    """``effect`` gives the last marginal effect from the params."""
    found = res.get_margeff()
    params = res.params.to_numpy()
    grad = approx_fprime(params, effect, centered=True)
    close(found.margeff[-1], effect(params), 0, 1e-6)
    close(found.margeff_se[-1], np.sqrt(grad @ res.cov_params().to_numpy() @ grad), 0, 1e-4)


def logistic_slope(params, x, weights=None):
    p = special.expit(params[0] + params[1] * np.asarray(x))
    return np.average(params[1] * p * (1 - p), weights=weights)


@pytest.mark.parametrize("at", ["overall", "mean"])
@pytest.mark.parametrize(
    ("right", "dummy"),
    [
        ("age + sex + urban", False),
        ("age + sex + urban", True),
        ("x + region", False),
        ("C(region, Treatment('north')) + age", False),
    ],
)
def test_a_perfect_test_gives_statsmodels_effects(right, dummy, at):
    theirs = smf.logit(f"a ~ {right}", DF).fit(disp=False).get_margeff(at, dummy=dummy)
    assert_same(perfect(right).fit().get_margeff(at, dummy=dummy), theirs)


@pytest.mark.parametrize("dummy", [False, True])
def test_an_array_is_taken_column_by_column(dummy):
    levels = pd.get_dummies(DF["region"], drop_first=True, dtype=float)
    exog = sm.add_constant(levels.assign(x=DF["x"], square=DF["x"] ** 2))
    theirs = sm.Logit(DF["a"], exog).fit(disp=False).get_margeff(dummy=dummy)
    assert_same(
        PrevalenceEstimator(DF["a"], exog, **PERFECT).fit().get_margeff(dummy=dummy), theirs
    )


def test_clusters_give_statsmodels_errors():
    options = {"cov_type": "cluster", "cov_kwds": {"groups": DF["site"]}}
    theirs = smf.logit("a ~ x + sex", DF).fit(disp=False, **options).get_margeff()
    ours = perfect("x + sex").fit(**options).get_margeff()
    close(ours.margeff_se, theirs.margeff_se, 0, 1e-6)
    close(ours.conf_int()[:, 1], theirs.margeff + 2.04523 * theirs.margeff_se)  # t on 29 df
    assert "P>|t|" in ours.summary().as_text()


def test_a_covariate_moves_in_all_its_terms():
    res = LatentClassModel.from_formula("a + b + c ~ age + I(age**2)", DF).fit()

    def slope(params, age=DF["age"]):
        p = special.expit(params[0] + params[1] * age + params[2] * age**2)
        return np.mean((params[1] + 2 * params[2] * age) * p * (1 - p))

    assert list(res.get_margeff().summary_frame().index) == ["age"]
    assert_delta_method(res, slope)
    close(res.get_margeff("mean").margeff, slope(res.params.to_numpy(), DF["age"].mean()), 1e-8)


@pytest.mark.parametrize("right", ["region * np.log(age)", "region + bs(age, df=4)"])
def test_against_differences_of_predictions(right):
    res = perfect(right).fit()
    found = res.get_margeff(dummy=True).summary_frame()["dy/dx"]
    east, south = (res.predict(DF.assign(region=name)).mean() for name in ("east", "south"))
    close(found["region[T.south]"], south - east)
    above, below = ((DF["age"] + h).clip(DF["age"].min(), DF["age"].max()) for h in (1e-3, -1e-3))
    rise = res.predict(DF.assign(age=above)) - res.predict(DF.assign(age=below))
    close(found["age"], (rise / (above - below)).mean())


def test_levels_cut_in_the_formula():
    found = perfect("pd.cut(age, [0, 40, 50, 99])").fit().get_margeff(dummy=True)
    shares = DF["a"].groupby(pd.cut(DF["age"], [0, 40, 50, 99]), observed=True).mean().to_numpy()
    close(found.margeff, shares[1:] - shares[0])


def test_weights():
    df = DF.assign(w=DF["site"] % 4)
    counted = perfect("age + sex", df, freq_weights="w").fit().get_margeff("mean", dummy=True)
    whole = smf.logit("a ~ age + sex", expanded(df, "w")).fit(disp=False)
    assert_same(counted, whole.get_margeff("mean", dummy=True))
    survey = perfect("x", df, sample_weights=df["w"] + 1).fit()
    assert_delta_method(survey, lambda params: logistic_slope(params, df["x"], df["w"] + 1))


def test_groups_are_averaged_over():
    df = herd_study(slope=0.6)
    z, weights = np.polynomial.hermite_e.hermegauss(60)

    def slope(params):
        intercept, beta, sd = params
        p = special.expit(intercept + beta * df["x"].to_numpy()[:, None] + sd * z)
        return beta * np.mean(p * (1 - p) @ weights) / weights.sum()

    assert_delta_method(perfect("x", df, groups="herd").fit(), slope)


def test_pools_give_the_effect_on_a_member():
    x = np.random.default_rng(0).normal(size=1500)
    pools = {"covariates": {"x": x}, "pool": np.arange(1500) // 5, "rng": 1}
    df = diaglcm.simulate(special.expit(x - 3), {"a": 1}, {"a": 1}, **pools)
    res = perfect("x", df, pool="pool").fit()
    assert_delta_method(res, lambda params: logistic_slope(params, x))


@pytest.mark.parametrize("kind", ["bootstrap", "bayes"])
def test_replicates_and_draws(kind):
    df = DF.assign(x=DF["x"].round())
    model = perfect("x", df)
    is_bayes = kind == "bayes"
    res = model.fit(method="bayes", rng=0) if is_bayes else model.fit().bootstrap(300, rng=0)
    draws = (res.draws if is_bayes else res.replicates).to_numpy()
    effects = np.array([logistic_slope(params, df["x"]) for params in draws])
    found = res.get_margeff()
    close(found.margeff, effects.mean() if is_bayes else logistic_slope(res.params.values, df["x"]))
    close(found.margeff_se, effects.std(ddof=1), 0, 1e-3)
    close(found.conf_int()[0], np.quantile(effects, [0.025, 0.975]), 0.1 * effects.std())
    assert ("P>|z|" in found.summary().as_text()) != is_bayes
    assert found.summary_frame()["Pr(>|z|)"].isna().all() == is_bayes


def test_imputation_agrees_with_the_likelihood():
    df = DF.assign(d=DF["disease"].where((DF["a"] == 1) | (DF["urban"] == 1)))
    model = build("partial", df)
    imputed, ml = model.fit(method="mi", rng=0).get_margeff(), model.fit().get_margeff()
    close(imputed.margeff, ml.margeff, 0.2 * ml.margeff_se[0])
    close(imputed.margeff_se, ml.margeff_se, 0, 0.1)


def test_the_profile_of_a_slope():
    res = perfect("x").fit()

    def loglike(params):
        return plain_loglike(DF[["a"]], special.expit(params[0] + params[1] * DF["x"]), 1, 1)

    box = [(-5, 5)] * 2
    want = plain_limits(loglike, lambda v: logistic_slope(v, DF["x"]), res.params.values, box)
    close(res.get_margeff().conf_int(method="profile")[0], want, 1e-5)


def test_a_difference_stays_in_its_range():
    df = pd.DataFrame({"a": [1] + [0] * 9 + [1] * 9 + [0], "urban": [0] * 10 + [1] * 10})
    found = perfect("urban", df).fit().get_margeff(dummy=True)
    ((lower, upper),) = found.conf_int()
    assert 0 < lower < 0.8 < upper < 1 < found.margeff[0] + 1.96 * found.margeff_se[0]


def test_saved_results():
    res = perfect("center(age) + sex").fit()
    close(pickle.loads(pickle.dumps(res)).get_margeff().margeff, res.get_margeff().margeff, 1e-10)
    res.remove_data()
    with pytest.raises(DataError, match="remove_data"):
        res.get_margeff()


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("1", {}, "needs a covariate"),
        ("x", {"at": "median"}, "at='median'"),
        ("x", {"method": "eyex"}, "method='eyex'"),
        ("x", {"count": True}, "count="),
        ("x", {"atexog": {1: 0}}, "atexog="),
        ("age + I(age > 50)", {}, "cannot change 'age' in both"),
        ("I(1.0 * (age > 50))", {}, "no slope in 'age'"),
        ("age + I(1.0 * (age > 50.5))", {}, "no slope in 'age'"),
        ("np.floor(x)", {"at": "mean"}, "no slope in 'x'"),
        ("np.sqrt(site)", {}, "no slope in 'site'"),
        ("I(1.0 * (sex == 'm'))", {}, "no slope in 'sex'"),
        ("I(x - x.mean())", {}, "depends on the other rows"),
    ],
)
def test_refusals(right, options, message):
    with pytest.raises(DataError, match=message):
        perfect(right).fit().get_margeff(**options)


def test_separation_is_refused():
    with ignoring(UserWarning):
        res = perfect("sex", DF.assign(a=DF["a"].where(DF["sex"] == "f", 0))).fit()
    with pytest.raises(DataError, match=r"separation in 'sex\[T.m\]'"):
        res.get_margeff()
