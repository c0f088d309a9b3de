"""A group with no positives is ordinary data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort, expanded, ignoring, limits, text_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from diaglcm import (
    LatentClassModel,
    PartialVerificationModel,
    PrevalenceEstimator,
    WeakIdentificationWarning,
)

pytestmark = pytest.mark.filterwarnings("ignore:Separation")

HERDS = pd.DataFrame({"herd": list("ABCDE"), "pos": [0, 12, 25, 6, 18], "n": 60})
KNOWN = {"sensitivity": 0.9, "specificity": 0.98}
CUT = stats.chi2.ppf(0.95, 1)
LOGITS = np.linspace(-45, 45, 18_001)


def herd_model(herds=HERDS, right="herd", **options):
    return PrevalenceEstimator.from_formula(f"pos ~ {right}", herds, trials="n", **KNOWN, **options)


def herd_loglike(herd, logit):
    apparent = 0.02 + 0.88 * special.expit(logit)
    return herd.pos * np.log(apparent) + (herd.n - herd.pos) * np.log1p(-apparent)


def deviance(herds, j, value):
    """Of the intercept, or of herd j against the first, by brute force over the first's logit."""
    first, other = herds.iloc[0], herds.iloc[j]
    best = herd_loglike(first, LOGITS).max()
    if j == 0:
        return 2 * (best - herd_loglike(first, value))
    best += herd_loglike(other, LOGITS).max()
    return 2 * (best - (herd_loglike(first, LOGITS) + herd_loglike(other, LOGITS + value)).max())


def animals():
    both = [HERDS.assign(pos=1, count=HERDS["pos"]), HERDS.assign(pos=0, count=60 - HERDS["pos"])]
    return expanded(pd.concat(both, ignore_index=True))


@pytest.fixture(scope="module")
def res():
    with pytest.warns(WeakIdentificationWarning, match="Separation: 'Intercept'"):
        return herd_model().fit()


def test_an_infinite_coefficient_is_a_boundary(res):
    assert res.boundary == list(res.params.index) and res.bse.isna().all()
    assert np.isfinite(res.params).all() and (res.params.abs() > 10).all()
    close(res.conf_int().iloc[:2], [[-np.inf, -3.314], [1.833, np.inf]], 5e-4)
    assert "Intercept -inf <0.001 -inf -3.3143 herd[T.B] inf <0.001 1.8334 inf" in text_of(res)


def test_p_values_are_the_likelihood_ratios(res):
    want = [stats.chi2.sf(deviance(HERDS, j, 0), 1) for j in range(5)]
    close(res.pvalues, want, 0, rtol=1e-3)
    close(res.t_test("herd[T.D] = 0").pvalue, want[3], 0, rtol=1e-3)
    statistic, pvalue, _ = res.compare_lr_test(herd_model(right="1").fit())
    close(res.wald_test_terms().table.loc["herd"], [statistic, pvalue, 4], 0, rtol=1e-6)
    close(pvalue, 2e-9, 3e-10)
    close(res.f_test("herd[T.B] = 0, herd[T.C] = 0").df_num, 2)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_type": "HC0"},
        {"method": "em", "cov_type": "sem"},
        {"method": "bfgs", "cov_type": "louis"},
    ],
    ids=str,
)
def test_finite_contrasts_keep_their_errors(options):
    res = herd_model().fit(**options)
    without = herd_model(HERDS[1:]).fit().t_test("herd[T.C] = 0")
    found = res.t_test("herd[T.C] - herd[T.B] = 0")
    close([found.effect[0], found.sd[0, 0]], [without.effect[0], without.sd[0, 0]], 1e-5)
    close(res.cov_params([[0, -1, 1, 0, 0]]), without.sd**2, 1e-5)
    assert np.isnan(res.cov_params([[0, 1, 0, 0, 0]])).all()
    close(res.t_test_pairwise("herd").result_frame.loc["C-B", "P>|z|"], without.pvalue, 1e-5)


def test_the_bootstrap_of_finite_coefficients():
    res = herd_model(right="C(herd, Treatment('C'))").fit()
    boot = res.bootstrap(1000, rng=0)
    assert boot.boundary == res.boundary == ["C(herd, Treatment('C'))[T.A]"]
    close(boot.bse, res.bse, 0, rtol=0.25)
    close(boot.conf_int().iloc[1], res.conf_int().iloc[1])
    close(boot.conf_int().iloc[2], boot.replicates.iloc[:, 2].quantile([0.025, 0.975]))
    assert boot.replicates.iloc[:, 3].min() < -10 and "ran to infinity" in text_of(boot)


def test_copies_and_weights_scale_the_likelihood_ratio(res):
    copies = pd.concat([animals().reset_index()] * 3)
    model = PrevalenceEstimator.from_formula("pos ~ herd", copies, **KNOWN)
    robust = model.fit(cov_type="cluster", cov_kwds={"groups": "index"})
    close(robust.conf_int(), res.conf_int(), 0.03)
    close(robust.wald_test_terms().table["statistic"], [71.518, 46.704], 0, rtol=0.02)

    uneven = pd.concat([animals().assign(w=1), animals().assign(w=9)])
    weighted = PrevalenceEstimator.from_formula("pos ~ herd", uneven, sample_weights="w", **KNOWN)
    effective = 2 / (41 / 25)  # twice the animals, over Kish's effect
    want = stats.chi2.sf(effective * deviance(HERDS, 3, 0), 1)
    close(weighted.fit().pvalues["herd[T.D]"], want, 0, rtol=1e-3)


def test_two_groups_without_positives_cannot_be_compared():
    res = herd_model(HERDS.assign(pos=[0, 0, 25, 60, 18])).fit()
    close(res.conf_int().loc["herd[T.B]"], [-np.inf, np.inf])
    close(res.pvalues["herd[T.B]"], 1, 1e-3)
    assert "herd[T.B] undetermined" in text_of(res)


def test_predictions_in_a_group_without_positives(res):
    band = res.get_prediction({"herd": ["A", "B"]}).summary_frame()
    close(limits(band)[0], [0, special.expit(-3.3143)], 1e-5)
    assert np.isnan(band["se"][0])
    close(band["se"][1], np.sqrt(0.2 * 0.8 / 60) / 0.88)


def test_it_is_all_saved(res):
    bare = pickle.loads(pickle.dumps(res))
    bare.remove_data()
    for other in (pickle.loads(pickle.dumps(res)), pickle.loads(pickle.dumps(bare))):
        assert other.boundary == res.boundary and other.pvalues.equals(res.pvalues)
        close(other.t_test("herd[T.C] = herd[T.B]").sd, res.t_test("herd[T.C] = herd[T.B]").sd, 0)


def test_a_rate_that_is_perfect_in_one_group():
    df = cohort(gaps=0.0)
    df.loc[(df["sex"] == "m") & (df["disease"] == 1), "a"] = 1
    res = PartialVerificationModel.from_formula(
        "a ~ 1", df, reference="disease", sensitivity="~ sex"
    ).fit()
    assert res.boundary == ["sensitivity[a]:sex[T.m]"]
    men = ((df["sex"] == "m") & (df["disease"] == 1)).sum()
    band = res.get_prediction({"sex": ["m"]}, "sensitivity").summary_frame()
    close(limits(band), [[np.exp(-CUT / 2 / men), 1]], 1e-5)


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_profiles_of_any_herds_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.choice([3, 10, 60, 300], 4)
    positive = rng.binomial(sizes, 0.02 + 0.88 * rng.choice([0, 0, 0.02, 0.1, 0.4, 1], 4))
    herds = pd.DataFrame({"herd": list("ABCD"), "pos": positive, "n": sizes})
    with ignoring(UserWarning):
        res = herd_model(herds).fit()
    close(res.llf, sum(herd_loglike(herd, LOGITS).max() for herd in herds.itertuples()), 1e-3)
    for j, (lower, upper) in enumerate(res.conf_int(method="profile").to_numpy()):
        for limit in (lower, upper):
            if np.isinf(limit):
                assert deviance(herds, j, 30 * np.sign(limit)) < CUT
            else:
                close(deviance(herds, j, limit), CUT, 0.02)


@pytest.mark.slow
def test_the_buffalo_herds(study):
    table = study("buffalo")
    for baseline in (1, 4, 12, 49):
        formula = f"a + b + c ~ C(herd, Treatment({baseline}))"
        res = LatentClassModel.from_formula(formula, table, freq_weights="n").fit()
        assert res.converged
        close([res.llf, res.params["sensitivity[a]"]], [-157.5434, 0.7090], 1e-4)
    close(res.model.fit(res.params).llf, res.llf)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_many_small_herds_reach_the_maximum_of_plain_em(seed):
    rng = np.random.default_rng(seed)
    herd = np.repeat(np.arange(25), 10)
    diseased = rng.random(250) < (rng.beta(1, 3, 25) * (rng.random(25) < 0.6))[herd]
    y = rng.random((250, 3)) < np.where(diseased[:, None], [0.7, 0.3, 0.5], 0.005)
    p, se, sp = np.full(25, 0.3), np.full(3, 0.6), np.full(3, 0.95)
    for _ in range(3000):
        ill = p[herd] * np.where(y, se, 1 - se).prod(axis=1)
        well = (1 - p[herd]) * np.where(y, 1 - sp, sp).prod(axis=1)
        t = ill / (ill + well)
        p, se, sp = np.bincount(herd, t) / 10, t @ y / t.sum(), (1 - t) @ ~y / (1 - t).sum()
    df = pd.DataFrame(y, columns=list("abc")).assign(herd=herd)
    with ignoring(WeakIdentificationWarning):
        fits = [
            LatentClassModel.from_formula(f"a + b + c ~ C(herd, {coding})", df).fit()
            for coding in ("Treatment(0)", "Treatment(17)", "Sum")
        ]
    close([fit.llf for fit in fits], fits[0].llf, 1e-5)
    assert fits[0].llf > np.log(ill + well).sum() - 1e-5


def cut_by_a_covariate():
    x = np.random.default_rng(0).normal(size=300)
    df = pd.DataFrame({"x": x, "pos": x > 0.5})
    return df, PrevalenceEstimator.from_formula("pos ~ x", df, sensitivity=1, specificity=1)


def test_a_slope_that_separates_everyone_has_a_finite_lower_limit():
    df, model = cut_by_a_covariate()
    sign = np.where(df["pos"], 1, -1)
    lower, upper = model.fit().conf_int().loc["x"]
    cuts = np.linspace(0.4, 0.6, 2001)[:, None]
    deviances = 2 * np.logaddexp(0, -sign * lower * (df["x"].to_numpy() - cuts)).sum(axis=1)
    assert upper == np.inf
    close(deviances.min(), CUT, 2e-3)


def test_an_average_of_fitted_zeros_and_ones_varies_with_who_was_drawn():
    df, model = cut_by_a_covariate()
    res = model.fit(cov_type="HC0")
    p = df["pos"].mean()
    se = np.sqrt(p * (1 - p) / len(df))
    expected = special.expit(special.logit(p) + np.array([-1, 1]) * 1.959964 * se / (p * (1 - p)))
    close(res.prevalence()["se"], se)
    close(limits(res.prevalence()), expected)
    resampled = res.bootstrap(200, rng=0, progress=False).prevalence()
    close(resampled["se"], se, rtol=0.2)
    close(limits(resampled), expected)


def test_another_herd_at_infinity_does_not_swamp_the_bootstrap():
    res = herd_model(HERDS.assign(pos=[1, 12, 25, 4, 18]), "0 + herd").fit()
    resampled = res.bootstrap(600, rng=1, progress=False)
    close(resampled.bse["herd[D]"], res.bse["herd[D]"], rtol=0.2)
