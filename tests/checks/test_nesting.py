"""compare_lr_test takes every nested pair, however it is written, and no other."""

import numpy as np
import pandas as pd
import pytest
from helpers import KINDS, build, close, cohort, counted, ignoring, laboratory
from scipy import stats

from diaglcm import (
    Covariance,
    DataError,
    DiagnosticResults,
    LatentClassModel,
    PrevalenceEstimator,
    RandomEffect,
)
from diaglcm._components.nesting import contains_dependence

TESTS = "a + b + c + d"


@pytest.fixture(scope="module")
def data():
    df = cohort(500, 3)
    rng = np.random.default_rng(5)
    dose = np.digitize(df["x"], [-0.7, 0, 0.7])
    return df.assign(age=50 + 10 * df["x"], z=rng.normal(size=500), dose=dose, high=1 * (dose > 1))


def model(data, right="1", tests=TESTS, **options):
    return LatentClassModel.from_formula(f"{tests} ~ {right}", data, **options)


def fit(*args, **options):
    with ignoring(UserWarning):
        return model(*args, **options).fit()


def shuffled(data):
    return data.sample(frac=1, random_state=0).reset_index(drop=True)


def assert_tested(full, null, df):
    statistic = 2 * (full.llf - null.llf)
    close(full.compare_lr_test(null), [statistic, stats.chi2.sf(statistic, df), df])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("arrange", [pd.DataFrame.copy, shuffled])
def test_another_covariate_is_refused(kind, arrange):
    df = laboratory().assign(z=np.random.default_rng(9).normal(size=300))
    with ignoring(UserWarning):
        full = build(kind, df, "x + I(x**2)").fit()
        null = build(kind, arrange(df), "z").fit()
    with pytest.raises(DataError, match="not nested.*formula for the prevalence"):
        full.compare_lr_test(null)


@pytest.mark.parametrize("arrange", [pd.DataFrame.copy, shuffled])
@pytest.mark.parametrize(
    ("larger", "smaller", "df"),
    [
        ("bs(age, df=4)", "age", 3),
        ("C(dose)", "dose", 2),
        ("C(dose)", "high", 2),
        ("0 + C(dose)", "1", 3),
        ("age + I(age**2)", "x", 1),
        ("sex * x", "standardize(x) + sex", 1),
    ],
)
def test_nested_formulas(data, larger, smaller, df, arrange):
    assert_tested(fit(data, larger), fit(arrange(data), smaller, "d + b + a + c"), df)


def test_a_formula_without_a_constant_does_not_hold_one(data):
    with pytest.raises(DataError, match="not nested"):
        fit(data, "0 + x + z").compare_lr_test(fit(data))


def test_counts_against_expanded_rows(data):
    table = counted(data[[*"abcd", "dose"]])
    assert_tested(fit(table, "C(dose)", freq_weights="count"), fit(data, "dose"), 2)
    assert_tested(fit(table, "C(dose)", freq_weights="count"), fit(data, "high"), 2)
    assert_tested(fit(data, "dose + x"), fit(table, "dose", freq_weights="count"), 1)


def test_trials_against_subjects(data):
    accuracy = {"sensitivity": 0.9, "specificity": 0.9}
    table = data.groupby("dose")["a"].agg(a="sum", n="size").reset_index()
    full = PrevalenceEstimator.from_formula("a ~ C(dose)", table, trials="n", **accuracy).fit()
    assert_tested(full, PrevalenceEstimator.from_formula("a ~ dose", data, **accuracy).fit(), 2)


def test_arrays(data):
    def from_arrays(*columns):
        exog = np.column_stack([np.ones(len(data)), *(data[name] for name in columns)])
        return LatentClassModel(data[list("abcd")], exog).fit()

    full = from_arrays("dose", "x")
    assert_tested(full, from_arrays("x"), 1)
    with pytest.raises(DataError, match="not nested"):
        full.compare_lr_test(from_arrays("z"))


def test_saved_fits(data, tmp_path):
    def saved(results):
        results.save(tmp_path / "fit")
        return DiagnosticResults.load(tmp_path / "fit")

    full = saved(fit(data, "age + I(age**2)"))
    for frame in (data, shuffled(data)):
        assert_tested(full, saved(fit(frame, "x")), 1)
        with pytest.raises(DataError, match="not nested"):
            full.compare_lr_test(saved(fit(frame, "z")))


def test_subjects_that_cannot_be_matched_warn(data):
    def prevalence(frame, right):
        return PrevalenceEstimator.from_formula(
            f"a ~ {right}", frame, sensitivity=0.9, specificity=0.9
        ).fit()

    full = prevalence(data[["a", "age"]], "age + I(age**2)")
    with pytest.warns(UserWarning, match="cannot be matched"):
        full.compare_lr_test(prevalence(shuffled(data[["a", "z"]]), "z"))


@pytest.mark.parametrize("kind", KINDS)
def test_other_rows_with_the_same_counts(kind):
    df = laboratory()
    others = shuffled(df.assign(x=np.random.default_rng(1).permutation(df["x"])))
    with ignoring(UserWarning):
        full = build(kind, df, "x + sex").fit()
        null = build(kind, others, "x").fit()
    with pytest.raises(DataError, match="different data|not nested"):
        full.compare_lr_test(null)


def test_rates(data):
    curved = fit(data, sensitivity={"a": "~ x + I(x**2)"})
    assert_tested(curved, fit(data, sensitivity={"a": "~ age"}), 1)
    assert_tested(curved, fit(data, sensitivity={"a": 0.9}), 3)
    assert_tested(fit(data), fit(data, sensitivity={"a": 0.9}), 1)
    for options in ({"sensitivity": {"a": "~ z"}}, {"specificity": {"b": "~ x"}}):
        with pytest.raises(DataError, match=r"not nested.*formula for the s\w+\[[ab]\]"):
            curved.compare_lr_test(fit(data, **options))


def test_known_rates(data):
    full = fit(data, "x + sex", sensitivity={"a": 0.9})
    assert_tested(full, fit(data, sensitivity={"a": 0.9}), 2)
    with pytest.raises(DataError, match=r"sensitivity\[a\] is 0.85.*fixed at 0.9"):
        full.compare_lr_test(fit(data, sensitivity={"a": 0.85}))
    with pytest.raises(DataError, match=r"sensitivity\[a\] is estimated"):
        full.compare_lr_test(fit(data))


FIXED = Covariance("a", "b", diseased=0.02, healthy=0.01)
BOTH_PAIRS = [Covariance("a", "b"), Covariance("c", "d")]
PER_TEST = RandomEffect(loadings="per_test")
FREEST = RandomEffect(loadings="per_test", by_class=True)


@pytest.mark.parametrize(
    ("larger", "smaller", "is_nested"),
    [
        (Covariance("a", "b"), None, True),
        (Covariance("a", "b"), Covariance("b", "a", healthy=0), True),
        (Covariance("a", "b"), FIXED, True),
        (Covariance("a", "b"), RandomEffect("a", "b"), True),
        (Covariance("a", "b"), Covariance("c", "d", healthy=0), False),
        (Covariance("a", "b", healthy=0), Covariance("a", "b", diseased=0), False),
        (BOTH_PAIRS, Covariance("d", "c"), True),
        (BOTH_PAIRS, Covariance("a", "c"), False),
        (BOTH_PAIRS, RandomEffect(), False),
        (FIXED, FIXED, True),
        (FIXED, None, False),
        (FIXED, Covariance("a", "b", diseased=0.02, healthy=0.01, relative=True), False),
        (None, FIXED, False),
        (RandomEffect(), None, True),
        (RandomEffect(), RandomEffect(loadings=0.7), True),
        (RandomEffect(), RandomEffect(loadings=(0.7, 0.2)), False),
        (RandomEffect(by_class=True), RandomEffect(loadings=(0.7, 0.2)), True),
        (RandomEffect(by_class=True), RandomEffect(), True),
        (RandomEffect(by_class=True), RandomEffect("a", "b", "c"), False),
        (RandomEffect(loadings=0.7), None, False),
        (RandomEffect(loadings=0.7), RandomEffect(loadings=0.7), True),
        (PER_TEST, RandomEffect(), True),
        (PER_TEST, RandomEffect("a", "b", "c"), True),
        (PER_TEST, RandomEffect(by_class=True), False),
        (PER_TEST, Covariance("a", "b"), False),
        (FREEST, Covariance("a", "b"), True),
        (FREEST, BOTH_PAIRS, False),
    ],
)
def test_which_dependence_holds_which(data, larger, smaller, is_nested):
    full = model(data, dependence=larger)._problem.mixture
    null = model(data, tests="d + c + b + a", dependence=smaller)._problem.mixture
    assert contains_dependence(full, null) is is_nested


def test_dependence(data):
    estimated = fit(data, "x", dependence=Covariance("a", "b"))
    assert_tested(estimated, fit(data, dependence=Covariance("b", "a")), 1)
    assert_tested(estimated, fit(data, "x", dependence=FIXED), 2)
    assert_tested(fit(data, "x", dependence=FIXED), fit(data, dependence=FIXED), 1)
    with pytest.raises(DataError, match="not nested.*dependence"):
        fit(data, "x + sex").compare_lr_test(fit(data, dependence=RandomEffect()))
