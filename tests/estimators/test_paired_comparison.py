"""compare_tests with a gold standard, against formulas and refits that share no code with it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import close, cohort, counted, expanded, ignoring, limits
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from diaglcm import (
    Covariance,
    DataConflictWarning,
    DataError,
    DiagnosticResults,
    IdentificationError,
    PartialVerificationModel,
    WeakIdentificationWarning,
)

MEASURES = ["sensitivity", "specificity", "ppv", "npv"]
#: By the results of (a, b): ++, +-, -+, --.
DISEASED = (70, 10, 1, 19)
HEALTHY = (2, 8, 8, 82)
DEPENDENT = Covariance("a", "b", diseased=0.7, healthy=0.5, relative=True)


def table_of(diseased=DISEASED, healthy=HEALTHY, unverified=(0, 0, 0, 0)):
    return pd.DataFrame(
        {
            "a": [1, 1, 0, 0] * 3,
            "b": [1, 0] * 6,
            "ref": np.repeat([1, 0, np.nan], 4),
            "count": [*diseased, *healthy, *unverified],
        }
    )


def fit(df, formula="a + b ~ 1", model_options=None, **options):
    weights = "count" if "count" in df else None
    with ignoring(UserWarning):
        return PartialVerificationModel.from_formula(
            formula, df, reference="ref", freq_weights=weights, **model_options or {}
        ).fit(**options)


def compare(res, **options):
    with ignoring(DataConflictWarning):
        return res.compare_tests("a", "b", **{"measures": MEASURES} | options)


def differences(df, diseased, weights):
    """From each row's share of disease."""

    def of(positive):
        true_positives = weights @ (positive * diseased)
        true_negatives = weights @ ((1 - positive) * (1 - diseased))
        totals = [diseased, 1 - diseased, positive, 1 - positive]
        return np.array([true_positives, true_negatives] * 2) / (np.array(totals) @ weights)

    return of(df["a"].to_numpy()) - of(df["b"].to_numpy())


def begg_greenes(df, weights, strata="ab"):
    sums = pd.DataFrame({"diseased": weights * df["ref"], "verified": weights * df["ref"].notna()})
    sums = sums.groupby([df[name] for name in strata]).transform("sum")
    return differences(df, (sums["diseased"] / sums["verified"]).to_numpy(), weights)


def influences(estimator, weights):
    """The derivative in each row's weight: (n_rows, n_measures)."""
    steps = 1e-4 * np.eye(len(weights))
    return (
        np.array([estimator(weights + step) - estimator(weights - step) for step in steps]) / 2e-4
    )


def assert_agrees(table, estimator, weights):
    weights = np.asarray(weights, dtype=float)
    close(table["estimate"], estimator(weights))
    close(table["se"], np.sqrt(weights @ influences(estimator, weights) ** 2))


def test_the_comparison_is_paired():
    res = fit(table_of())
    table = res.compare_tests("a", "b")
    se = np.sqrt([11 - 9**2 / 100, 16]) / 100
    close(table[["estimate", "se"]].T, [[0.09, 0], se])
    close(table["pvalue"], 2 * stats.norm.sf([0.09, 0] / se))
    close(limits(table)[0], 0.09 + stats.norm.ppf([0.025, 0.975]) * se[0])
    assert table["method"].tolist() == ["wald", "wald"]
    close(res.compare_tests("b", "a")["estimate"], [-0.09, 0])


@pytest.mark.parametrize("unverified", [(0, 0, 0, 0), (10, 12, 6, 300)])
@pytest.mark.parametrize("options", [{}, {"cov_type": "HC0"}, {"method": "em"}, {"method": "mi"}])
def test_begg_and_greenes_on_the_joint_results(unverified, options):
    df = table_of(unverified=unverified)
    table = compare(fit(df, **options))
    assert_agrees(table, lambda weights: begg_greenes(df, weights), df["count"])
    close(table["pvalue"], 2 * stats.norm.sf(abs(table["estimate"] / table["se"])))
    close(
        compare(fit(expanded(df), **options)).drop(columns="method"), table.drop(columns="method")
    )


def test_missing_information_after_imputation():
    half = fit(table_of(unverified=np.add(DISEASED, HEALTHY)), method="mi", rng=0)
    whole = fit(table_of(2 * np.array(DISEASED), 2 * np.array(HEALTHY)))
    close(compare(half)["fmi"], 1 - (compare(whole)["se"] / compare(half)["se"]) ** 2)


def test_it_warns_when_accuracy_disagrees():
    df = table_of(unverified=(0, 0, 0, 600))
    with pytest.warns(DataConflictWarning, match=r"not those of accuracy\(\): sensitivity 0.042"):
        fit(df).compare_tests("a", "b")
    fit(df, model_options={"dependence": Covariance("a", "b")}).compare_tests("a", "b")


def verified_by(df, chance):
    return df.assign(ref=df["disease"].where(np.random.default_rng(0).random(len(df)) < chance))


@pytest.mark.parametrize(
    ("formula", "strata"), [("a + b + c ~ 1", "abc"), ("a + b ~ high", ["a", "b", "high"])]
)
def test_verification_by_a_third_test_or_a_factor(formula, strata):
    df = cohort(3000, dependence=DEPENDENT)
    df["high"] = 1 * (df["x"] > 0)
    df = verified_by(df, 0.2 + 0.7 * df[strata[2]])
    df = counted(df[[*strata, "ref"]])
    table = compare(fit(df, formula))
    assert_agrees(table, lambda weights: begg_greenes(df, weights, strata), df["count"])
    assert abs(begg_greenes(df, df["count"].to_numpy()) - table["estimate"]).max() > 0.002


def test_verification_by_a_continuous_covariate():
    df = cohort(400, 4, dependence=Covariance("a", "b", diseased=0.3, healthy=0.3, relative=True))
    df = verified_by(df, special.expit(1 + df["x"] + df["a"]))
    design = np.column_stack([np.ones(400), df["a"], df["b"], df["a"] * df["b"], df["x"]])
    seen = df["ref"].notna().to_numpy()

    def mean_score(weights):
        family = sm.families.Binomial()
        logistic = sm.GLM(
            df["ref"].to_numpy()[seen], design[seen], family, freq_weights=weights[seen]
        )
        rho = logistic.fit(tol=1e-13).predict(design)
        return differences(df, np.where(seen, df["ref"], rho), weights)

    assert_agrees(compare(fit(df, "a + b ~ x")), mean_score, np.ones(400))


def test_many_tests_leave_the_others_to_the_model():
    tests = ["a", "b", *(f"t{k}" for k in range(40))]
    df = cohort(300, tests=tests, slope=0, dependence=DEPENDENT)
    df = verified_by(df, 0.2 + 0.5 * df["t0"])
    table = compare(fit(df, f"{' + '.join(tests)} ~ 1"))
    everyone = compare(fit(df.assign(ref=df["disease"])))  # forty tests leave no doubt
    close(table[["estimate", "se"]], everyone[["estimate", "se"]], 1e-3)


def test_a_result_missing_because_of_the_other():
    """The table of maximum likelihood is P(a, D) P(b | a, D)."""
    lacking = pd.DataFrame({"a": [1, 0] * 2, "b": np.nan, "ref": [1, 1, 0, 0]})
    df = pd.concat([table_of()[:8], lacking.assign(count=[5, 40, 3, 150])], ignore_index=True)

    def estimator(weights):
        groups = [df["a"], df["ref"]]
        total = pd.Series(weights).groupby(groups).transform("sum")
        seen = (weights * df["b"].notna()).groupby(groups).transform("sum")
        return differences(
            df[:8], df["ref"][:8].to_numpy(), (weights * total / seen).to_numpy()[:8]
        )

    assert_agrees(compare(fit(df)), estimator, df["count"])


def test_tests_never_done_together_are_unpaired():
    df = expanded(table_of())
    df = pd.concat([df.assign(a=np.nan), df.assign(b=np.nan)], ignore_index=True)
    row = fit(df).compare_tests("a", "b").loc["sensitivity"]
    close(row[["estimate", "se"]], [0.09, np.sqrt((0.8 * 0.2 + 0.71 * 0.29) / 100)])


def test_serial_testing_rests_on_the_model():
    df = expanded(table_of())
    res = fit(df.assign(b=df["b"].where(df["a"] == 1)))
    with pytest.warns(WeakIdentificationWarning, match="never done after.*independence"):
        table = res.compare_tests("a", "b")
    close(table["estimate"], [0.8 - 70 / 80, 0.9 - 8 / 10])


@pytest.mark.parametrize("use_correction", [True, False])
def test_clusters(use_correction):
    df = expanded(table_of(unverified=(10, 12, 6, 40)))
    df["site"] = np.arange(len(df)) // 4 % 25
    df = counted(df)
    keywords = {"groups": "site", "use_correction": use_correction}
    table = compare(fit(df, cov_type="cluster", cov_kwds=keywords))
    weights = df["count"].to_numpy(float)
    by_row = influences(lambda weights: begg_greenes(df, weights), weights) * weights[:, None]
    variances = (pd.DataFrame(by_row).groupby(df["site"]).sum() ** 2).sum()
    close(table["se"], np.sqrt(variances * (25 / 24 if use_correction else 1)))


def test_bootstrap(tmp_path):
    res = fit(table_of((140, 30, 10, 40), (10, 20, 16, 160), (10, 12, 6, 300)))
    plain = compare(res)
    resampled = res.bootstrap(2000, rng=1)
    table = compare(resampled)
    close(table["estimate"], plain["estimate"])
    close(table["se"], plain["se"], 0, 0.06)
    assert set(table["method"]) == {"percentile"}
    for method in ("percentile", "bca", "wald", "profile"):
        other = compare(resampled, method=method)
        assert set(other["method"]) == {method}
        close(limits(other), limits(plain), 0.01)
    resampled.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(compare(DiagnosticResults.load(tmp_path / "fit")), table)


def test_bootstrap_of_groups():
    """Four copies of each subject say no more than one."""
    df = expanded(table_of())
    copies = fit(df.assign(count=4, subject=df.index))
    table = compare(copies.bootstrap(1000, rng=1, groups="subject"))
    close(table["se"], compare(fit(df))["se"], 0, 0.08)


def test_posterior():
    """Within a class the table is Dirichlet, with a half added to each count."""
    row = compare(fit(table_of(), method="bayes", rng=1, n_draws=400)).loc["sensitivity"]
    shares = stats.dirichlet(np.add(DISEASED, 0.5))
    gaps = shares.rvs(200_000, random_state=0) @ [0, 1, -1, 0]
    close(row[["estimate", "se"]], [9 / 102, gaps.std()], 1e-3)
    close(row[["ci_lower", "ci_upper"]], np.quantile(gaps, [0.025, 0.975]), 2e-3)


def deviance(gap):
    """That of a difference in sensitivity, from the trinomial of +-, -+ and the rest."""
    counts = np.array([10, 1, 89])

    def fall(q):
        return 2 * special.rel_entr(counts, 100 * np.array([q + gap, q, 1 - 2 * q - gap])).sum()

    options = {"xatol": 1e-12}
    return optimize.minimize_scalar(fall, bounds=(0, 0.3), method="bounded", options=options).fun


def test_profile():
    row = compare(fit(table_of()), method="profile").loc["sensitivity"]
    close([deviance(row["ci_lower"]), deviance(row["ci_upper"])], stats.chi2.ppf(0.95, 1), 1e-4)
    close(row["pvalue"], stats.chi2.sf(deviance(0), 1))


def test_other_methods():
    res = fit(table_of())
    for method in ("logit", "arcsine"):
        pd.testing.assert_frame_equal(compare(res, method=method), compare(res, method="wald"))
    with pytest.raises(DataError, match="'bca' does not apply.*'profile'"):
        compare(res, method="bca")
    with pytest.raises(DataError, match="alpha"):
        compare(res, alpha=5)


def test_no_discordant_pair():
    res = fit(table_of((80, 0, 0, 20)))
    row = compare(res).loc["sensitivity"]
    upper = -np.expm1(-(stats.t.ppf(0.975, 6) ** 2) / 200)  # -2 n log(1 - upper) is the cut-off
    close(row[["estimate", "ci_lower", "ci_upper", "pvalue"]], [0, -upper, upper, 1])
    with pytest.warns(UserWarning, match="wald interval is undefined"):
        close(limits(compare(res, method="wald"))[0], [-upper, upper])
    with pytest.warns(UserWarning, match="too short"):
        compare(fit(table_of((80, 9, 0, 20))).bootstrap(50, rng=0), method="percentile")


COUNTS = st.tuples(*[st.sampled_from([0, 0, 1, 3, 20, 400])] * 4)


@given(COUNTS, COUNTS, COUNTS)
def test_the_default_interval_is_real(diseased, healthy, unverified):
    try:
        res = fit(table_of(diseased, healthy, unverified))
    except (DataError, IdentificationError):
        return
    with ignoring(UserWarning):
        table = compare(res).dropna(subset="estimate")
    lower, upper = limits(table).T
    assert ((lower >= -1) & (lower < upper) & (upper <= 1)).all()
    assert table["estimate"].between(lower - 1e-9, upper + 1e-9).all()
    assert table["pvalue"].between(0, 1).all()


def test_a_pair_of_results_that_nobody_verified():
    res = fit(table_of((70, 20, 8, 0), (2, 8, 9, 0), (0, 0, 0, 200)))
    words = "200 subjects with 'a' negative, 'b' negative.*sensitivity, npv rests on the independ"
    with pytest.warns(WeakIdentificationWarning, match=words):
        table = res.compare_tests("a", "b", measures=["sensitivity", "ppv", "npv"])
    sensitivities = res.accuracy("sensitivity")["estimate"]
    close(table["estimate"].iloc[0], sensitivities.iloc[0] - sensitivities.iloc[1])
    contrast = res.t_test(np.eye(5)[1] - np.eye(5)[2])
    close(table["se"].iloc[0], np.ravel(contrast.sd), 0, 0.01)
    close(res.compare_tests("a", "b", measures=["ppv"])["estimate"], 90 / 100 - 78 / 89)


def test_known_rates():
    res = fit(table_of(), model_options={"sensitivity": {"a": 0.85}, "specificity": 0.9})
    table = compare(res)
    close(table.loc["sensitivity", ["estimate", "se"]], [0.14, np.sqrt(0.71 * 0.29 / 100)])
    close(table.loc["ppv", "estimate"], 0.85 / 0.95 - 0.71 / 0.81)
    assert table.loc["specificity", "method"] == "known"
    assert np.isnan(table.loc["specificity", "pvalue"])


def test_after_remove_data():
    res = fit(table_of())
    res.remove_data()
    with pytest.warns(WeakIdentificationWarning, match="remove_data.*independence"):
        close(res.compare_tests("a", "b")["estimate"], [0.09, 0])
