"""Dependent tests, covariates on accuracy, and the checks that call for them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import (
    ELISA,
    HIV,
    LIVER,
    close,
    cohort,
    ignoring,
    limits,
    plain_limits,
    text_of,
    three_models,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from statsmodels.tools.numdiff import approx_fprime

import diaglcm
from diaglcm import (
    Covariance,
    DataError,
    IdentificationError,
    LatentClassModel,
    RandomEffect,
    WeakIdentificationWarning,
)

STRUCTURES = {
    "independent": {},
    "known": {"sensitivity": {"a": 0.9, "b": (40, 50)}, "specificity": {"c": 1}},
    "pairs": {"dependence": [Covariance("a", "b"), Covariance("d", "c", healthy=0)]},
    "fixed": {"dependence": Covariance("a", "c", diseased=0.02, healthy=0.01)},
    "relative": {"dependence": Covariance("a", "c", diseased=0.4, healthy=0.7, relative=True)},
    "common": {"dependence": RandomEffect()},
    "some": {"dependence": RandomEffect("a", "b", "d", loadings="per_test", by_class=True)},
    "formulas": {"sensitivity": {"a": "~ x"}, "specificity": "~ sex"},
    "mixed": {"sensitivity": {"a": "~ x"}, "dependence": RandomEffect("b", "c")},
}


def generic_params(model, rng):
    ranges = {
        "covariance": (0.002, 0.012),
        "loading": (0.2, 2.0),
        "s": (0.65, 0.9),
        "": (-0.6, 0.6),
    }
    names = model.data.param_names
    kinds = ["" if ":" in name else next(k for k in ranges if name.startswith(k)) for name in names]
    return pd.Series([rng.uniform(*ranges[kind]) for kind in kinds], names)


@pytest.mark.parametrize("name", STRUCTURES)
def test_derivatives_match_numerical_ones(name):
    model = LatentClassModel.from_formula(
        "a + b + c + d ~ x", cohort(150, gaps=0.2), **STRUCTURES[name]
    )
    params = generic_params(model, np.random.default_rng(1)).to_numpy()
    close(
        model.score(params),
        approx_fprime(params, model.loglike, 1e-6, centered=True),
        1e-5,
        rtol=1e-6,
    )
    close(
        model.hessian(params),
        approx_fprime(params, model.score, 1e-6, centered=True),
        1e-4,
        rtol=1e-6,
    )


@given(name=st.sampled_from(list(STRUCTURES)), seed=st.integers(0, 10**6))
def test_pattern_probabilities_add_up_to_one(name, seed):
    patterns = pd.DataFrame(itertools.product((0, 1), repeat=4), columns=list("abcd"))
    df = pd.concat([patterns.assign(x=0.3, sex="f"), patterns.assign(x=-1, sex="m")])
    model = LatentClassModel.from_formula("a + b + c + d ~ x", df, **STRUCTURES[name])
    chances = np.exp(model.loglikeobs(generic_params(model, np.random.default_rng(seed))))
    close(chances.reshape(2, -1).sum(1), 1, 1e-9)


@pytest.mark.parametrize("name", ["pairs", "common", "some"])
def test_zero_dependence_is_independence(name):
    df = cohort(gaps=0.2)
    plain = LatentClassModel.from_formula("a + b + c + d ~ x", df).fit()
    model = LatentClassModel.from_formula("a + b + c + d ~ x", df, **STRUCTURES[name])
    close(
        model.loglike(plain.params.reindex(model.data.param_names, fill_value=0)), plain.llf, 1e-8
    )


@pytest.mark.parametrize("loading", [0.5, 3, 10])
def test_the_random_effect_against_adaptive_quadrature(loading):
    model = LatentClassModel([[1, 0, 1]], dependence=RandomEffect())
    se, sp = np.array([0.9, 0.7, 0.8]), np.array([0.95, 0.85, 0.6])

    def chance(positive):
        a = special.ndtri(positive) * np.hypot(1, loading)
        return integrate.quad(
            lambda u: (
                stats.norm.pdf(u) * special.ndtr(np.array([1, -1, 1]) * (a + loading * u)).prod()
            ),
            -9,
            9,
            points=-a / loading,
            epsabs=1e-14,
        )[0]

    close(
        model.loglike([0.3, *se, *sp, loading]),
        np.log(0.3 * chance(se) + 0.7 * chance(1 - sp)),
        1e-9,
    )


def test_dentistry_pairs(fit_counts):
    res = fit_counts("dentistry", dependence=Covariance("dentist2", "dentist5"))
    close([res.llf, *res.params[-2:]], [-7457.22682, 0.005668, 0.013059], 5e-6)
    res = fit_counts("dentistry", dependence=Covariance("dentist1", "dentist3"))
    close(res.llf, -7446.61188, 1e-5)
    assert res.boundary == ["covariance_healthy[dentist1,dentist3]"]
    lower, upper = res.conf_int().iloc[-1]
    assert lower == res.params.iloc[-1] == 0 < upper
    with pytest.warns(UserWarning, match="boundary"):
        statistic, _, df = res.compare_lr_test(fit_counts("dentistry"))
    close([statistic, df], [2 * (7465.3847 - 7446.61188), 2], 1e-3)


@pytest.mark.parametrize("name", ["common", "per_test"])
def test_dentistry_matches_randomlca(name, fit_counts, reference):
    want = reference["random_effect"]["fits"][name]
    res = fit_counts("dentistry", dependence=RandomEffect(loadings=name))
    close([res.llf, len(res.params)], [want["loglik"], want["npar"]], 1e-3)
    rates = [want["prevalence"], *want["marginal_sensitivity"], *want["marginal_specificity"]]
    close(res.params, [*rates, *want["loading_diseased"]][: want["npar"]], 2e-3)


@pytest.mark.slow
def test_dentistry_by_class_beats_randomlca(fit_counts):
    with pytest.warns(WeakIdentificationWarning, match="modes nearly tie"):
        res = fit_counts("dentistry", dependence=RandomEffect(by_class=True))
    assert res.llf >= -7421.6935 and res.boundary == ["sensitivity[dentist3]"]
    assert list(res.params.index[-2:]) == ["loading_diseased", "loading_healthy"]


def test_a_loading_that_runs_to_infinity_is_a_boundary():
    df = cohort(1500, tests="abcde").assign(b=lambda d: d["a"])
    with pytest.warns(WeakIdentificationWarning, match="runs to infinity"):
        res = LatentClassModel(df[list("abcde")], dependence=RandomEffect("a", "b")).fit()
    assert "loading" in res.boundary and res.conf_int().loc["loading", 1] == np.inf


def test_a_loading_of_zero_is_a_boundary():
    model = LatentClassModel(
        cohort(800, 2, slope=0)[list("abcd")], dependence=RandomEffect("a", "b")
    )
    res = model.fit()
    assert res.params["loading"] == 0 and res.boundary == ["loading"]
    want = plain_limits(
        model.loglike, lambda v: v[-1], np.r_[res.params[:-1], 0], [(0.05, 0.999)] * 9 + [(0, 5)]
    )
    close(res.conf_int().loc["loading"], want, 1e-4)


def test_profile_of_a_covariance_against_a_plain_one():
    df = cohort(1500, 1, dependence=Covariance("a", "b", diseased=0.04, healthy=0.05))
    model = LatentClassModel(df[list("abcd")], dependence=Covariance("a", "b", diseased=0.04))
    res = model.fit()
    bounds = [(0.2, 0.6), *[(0.6, 0.94)] * 2, *[(0.6, 0.99)] * 6, (0, 0.1)]
    close(
        res.conf_int().iloc[-1],
        plain_limits(model.loglike, lambda v: v[-1], res.params.to_numpy(), bounds),
        1e-5,
    )
    close(res.cov_params(), np.linalg.inv(-model.hessian(res.params)), 1e-10)


@pytest.mark.parametrize(
    ("truth", "dependence", "values"),
    [
        (Covariance("a", "b", diseased=0.06, healthy=0.08), Covariance("a", "b"), [0.06, 0.08]),
        (
            RandomEffect("a", "b", "c", loadings=(0.6, 1.2)),
            RandomEffect("a", "b", "c", by_class=True),
            [0.6, 1.2],
        ),
    ],
)
@pytest.mark.slow
def test_the_truth_is_recovered_where_independence_is_biased(truth, dependence, values):
    df = cohort(25_000, 7, tests="abcde", gaps=0.15, dependence=truth)
    want = np.array([-0.5, 0.8, *np.linspace(0.9, 0.7, 5), *np.linspace(0.8, 0.93, 5), *values])
    res = LatentClassModel.from_formula("a + b + c + d + e ~ x", df, dependence=dependence).fit()
    assert abs((res.params - want) / res.bse).max() < 3
    joined = getattr(truth, "pair", "abc")
    naive = LatentClassModel.from_formula("a + b + c + d + e ~ x", df).fit()
    assert abs((naive.params - want[:12]) / naive.bse).max() > 10
    check = naive.goodness_of_fit(nrep=20, rng=0, progress=False)
    assert (check.method, check.pvalue) == ("bootstrap", 1 / 21)
    assert res.goodness_of_fit(method="chi2").pvalue > 0.01
    assert naive.residual_correlations().loc[tuple(joined[:2]), "z"] > 4
    assert "Poor fit" in text_of(naive) and "Poor fit" not in text_of(res)


def test_accuracy_with_a_formula_is_averaged_over_the_diseased():
    rng = np.random.default_rng(0)
    x = rng.normal(size=8000)
    p, se = special.expit(x), special.expit(1 + x)
    df = diaglcm.simulate(p, {"a": se, "b": 0.8, "c": 0.85}, 0.9, covariates={"x": x}, rng=rng)
    res = LatentClassModel.from_formula("a + b + c ~ x", df, sensitivity={"a": "~ x"}).fit()
    assert (
        abs((res.params - 1) / res.bse)[["sensitivity[a]:Intercept", "sensitivity[a]:x"]].max() < 3
    )

    def average(v):
        return np.average(special.expit(v[2] + v[3] * x), weights=special.expit(v[0] + v[1] * x))

    grad = approx_fprime(res.params.to_numpy(), average, centered=True)
    row = res.accuracy(method="profile").iloc[0]
    close(row.iloc[:2], [average(res.params.to_numpy()), np.sqrt(grad @ res.cov_params() @ grad)])
    close(limits(row), limits(res.accuracy(method="logit").iloc[0]), 0.1 * row["se"])
    close(res.predict({"x": [0]}, "sensitivity", "a"), special.expit(res.params.iloc[2]))
    assert "sensitivity[a]:x" in res.wald_test_terms().table.index


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"dependence": [Covariance("a", "b"), Covariance("b", "c")]}, "disjoint"),
        ({"dependence": [Covariance("a", "b"), RandomEffect("c", "d")]}, "not supported"),
        ({"dependence": RandomEffect(), "sensitivity": {"a": "~ x"}}, "not supported"),
        ({"dependence": Covariance()}, "names no tests"),
        ({"dependence": Covariance("a", "z")}, "'z', not a test"),
        ({"dependence": RandomEffect("a")}, "two or more"),
        ({"dependence": "midpoint"}, "PartialVerificationModel"),
    ],
)
def test_unsupported_structures(options, words):
    with pytest.raises(DataError, match=words):
        LatentClassModel.from_formula("a + b + c + d ~ x", cohort(), **options)


@pytest.mark.parametrize("dependence", [Covariance("a", "b"), RandomEffect()])
def test_three_tests_cannot_identify_dependence(dependence):
    with pytest.raises(IdentificationError, match="simpler dependence"):
        LatentClassModel(cohort()[list("abc")], dependence=dependence).fit()


@pytest.mark.parametrize(("index", "df"), [(0, 20), (1, 6), (2, 6), (3, 112), (4, 50)])
def test_goodness_of_fit_matches_polca(index, df, reference, fit_counts):
    want = reference["latent_class"]["fits"][index]
    res = fit_counts(want["file"])
    check = res.goodness_of_fit(method="chi2")
    close([check.g2, check.chi2, check.df], [want["G2"], want["X2"], df], 1e-3)
    close(check.pvalue, stats.chi2.sf(check.g2, df), 0, rtol=1e-9)
    close(check.table[["observed", "expected"]].sum(), res.nobs)
    assert ("Poor fit" in text_of(res)) == (index in (0, 4))


def test_the_bootstrap_p_value_agrees_with_chi_squared_in_a_dense_table():
    res = LatentClassModel(cohort(2000, 3, slope=0)[list("abcd")]).fit()
    exact, simulated = (
        res.goodness_of_fit(),
        res.goodness_of_fit(method="bootstrap", rng=1, nrep=1000),
    )
    assert exact.method == "chi2"
    close(simulated.pvalue, exact.pvalue, 0.05)


def test_saturated_models_cannot_be_checked():
    verification = diaglcm.PartialVerificationModel.from_counts
    models = [
        verification(*LIVER),
        verification(*HIV, **ELISA),
        *three_models(cohort(gaps=0.1), "1").values(),
    ]
    for model in models:
        check = model.fit().goodness_of_fit()
        assert check.df == 0 and np.isnan(check.pvalue) and "cannot be checked" in str(check)


def test_goodness_of_fit_under_partial_verification_is_a_likelihood_ratio():
    model = three_models(right="sex")["partial"]
    df = pd.DataFrame({"a": model.endog[:, 0], "d": model.endog[:, 1], "m": model.exog[:, 1]})
    full = diaglcm.PartialVerificationModel.from_formula(
        "a ~ m", df, reference="d", sensitivity="~ m", specificity="~ m"
    )
    statistic, pvalue, difference = full.fit().compare_lr_test(model.fit())
    check = model.fit().goodness_of_fit(rng=0)
    close([check.g2, check.df], [statistic, difference])
    close(check.pvalue, pvalue, 0.08)


@pytest.mark.parametrize("name", ["latent", "partial", "prevalence"])
def test_goodness_of_fit_finds_a_missing_term(name):
    df = cohort(3000, 1, slope=2.0)
    df["bent"] = df["x"].where(df["x"] < 0.5, df["x"] - 4)
    right, wrong = (three_models(df, r)[name] for r in ("x", "bent"))
    with ignoring(WeakIdentificationWarning):
        pvalues = [
            m.fit().goodness_of_fit(nrep=60, rng=0, progress=False).pvalue for m in (right, wrong)
        ]
    assert pvalues[0] > 0.05 > pvalues[1]


@pytest.mark.slow
def test_residual_correlations_are_calibrated():
    tables = [
        LatentClassModel.from_formula("a + b + c + d ~ x", cohort(1000, seed, gaps=0.1))
        .fit()
        .residual_correlations()
        for seed in range(60)
    ]
    z = pd.concat(tables)["z"]
    close([z.mean(), z.std()], [0, 1], 0.15)
    close(tables[0]["observed"].iloc[0], cohort(1000, 0, gaps=0.1)[["a", "b"]].corr().iloc[0, 1])


def test_likelihood_ratio_needs_nested_fits_of_the_same_data():
    df = cohort()
    large, small = (three_models(df, right)["latent"].fit() for right in ("x + sex", "x"))
    statistic = 2 * (large.llf - small.llf)
    close(large.compare_lr_test(small), [statistic, stats.chi2.sf(statistic, 1), 1])
    with pytest.raises(DataError, match="not nested"):
        small.compare_lr_test(large)
    with pytest.raises(DataError, match="different data"):
        large.compare_lr_test(three_models(df[1:])["latent"].fit())


def test_the_interval_of_a_loading_can_reach_zero():
    df = cohort(400, 3, tests="abcde", slope=0, dependence=RandomEffect(loadings=0.3))
    independent = LatentClassModel(df[list("abcde")]).fit()
    res = LatentClassModel(df[list("abcde")], dependence=RandomEffect()).fit(n_starts=4)
    assert 0.01 < 2 * (res.llf - independent.llf) < 3.84
    assert res.conf_int().loc["loading", 0] == 0
