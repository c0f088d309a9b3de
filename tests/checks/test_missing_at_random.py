"""The checks of fit, and simulated studies, where results decide who gets which test."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import STRUCTURES, close, cohort, counted, expanded, ignoring, text_of
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import diaglcm
from diaglcm import Covariance, LatentClassModel, PartialVerificationModel
from diaglcm._checks import cells, statistic
from diaglcm._checks.freedom import count_free, least_free
from diaglcm._checks.grouping import Grouping
from diaglcm._checks.replicas import simulate_replicas
from diaglcm._checks.saturated import Patterns
from diaglcm._checks.testing_rule import learn_rule

pytestmark = pytest.mark.newest_only

COMPLETE_COUNTS = [71, 7, 2, 1, 32, 2, 3, 15, 31, 10, 7, 25, 5, 12, 12, 75]


def serial_table():
    """290 of those who were negative on a and b had no more tests."""
    patterns = [*itertools.product((0, 1), repeat=4), (0, 0, np.nan, np.nan)]
    return pd.DataFrame(patterns, columns=list("abcd")).assign(count=[*COMPLETE_COUNTS, 290])


def fit(df, right="1", tests="abcd", **options):
    return LatentClassModel.from_formula(f"~ {right}", df, tests=list(tests), **options).fit()


def stop_if_negative(df, share=1.0, later="cd"):
    stops = (df["a"] + df["b"] == 0) & (np.random.default_rng(len(df)).random(len(df)) < share)
    return df.assign(**{test: df[test].mask(stops) for test in later})


def incidence(results):
    """Which complete patterns each line of results could be. Negative or NaN is not done."""
    results = np.asarray(results, dtype=float)[:, None]
    every = np.array(list(itertools.product((0, 1), repeat=results.shape[2])))
    return (~(results >= 0) | (results == every)).all(axis=2).astype(float)


def saturated_loglike(results):
    """By plain EM over all the complete patterns."""
    table = counted(results)
    could_be = incidence(table[results.columns])
    counts = table["count"].to_numpy()
    chances = np.ones(could_be.shape[1])
    for _ in range(20_000):
        chances *= (counts / (could_be @ chances)) @ could_be / counts.sum()
        chances[chances < 1e-100] = 0
    return counts @ np.log(could_be @ chances)


def chi2_check(res):
    return res.goodness_of_fit(method="chi2")


# The statistics


def test_serial_testing_is_no_misfit():
    res = fit(serial_table(), freq_weights="count")
    check = res.goodness_of_fit(rng=0, nrep=1000)
    close([check.g2, check.df], [4.1207, 6], 1e-4)
    close(check.pvalue, chi2_check(res).pvalue, 0.07)
    assert abs(res.residual_correlations()["z"]).max() < 1.5
    assert "Poor fit" not in text_of(res)


def test_the_table_shares_out_the_double_negatives_as_they_were_tested():
    res = fit(serial_table(), freq_weights="count")
    check = chi2_check(res)
    every = np.array(list(itertools.product((0, 1), repeat=4)))
    p, se, sp = np.split(res.params.to_numpy(), [1, 5])
    if_diseased = np.where(every, se, 1 - se).prod(axis=1)
    if_healthy = np.where(every, 1 - sp, sp).prod(axis=1)
    expected = 600 * (p * if_diseased + (1 - p) * if_healthy)
    stopped = expected[:4].sum() * 290 / 371
    expected[:4] *= 81 / 371
    table = check.table.reset_index()
    close(table["expected"][table["c"].notna()], expected, 1e-3)
    close(table["expected"][table["c"].isna()], stopped, 1e-3)
    close(check.chi2, (table["residual"] ** 2).sum())


@pytest.mark.parametrize("tests", ["abcd", "abcdefg"])
@pytest.mark.parametrize("share", [0, 0.8, 1])
def test_g2_is_against_the_saturated_model(tests, share):
    df = stop_if_negative(cohort(150, 1, tests, gaps=0.15, slope=0), share, tests[2:])
    res = fit(df, tests=tests)
    check = chi2_check(res)
    close(check.g2, 2 * (saturated_loglike(df[list(tests)]) - res.llf), 1e-3)
    close(check.table[["observed", "expected"]].sum(), 150, 0.01)


def test_strata_and_validation_studies_add_their_own_terms():
    df = stop_if_negative(cohort(1500, 2, gaps=0.1), 0.7)
    res = fit(df, "sex", sensitivity={"a": (45, 50), "b": "~ sex"})
    saturated = sum(saturated_loglike(own[list("abcd")]) for _, own in df.groupby("sex"))
    saturated += 45 * np.log(0.9) + 5 * np.log(0.1)
    check = chi2_check(res)
    close([check.g2, check.df], [2 * (saturated - res.llf), 2 * 15 + 1 - 11], 1e-3)


def test_a_reference_after_serial_testing():
    df = stop_if_negative(cohort(3000, 3, "abc", slope=0, verification=(0.7, 0.2)), 0.6, "c")
    res = PartialVerificationModel.from_formula("a + b + c ~ 1", df, reference="reference").fit()
    check = chi2_check(res)
    close(check.g2, 2 * (saturated_loglike(df[["a", "b", "c", "reference"]]) - res.llf), 1e-3)
    assert check.df == 15 - 7 and "Poor fit" not in text_of(res)


def test_patterns_that_the_design_rules_out_are_no_degrees_of_freedom():
    df = cohort(4000, tests="abcde", slope=0)
    assert chi2_check(fit(stop_if_negative(df))).df == 12 - 9
    is_odd = np.arange(len(df)) % 2 == 1
    never_together = df.assign(c=df["c"].mask(is_odd), d=df["d"].where(is_odd))
    assert chi2_check(fit(never_together)).df == 11 - 9
    after_a = df.assign(**{test: df[test].where(df["a"] == 1) for test in "cd"})
    assert fit(after_a).goodness_of_fit().method == "saturated"


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_the_free_counts_are_the_rank_of_the_possible_cells(seed, n_unordered):
    rng = np.random.default_rng(seed)
    possible = [()]
    for test in range(4):
        designs = [(0, 1), (-1, 0, 1), (-1,)]
        if test < n_unordered:
            options = [designs[rng.integers(2)]] * len(possible)
        else:
            options = [designs[choice] for choice in rng.integers(3, size=len(possible))]
        possible = [
            (*cell, new) for cell, own in zip(possible, options, strict=True) for new in own
        ]
    patterns = Patterns(np.zeros(len(possible), dtype=np.intp), np.array(possible, dtype=np.int8))
    n_free = np.linalg.matrix_rank(incidence(possible)) - 1
    assert (
        least_free(patterns)
        <= n_free
        == count_free(patterns, list(range(n_unordered, 4)), np.full(4, 2))
    )


def test_testing_may_depend_on_a_covariate_that_the_table_pools():
    df = cohort(20_000, 4, slope=2)
    is_done = np.random.default_rng(0).random(len(df)) < special.expit(3 * df["x"] + df["a"])
    res = fit(df.assign(c=df["c"].where(is_done), d=df["d"].where(is_done)), "x")
    check = chi2_check(res)
    assert check.g2 < 15 and "Poor fit" not in text_of(res)
    close(check.table["expected"].sum(), len(df), 0.01)


@pytest.mark.parametrize(
    "name", ["known", "pairs", "formulas", pytest.param("mixed", marks=pytest.mark.slow)]
)
def test_every_structure_is_checked_under_serial_testing(name):
    res = fit(stop_if_negative(cohort(800, 5, gaps=0.05), 0.7), "x", **STRUCTURES[name])
    check = res.goodness_of_fit(nrep=4, rng=0, progress=False)
    close(check.table["expected"].sum(), 800, 0.01)
    if name != "known":  # whose stated specificity is false
        assert (
            check.g2 < 2 * check.df + 15 and not (abs(res.residual_correlations()["z"]) > 3).any()
        )


def test_with_too_many_holes_subjects_are_set_apart(monkeypatch):
    complete = cohort(3000, 6, slope=0)
    df = cohort(3000, 6, gaps=0.1, slope=0)
    df["d"] = complete["d"].where((df["a"] == 1) | (np.arange(len(df)) % 3 == 0))
    res = fit(df)
    monkeypatch.setattr(cells, "FEW_PATTERNS", 0)
    monkeypatch.setattr(statistic, "_MOST_COMPLETIONS_PER_ROW", 0)
    monkeypatch.setattr(statistic, "_MOST_COMPLETIONS", 60)
    arms = df.groupby([df["b"].isna(), df["c"].isna()])
    saturated = sum(saturated_loglike(own[list("abcd")]) for _, own in arms)
    check = chi2_check(res)
    close([check.g2, check.df], [2 * (saturated - res.llf), 15 + 7 + 7 + 3 - 9], 1e-3)
    monkeypatch.setattr(statistic, "_MOST_COMPLETIONS", 0)
    monkeypatch.setattr(statistic, "_MOST_COMPLETIONS_PER_ROW", 1)
    with pytest.warns(UserWarning, match="saturated model cannot be fitted"):
        assert res.goodness_of_fit(nrep=39, rng=0).pvalue > 0.05


def test_sixteen_tests_with_holes():
    tests = "abcdefghijklmnop"
    res = fit(cohort(600, 7, tests, gaps=0.1, slope=0), tests=tests)
    check = res.goodness_of_fit(nrep=19, rng=0, progress=False)
    assert check.df == 2**16 - 1 - 33 and check.pvalue > 0.05
    assert check.table["observed"].sum() == 600


@pytest.mark.parametrize("tests", ["abcd", "abcdef"])
def test_each_replica_can_have_parameters_of_its_own(tests):
    df = stop_if_negative(cohort(400, 8, tests, slope=0), 0.8)
    maximum = fit(df, tests=tests, specificity={"a": (80, 100)})._fit.maximum
    problem = maximum.problem
    theta = np.array([maximum.theta, 0.8 * maximum.theta])
    rule = learn_rule(problem.study)
    replicas = simulate_replicas(problem.likelihood, rule, theta, 2, np.random.default_rng(0))
    g2 = statistic.Statistic(Grouping.pooled(problem.study.rows), []).of_replicas
    assert g2(replicas, theta).max() < 100 < g2(replicas, theta[::-1]).min()
    close(g2(replicas.alone(1), theta[1:]), g2(replicas, theta)[1], 0.01)


# Residual correlations


@pytest.mark.slow
def test_residual_correlations_are_calibrated_under_serial_testing():
    samples = [stop_if_negative(cohort(1500, seed, "abcde"), 0.9, "cde") for seed in range(30)]
    tables = [fit(df, "x", "abcde").residual_correlations() for df in samples]
    z = pd.concat(tables)["z"]
    close([z.mean(), z.std()], [0, 1], 0.15)
    close(tables[0].loc[("c", "d"), "observed"], samples[0]["c"].corr(samples[0]["d"]))


def test_a_dependent_pair_of_later_tests_is_found():
    truth = Covariance("d", "e", diseased=0.08, healthy=0.03)
    df = stop_if_negative(cohort(3000, 9, "abcde", slope=0, dependence=truth), later="cde")
    res = fit(df, tests="abcde")
    z = res.residual_correlations()["z"]
    assert z.idxmax() == ("d", "e") and z.max() > 4 and "Poor fit" in text_of(res)
    assert res.goodness_of_fit(nrep=99, rng=0).pvalue == 0.01


# The testing rule

RULES = {
    "either positive": lambda df: df["a"] + df["b"] > 0,
    "both negative": lambda df: df["a"] + df["b"] == 0,
    "a disagreement": lambda df: df["a"] != df["b"],
    "two of three": lambda df: df["a"] + df["b"] + df["c"] >= 2,
}


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_simulate_keeps_a_protocol_to_the_letter(rule):
    df = diaglcm.simulate(0.5, dict.fromkeys("abcde", 0.85), 0.85, nobs=600, rng=0)
    df["d"] = df["d"].where(rule(df))
    df["e"] = df["e"].where(df["d"] == 1)
    drawn = fit(df, tests="edcba", specificity={"e": 0.85}).simulate(rng=1)
    assert drawn["d"].notna().equals(rule(drawn))
    assert drawn["e"].notna().equals(drawn["d"] == 1)


def test_simulate_keeps_the_chance_of_going_on():
    table = serial_table().assign(count=lambda table: 20 * table["count"])
    drawn = fit(table, freq_weights="count").simulate(rng=0)
    stopped = drawn["c"].isna()
    is_negative = drawn["a"] + drawn["b"] == 0
    assert stopped.equals(drawn["d"].isna()) and not stopped[~is_negative].any()
    close(stopped[is_negative].mean(), 290 / 371, 0.02)
    assert len(drawn) == len(expanded(table))


def test_simulate_keeps_a_rule_of_results_and_covariates():
    def chance(df):
        return np.where(df["a"] == 1, 0.9, special.expit(2 * df["x"] - 1))

    df = cohort(20_000, 10)
    df["d"] = df["d"].where(np.random.default_rng(0).random(len(df)) < chance(df))
    drawn = fit(df, "x").simulate(rng=0)
    excess = drawn["d"].notna() - chance(drawn)
    close(excess.groupby([drawn["a"], drawn["x"] > 0]).mean(), 0, 0.025)


def test_holes_that_no_result_explains_stay_where_they_were():
    df = cohort(5000, 11, gaps=0.1, slope=2)
    df["d"] = df["d"].where(df["x"] > 0)
    df["c"] = df["c"].where(df["b"].notna())
    tests = list("abcd")
    assert fit(df, "x").simulate(rng=0)[tests].isna().equals(df[tests].isna())


def test_verification_may_depend_on_a_test_that_has_more_holes():
    df = cohort(4000, 12, "abc", gaps=0.4, slope=0)
    df["reference"] = df["disease"].mask((df["b"] == 0) & (df["c"] == 0))
    model = PartialVerificationModel.from_formula("a + b + c ~ 1", df, reference="reference")
    with ignoring(diaglcm.WeakIdentificationWarning):  # no double negative is verified
        res = model.fit()
    drawn = res.simulate(rng=0)
    assert drawn["reference"].isna().equals((drawn["b"] == 0) & (drawn["c"] == 0))
    assert drawn["b"].isna().equals(df["b"].isna())


def test_a_reference_may_decide_who_is_tested():
    df = cohort(2000, 13, "abc", slope=0)
    df["c"] = df["c"].where((df["disease"] == 1) | (np.arange(len(df)) % 4 == 0))
    res = PartialVerificationModel.from_formula("a + b + c ~ 1", df, reference="disease").fit()
    drawn = res.simulate(rng=0, status="truth")
    close(drawn["c"].notna().groupby(drawn["disease"]).mean(), [0.25, 1], 0.05)
    assert chi2_check(res).pvalue > 0.01
