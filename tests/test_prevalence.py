import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import close, cohort, expanded, ignoring, limits, text_of
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from diaglcm import (
    DataConflictWarning,
    DataError,
    PrevalenceEstimator,
    WeakIdentificationWarning,
    prevalence_sample_size,
    probability_of_zero_estimate,
)


def fit(x, n, se, sp, **options):
    with ignoring(DataConflictWarning):
        return PrevalenceEstimator.from_counts(x, n, sensitivity=se, specificity=sp).fit(**options)


def estimate(*args, **options):
    return fit(*args, **options).params["prevalence"]


@pytest.mark.parametrize(
    ("case", "want"),
    [
        ((16, 100, 0.9, 0.8), (0.027602, 0.032835, 0.018135, 0.073493)),
        ((704, 483619, 0.993, 0.9982), (1.0288e-5, 1.0401e-5, 5.257e-6, 2.0427e-5)),
        ((279, 773, 0.55, 0.63), (0.055121, 0.062026, 0.036239, 0.146785)),
        ((8, 96, 0.89, 0.74), (0.012503, 0.016916, 0.008655, 0.033480)),
    ],
)
def test_rahme_and_josephs_examples(case, want):
    x, n, se, sp = case
    options = [{"method": "amle"}, {"method": "bayes"}, {"method": "bayes", "prior": "jeffreys"}]
    found = [estimate(*case, **o) for o in options]
    close([*found, fit(*case).conf_int().iloc[0, 1]], want, 0, rtol=1e-4)
    close([1 - estimate(n - x, n, sp, se, **o) for o in options], found, 1e-10)
    assert fit(*case).params.iloc[0] == 0 and fit(*case).boundary == ["prevalence"]


def test_the_threshold_is_on_the_adjusted_side():
    close([estimate(x, 100, 0.9, 0.8, method="amle") for x in (20, 21)], [0.0436, 0.0143], 5e-5)
    assert estimate(20, 100, 0.9, 0.8) == 0


def test_the_papers_interval():
    close(fit(16, 100, 0.9, 0.8).conf_int(method="wald"), [[0, 0.054855]])
    with pytest.warns(DataConflictWarning, match="empty"):
        assert fit(8, 96, 0.89, 0.74).conf_int(method="wald").isna().all(axis=None)


def test_conflict_warns_and_the_summary_explains():
    with pytest.warns(DataConflictWarning, match="specificity of 0.74") as caught:
        res = PrevalenceEstimator.from_counts(8, 96, sensitivity=0.89, specificity=0.74).fit()
    assert caught[0].filename == __file__
    for phrase in ("Apparent (8 of 96) 0.0833", "Adjusted MLE 0.0125", "MLE is 0 because 8.33%"):
        assert phrase in text_of(res)


def test_epir(reference):
    for case in reference["prevalence_known_accuracy"]["cases"]:
        res = fit(case["x"], case["n"], case["se"], case["sp"])
        # epiR finds Blaker's limits by steps of 1e-4, and Sterne's by bisection to about 1e-5;
        # test_sternes_limit_solves_its_equation shows that ours is the root.
        steps = {"blaker": 1e-4 / (case["se"] + case["sp"] - 1), "sterne": 1e-5}
        for method in ("wilson", "exact", "blaker", "sterne"):
            row = res.prevalence(method=method)
            close(
                row[["estimate", "ci_lower", "ci_upper"]],
                np.clip(case[method], 0, 1),
                steps.get(method, 1e-9),
            )


def test_sternes_limit_solves_its_equation():
    rate = fit(3, 10, 1, 1).conf_int(method="sterne").iloc[0, 1]
    mass = stats.binom.pmf(np.arange(11), 10, rate)
    close(mass[mass <= mass[3]].sum(), 0.05, 1e-12)


def test_asht(reference):
    for c in reference["lang_reiczigel"]["cases"]:
        res = fit(
            c["positive"],
            c["tested"],
            (c["sens_correct"], c["sens_n"]),
            (c["spec_correct"], c["spec_n"]),
        )
        row = res.prevalence(method="lang-reiczigel")
        close(
            row[["estimate", "ci_lower", "ci_upper"]], [c["estimate"], c["lower"], c["upper"]], 1e-8
        )


@pytest.mark.parametrize("method", ["blaker", "sterne"])
@pytest.mark.parametrize("n", [1, 9, 42])
def test_blaker_and_sterne_span_every_accepted_rate(method, n):
    rates, k = np.linspace(0, 1, 20_001)[1:-1, None], np.arange(n + 1)
    mass = stats.binom.pmf(k, n, rates)
    order = (
        mass if method == "sterne" else np.minimum(mass.cumsum(1), mass[:, ::-1].cumsum(1)[:, ::-1])
    )
    for x in k:
        accepted = rates[(mass * (order <= order[:, [x]] * (1 + 1e-9))).sum(1) > 0.05]
        close(fit(x, n, 1, 1).conf_int(method=method), [[accepted.min(), accepted.max()]], 5.1e-5)


def test_santa_clara():
    small, large = fit(50, 3330, (103, 122), (399, 401)), fit(50, 3330, (130, 157), (3308, 3324))
    columns = ["estimate", "ci_lower", "ci_upper"]
    close(small.prevalence()[columns], [0.011948, 0, 0.019947])
    close(large.prevalence()[columns], [0.012392, 0.006768, 0.018572])
    assert small.bse.iloc[0] > 1.5 * fit(50, 3330, 103 / 122, 399 / 401).bse.iloc[0]
    with pytest.raises(DataError, match="lang-reiczigel"):
        small.conf_int(method="wilson")


@pytest.mark.parametrize("prior", [(1, 1), (0.5, 0.5), (0.05, 3), (40, 2)])
@pytest.mark.parametrize(("x", "n"), [(0, 1), (7, 40), (3, 500_000), (10**7, 10**8)])
def test_posterior_of_a_perfect_test_is_beta(prior, x, n):
    row = fit(x, n, 1, 1, method="bayes", prior=prior).prevalence()
    beta = stats.beta(float(x + prior[0]), float(n - x + prior[1]))
    close(row.iloc[:2], [beta.mean(), beta.std()], 0, rtol=1e-6)
    close(row.iloc[2:4], beta.ppf([0.025, 0.975]), 1e-4 * beta.std())


@pytest.mark.parametrize(
    "case",
    [
        (50, 3330, (103, 122), (399, 401)),
        (8, 960, (89, 100), (170, 200)),
        (30, 100, (9, 10), (20, 20)),
    ],
)
@pytest.mark.slow
def test_posterior_with_validation_against_a_grid(case):
    """With a uniform prior the prevalence integrates out as a beta distribution function."""
    x, n, (c1, m1), (c0, m0) = case
    grid = (np.arange(1500) + 0.5) / 1500
    se, sp = grid[::3, None] + 1 / 1500, 1 - grid**2
    prior = (
        se**c1 * (1 - se) ** (m1 - c1) * sp**c0 * (1 - sp) ** (m0 - c0) * grid * (se + sp > 1.001)
    )

    def mass_below(p):
        tail = [
            special.betaincc(x + 1, n - x + 1, a) for a in (1 - sp, p * se + (1 - p) * (1 - sp))
        ]
        return (prior * (tail[0] - tail[1]) / np.maximum(se + sp - 1, 1e-3)).sum()

    row = fit(*case, method="bayes").prevalence()
    close([mass_below(p) / mass_below(1) for p in limits(row)], [0.025, 0.975], 5e-4)


@pytest.mark.parametrize("method", ["em", "bfgs"])
@pytest.mark.parametrize("x", [10, 45, 99])
def test_closed_form_matches_the_general_solver(method, x):
    close(estimate(x, 100, 0.9, 0.8, method=method), np.clip((x / 100 - 0.2) / 0.7, 0, 1), 1e-9)


@pytest.fixture(scope="module")
def enumerated():
    """Every outcome of n = 100, for the accuracies of the paper's Tables 4 and 5."""

    def outcomes(se, sp):
        fits = [fit(x, 100, se, sp) for x in range(50)]  # more have a chance below 1e-7
        with ignoring(DataConflictWarning):
            return [np.vstack([f.conf_int(method=m) for f in fits]) for m in ("wald", "auto")]

    return {key: outcomes(*key) for key in [(0.9, 0.8), (0.7, 0.8), (0.8, 0.9), (0.7, 0.9)]}


@pytest.mark.slow
def test_table_5_by_enumeration(enumerated):
    coverage = np.array(
        [
            [
                stats.binom.pmf(np.arange(50), 100, p * se + (1 - p) * (1 - sp))
                @ ((i[:, 0] <= p) & (p <= i[:, 1]))
                for i in both
            ]
            for (se, sp), both in enumerated.items()
            for p in (0.01, 0.02, 0.03, 0.04, 0.05)
        ]
    )
    close([coverage.min(0), coverage.max(0)], [[0.940, 0.961], [0.976, 0.983]], 6e-4)


def test_table_4_by_enumeration():
    both = np.array(
        [[estimate(x, 100, 0.9, 0.8, method=m) for m in ("ml", "amle")] for x in range(60)]
    )
    for p, want in ((0.05, [0.0515, 0.0459]), (0.02, [0.0442, 0.0435])):
        close(
            np.sqrt(stats.binom.pmf(np.arange(60), 100, 0.2 + 0.7 * p) @ (both - p) ** 2),
            want,
            5e-5,
        )


def test_table_1():
    accuracy = {"sensitivity": 0.9, "specificity": 0.8}
    p, n = [0.05, 0.04, 0.03, 0.02, 0.01, 0.01, 0.005], [100] * 5 + [500] * 2
    want = [0.205, 0.252, 0.306, 0.366, 0.431, 0.350, 0.423]
    close(probability_of_zero_estimate(p, n, **accuracy, exact=False), want, 1e-3)
    close(
        probability_of_zero_estimate(0.05, 100, **accuracy), stats.binom.cdf(20, 100, 0.235), 1e-12
    )
    close(probability_of_zero_estimate(0.05, 30, sensitivity=1, specificity=1), 0.95**30, 1e-12)


def test_sample_size():
    assert prevalence_sample_size(0.02, 0.01) == 753
    assert prevalence_sample_size(0.15, 0.05, sensitivity=0.9, specificity=0.95) == 311
    assert prevalence_sample_size([[0.1], [0.2]], [0.01, 0.02, 0.03]).shape == (2, 3)
    for bad in ({"prevalence": 15}, {"precision": 0}, {"sensitivity": 0.4, "specificity": 0.5}):
        with pytest.raises(DataError):
            prevalence_sample_size(**{"prevalence": 0.1, "precision": 0.01} | bad)


def test_regression_on_real_surveys(study):
    res = PrevalenceEstimator.from_formula(
        "kato_katz ~ age", study("mbita_schisto"), sensitivity=0.6, specificity=0.95
    ).fit()
    close([*res.params, res.llf, res.nobs], [-2.325678, 0.511316, -1891.06643, 3426], 1e-5)
    assert "Dropped: 237 rows with no test result" in text_of(res)
    survey = study("belgium_serosurvey").query("collection_round == 2")
    model = PrevalenceEstimator.from_formula(
        "positive ~ sex + province",
        survey,
        trials="tested",
        sensitivity=(154, 181),
        specificity=(322, 326),
    )
    res = model.fit()
    close(res.llf, -828.61793, 1e-5)
    close(res.prevalence(study("belgium_population"), "count")["estimate"], 0.056713)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
def test_a_perfect_test_gives_logistic_regression(cov_type):
    df = cohort()
    options = {"cov_type": cov_type} | (
        {"cov_kwds": {"groups": df["site"]}} if cov_type == "cluster" else {}
    )
    want = smf.logit("a ~ x * sex", df).fit(disp=0, **options)
    res = PrevalenceEstimator.from_formula("a ~ x * sex", df, sensitivity=1, specificity=1).fit(
        **options
    )
    assert list(res.params.index) == list(want.params.index)
    close(
        [*res.params, res.llf, res.aic, res.bic], [*want.params, want.llf, want.aic, want.bic], 1e-8
    )
    close(res.cov_params(), want.cov_params(), 1e-9)
    close(res.conf_int(), want.conf_int(), 1e-8)


def test_trials_equal_subjects():
    df = cohort()
    table = df.groupby(["sex", "site"])["a"].agg(["sum", "size"]).reset_index()
    accuracy, cluster = (
        {"sensitivity": (90, 100), "specificity": 0.8},
        {"cov_type": "cluster", "cov_kwds": {"groups": "site"}},
    )
    rows = PrevalenceEstimator.from_formula("a ~ sex", df, **accuracy).fit(**cluster)
    counts = PrevalenceEstimator.from_formula("sum ~ sex", table, trials="size", **accuracy).fit(
        **cluster
    )
    close(
        [*counts.params, *counts.bse, counts.llf, counts.nobs],
        [*rows.params, *rows.bse, rows.llf, rows.nobs],
    )
    assert len(counts.predict()) == len(table)


def weighted(df, scale=1.0, **accuracy):
    accuracy = accuracy or {"sensitivity": 0.9, "specificity": 0.8}
    return PrevalenceEstimator.from_formula(
        "a ~ 1", df, sample_weights=df["w"] * scale, **accuracy
    ).fit()


def test_survey_weights_give_the_hajek_estimate_and_its_linearised_error():
    df = cohort().assign(w=lambda d: np.exp(d["x"]))
    share = df["w"] / df["w"].sum()
    apparent = share @ df["a"]
    row = weighted(df).prevalence()
    close(
        row.iloc[:2], [(apparent - 0.2) / 0.7, np.sqrt(share**2 @ (df["a"] - apparent) ** 2) / 0.7]
    )
    assert row["method"] == "logit"
    validated = {"sensitivity": (45, 50), "specificity": (80, 100)}
    assert text_of(weighted(df, 1e4, **validated)) == text_of(weighted(df, 1e-3, **validated))
    p = row["estimate"]
    extra = (p**2 * 0.09 / 50 + (1 - p) ** 2 * 0.16 / 100) / 0.49
    close(weighted(df, **validated).bse.iloc[0], np.sqrt(row["se"] ** 2 + extra))


def test_weights_widen_an_interval_on_the_boundary():
    df = pd.DataFrame({"a": 0, "w": np.tile([1.0, 9.0], 100)})
    row = weighted(df, sensitivity=1, specificity=1).prevalence()
    kish = df["w"].sum() ** 2 / (df["w"] ** 2).sum()
    close(limits(row), [0, 1 - np.exp(-stats.chi2.ppf(0.95, 1) / 2 / kish)])
    assert row["method"] == "scaled profile"


def test_a_perfect_validation_sample_still_adds_uncertainty_to_a_weighted_interval():
    df = cohort().assign(w=1.0)
    lower = [
        weighted(df, sensitivity=1, specificity=sp).prevalence()["ci_lower"] for sp in (1, (10, 10))
    ]
    assert lower[1] < lower[0] - 0.05


def test_standardisation():
    table = pd.DataFrame({"a": [1, 0, 1, 0, 0], "g": list("uuvvw"), "count": [30, 70, 10, 90, 50]})
    model = PrevalenceEstimator.from_formula("a ~ g", expanded(table), sensitivity=1, specificity=1)
    with ignoring(WeakIdentificationWarning):
        res = model.fit()
    row = res.prevalence({"g": ["u", "v"], "n": [1, 3]}, "n")
    close(row.iloc[:2], [0.15, np.sqrt(0.21 / 1600 + 0.09 * 9 / 1600)])
    # Nobody in w is positive, but its prevalence is not known to be 0.
    assert res.prevalence({"g": ["u", "w"]}, [1, 99])["ci_upper"] > 0.037
    with pytest.raises(DataError, match="lacks"):
        res.prevalence({"g": ["u", None]})
    with pytest.raises(DataError, match="level 'z'"):
        res.prevalence({"g": ["z"]})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((5, 10, 0.5, 0.5), "no better than chance"),
        ((5, 10, (4, 10), (5, 10)), "no better than chance"),
        ((5, 10, 90, 0.9), "write 0.9"),
        ((11, 10, 0.9, 0.9), "positive is 11"),
        ((0, 0, 0.9, 0.9), "tested is 0"),
        ((0.5, 10, 0.9, 0.9), "whole numbers"),
        ((5, 10, (0.85, 0.95), 0.9), "validation counts"),
        ((5, 10, (12, 10), 0.9), "validation counts"),
        ((5, 10, None, 0.9), "sensitivity is None"),
        ((5, 10, 0.9, "~ age"), "specificity is '~ age'"),
        ((5, 10, np.nan, 0.9), "sensitivity is nan"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(DataError, match=words):
        fit(*arguments)


def test_methods_that_need_a_plain_count():
    df = cohort().assign(w=2.0)
    with pytest.raises(DataError, match="no covariates"):
        three = PrevalenceEstimator.from_formula("a ~ x", df, sensitivity=0.9, specificity=0.8)
        three.fit(method="bayes")
    with pytest.raises(DataError, match="sample_weights"):
        weighted(df).model.fit(method="amle")
    with pytest.raises(DataError, match="does not apply"):
        weighted(df).conf_int(method="exact")
    with pytest.raises(DataError, match="5 positive out of 4"):
        PrevalenceEstimator([5], trials=[4], sensitivity=1, specificity=1)


RATES = st.sampled_from([0.51, 0.8, 0.99, 0.9999, 1.0, (9, 10), (20, 20), (990, 1000)])


@pytest.mark.slow
@settings(max_examples=60)
@example(n=1, share=0.0, se=0.8, sp=(9, 10), alpha=0.05)
@example(n=1, share=1.0, se=1.0, sp=1.0, alpha=0.05)
@example(n=10**8, share=0.0, se=(20, 20), sp=0.99, alpha=0.05)
@example(n=10**8, share=1.0, se=0.8, sp=0.9999, alpha=0.05)
@given(
    n=st.sampled_from([1, 2, 30, 1000, 10**8]),
    share=st.sampled_from([0.0, 1.0, 1e-8, 0.2]) | st.floats(0, 1),
    se=RATES,
    sp=RATES,
    alpha=st.sampled_from([0.001, 0.05, 0.5]),
)
def test_estimates_and_limits_stay_in_range(n, share, se, sp, alpha):
    validated = isinstance(se, tuple) or isinstance(sp, tuple)
    counts = ["lang-reiczigel"] if validated else ["wilson", "exact", "blaker", "sterne"]
    for estimator, methods in (
        ("ml", ["auto", "profile", "wald", "logit", "arcsine", *counts]),
        ("amle", ["auto"]),
        ("bayes", ["auto"]),
    ):
        res = fit(round(share * n), n, se, sp, method=estimator)
        for method in methods:
            with ignoring(*[UserWarning] * (method in ("wald", "logit", "arcsine"))):
                value, lower, upper = res.prevalence(alpha=alpha, method=method)[
                    ["estimate", "ci_lower", "ci_upper"]
                ]
            assert 0 <= value <= 1
            if method == "wald" and np.isnan(lower):
                assert np.isnan(upper) and value in (0, 1)
            else:
                assert 0 <= lower <= upper <= 1 and (method != "auto" or lower < upper)


def test_posterior_of_a_predictive_value():
    def density(p):
        return stats.binom.pmf(30, 100, 0.2 + 0.7 * p)

    mean = integrate.quad(lambda p: density(p) * 0.9 * p / (0.2 + 0.7 * p), 0, 1)[0]
    found = fit(30, 100, 0.9, 0.8, method="bayes").accuracy("ppv")["estimate"]
    close(found, mean / integrate.quad(density, 0, 1)[0])


@pytest.mark.parametrize("term", ["C(site)", "C(site, Sum)"])
def test_pairwise_tests_match_logistic_regression(term):
    df = cohort().assign(site=lambda d: d["site"] % 3)
    ours = PrevalenceEstimator.from_formula(f"a ~ x + {term}", df, sensitivity=1, specificity=1)
    theirs = smf.logit(f"a ~ x + {term}", df).fit(disp=False)
    found, want = (res.t_test_pairwise(term).result_frame for res in (ours.fit(), theirs))
    pd.testing.assert_frame_equal(found, want, atol=1e-6)
