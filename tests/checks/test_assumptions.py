"""Warnings about assumptions that the data contradict, or cannot check."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import close, cohort, counted, expanded, ignoring, text_of
from scipy import special, stats

from diaglcm import (
    Covariance,
    DataConflictWarning,
    LatentClassModel,
    PartialVerificationModel,
    RandomEffect,
    WeakIdentificationWarning,
)
from diaglcm._checks import score_test
from diaglcm._checks.assumptions import doubtful_assumptions, equivalent_models
from diaglcm._checks.omitted import dependent_pairs, omitted_terms, pvalue_of_prevalence_terms
from diaglcm._checks.score_test import ScoreTest

BY_X = {"sensitivity": "~ x", "specificity": "~ x"}
STRONG = Covariance("a", "b", diseased=0.8, healthy=0, relative=True)


def verified(df, if_positive=0.9, if_negative=0.3, by="ab"):
    chance = np.where(df[list(by)].any(axis=1), if_positive, if_negative)
    is_verified = np.random.default_rng(len(df)).random(len(df)) < chance
    return df.assign(ref=df["disease"].where(is_verified))


def model(df, formula="a + b ~ 1", **options):
    return PartialVerificationModel.from_formula(formula, df, reference="ref", **options)


def maximum_of(model):
    with ignoring(UserWarning):
        return model.fit()._fit.maximum


def doubts(model, clusters=None):
    return [concern.text for concern in doubtful_assumptions(maximum_of(model), clusters)]


def pvalue_of_terms(model):
    maximum = maximum_of(model)
    return pvalue_of_prevalence_terms(ScoreTest(maximum, None), omitted_terms(maximum).design)


# A covariate that the prevalence lacks


def test_coronary_study(study):
    cad = study("cad_pvb").rename(columns={"disease": "ref"})
    rates = {"sensitivity": "~ age60", "specificity": "~ age60"}
    with pytest.warns(DataConflictWarning, match="Disease depends on 'age60'"):
        model(cad, "test ~ 1", **rates).fit()
    mended = model(cad, "test ~ age60", **rates).fit()
    close(mended.accuracy()["estimate"].iloc[0], 0.840049)


def test_a_covariate_of_disease_warns_and_is_a_note():
    df = verified(cohort(1000))
    with pytest.warns(DataConflictWarning, match="depends on 'x'.*right side") as caught:
        res = model(df, "a ~ sex", **BY_X).fit()
    assert caught[0].filename == __file__
    assert "Disease depends on 'x'" in text_of(res)
    with pytest.warns(DataConflictWarning, match=r"'x'.*sensitivity\[a\]"):
        LatentClassModel.from_formula("a + b + c + d ~ 1", df, sensitivity={"a": "~ x"}).fit()


@pytest.mark.parametrize("right", ["x", "I(2 * x + 1)", "bs(x, df=4)"])
def test_the_covariate_may_be_written_otherwise(right):
    assert doubts(model(verified(cohort(1000)), f"a ~ {right}", **BY_X)) == []


def test_with_everyone_verified_it_is_the_logistic_score_test():
    df = verified(cohort(300, slope=0.15), 1, 1)
    x = df["x"] - df["x"].mean()
    p = df["ref"].mean()
    statistic = (x @ df["ref"]) ** 2 / (p * (1 - p) * x @ x)
    close(pvalue_of_terms(model(df, "a ~ 1", **BY_X)), stats.chi2.sf(statistic, 1))


@pytest.mark.parametrize("right", ["1", "sex"])
def test_it_is_the_score_test_of_the_larger_model(right):
    df = verified(cohort(1500, slope=0.1))
    larger = model(df, f"a ~ {right} + x", **BY_X)
    smaller = model(df, f"a ~ {right}", **BY_X)
    params = smaller.fit().params
    if right == "1":
        params["Intercept"] = special.logit(params.pop("prevalence"))
    params = params.reindex(larger.fit().params.index, fill_value=0).to_numpy()
    score = larger.score(params)
    statistic = score @ np.linalg.solve(-larger.hessian(params), score)
    close(pvalue_of_terms(smaller), stats.chi2.sf(statistic, 1), 1e-5)


def test_a_sample_of_long_data_gives_the_information(monkeypatch):
    long = model(verified(cohort(8000, slope=0.03)), "a ~ 1", **BY_X)
    exact = pvalue_of_terms(long)
    monkeypatch.setattr(score_test, "_ENOUGH_ROWS", 2000)
    close(pvalue_of_terms(long), exact, 0.02)


def test_clusters_are_allowed_for():
    """Twenty copies of each subject say no more than one."""
    df = verified(cohort(200, 1, slope=0.2))
    copies = expanded(df.assign(count=20, subject=df.index))
    assert doubts(model(df, "a ~ 1", **BY_X)) == []
    assert len(doubts(model(copies, "a ~ 1", **BY_X))) == 1
    model(copies, "a ~ 1", **BY_X).fit(cov_type="cluster", cov_kwds={"groups": "subject"})


# A pattern that nobody verified


def test_no_double_negative_verified():
    df = verified(cohort(600, slope=0), 1, 0)
    count = df["ref"].isna().sum()
    words = f"the {count} subjects with 'a' negative, 'b' negative.*independence.*bounds"
    with pytest.warns(WeakIdentificationWarning, match=words):
        res = model(df).fit()
    assert "Nobody was verified" in text_of(res)
    assert doubts(model(counted(df[["a", "b", "ref"]]), freq_weights="count")) == doubts(model(df))


def test_the_shortest_pattern_is_named():
    df = cohort(600, slope=0)
    (text,) = doubts(model(verified(df, 1, 0, "abc"), "a + b + c ~ 1"))
    assert "'a' negative, 'b' negative, 'c' negative." in text
    (text,) = doubts(model(verified(df, 1, 0, "bc"), "a + b + c + d ~ 1"))
    assert "with 'b' negative, 'c' negative." in text


@pytest.mark.parametrize("options", [{"sensitivity": {"a": 0.9}}, {"dependence": STRONG}])
def test_no_warning_where_independence_is_not_what_decides(options):
    df = verified(cohort(600, slope=0), 1, 0)
    assert not any("Nobody" in text for text in doubts(model(df, **options)))


def test_rare_patterns_among_many_are_silent():
    tests = "abcdefgh"
    df = verified(cohort(400, tests=tests, slope=0), 0.5, 0.2)
    assert (df.groupby(list(tests))["ref"].count() == 0).sum() > 20
    assert doubts(model(df, f"{' + '.join(tests)} ~ 1")) == []


# Independence among the verified


def test_dependence_warns_and_the_remedy_works():
    df = verified(cohort(3000, slope=0, dependence=STRONG))
    words = r"reject the independence of 'a' and 'b'.*diseased.*Covariance\('a', 'b'\)"
    with pytest.warns(DataConflictWarning, match=words):
        model(df, "a + b + c ~ 1").fit()
    model(df, "a + b + c ~ 1", dependence=Covariance("a", "b", healthy=0)).fit()


def test_verification_by_the_results_is_not_taken_for_dependence():
    df = verified(cohort(20_000, slope=0), 1, 0.1)
    healthy = df[df["ref"] == 0]
    assert stats.chi2_contingency(pd.crosstab(healthy["a"], healthy["b"]))[1] < 1e-50
    assert doubts(model(df)) == []


def test_with_everyone_verified_it_is_pearsons_test():
    df = verified(cohort(500, slope=0), 1, 1)
    pairs = dependent_pairs(ScoreTest(maximum_of(model(df)), None))
    for pair in pairs:
        in_class = df[df["ref"] == 1 - pair.status]
        table = sm.stats.Table(pd.crosstab(in_class["a"], in_class["b"]))
        close(pair.pvalue, min(2 * table.test_nominal_association().pvalue, 1))
    assert min(pair.pvalue for pair in pairs) < 1


def test_tests_that_avoid_each_other():
    table = pd.DataFrame({"a": [1, 1, 0, 0] * 2, "b": [1, 0] * 4, "ref": [1] * 4 + [0] * 4})
    table["count"] = [60, 90, 90, 2, 2, 18, 18, 162]
    (text,) = doubts(model(table, freq_weights="count"))
    assert "agree less" in text and "own accuracy stands" in text


@pytest.mark.parametrize("tests", ["ab", "abcdef"])
def test_true_models_are_silent(tests):
    for seed in range(25):
        df = verified(cohort(122, seed, tests, slope=0))
        assert doubts(model(df, f"{' + '.join(tests)} ~ 1")) == []


# Models that fit equally well


def four_tests(df, right="1", **options):
    return LatentClassModel.from_formula(f"a + b + c + d ~ {right}", df, **options)


def test_either_pair_of_four_tests_can_fit_equally_well():
    df = cohort(2000, slope=0, dependence=STRONG)
    with ignoring(UserWarning):
        first, second = (
            four_tests(df, dependence=Covariance(*pair)).fit() for pair in ("ab", "cd")
        )
    assert "Covariance('a', 'b') and Covariance('c', 'd') can fit equally well" in text_of(first)
    assert "Covariance('c', 'd') and Covariance('a', 'b') can fit equally well" in text_of(second)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dependence": RandomEffect()},
        {"dependence": STRONG},
        {"dependence": Covariance("a", "b"), "right": "x"},
        {"dependence": Covariance("a", "b"), "specificity": {"c": 1}},
    ],
)
def test_other_models_have_no_such_twin(df, options):
    assert list(equivalent_models(four_tests(df, **options)._problem)) == []
