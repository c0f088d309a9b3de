"""The search for the highest maximum, from any start and in any units."""

import numpy as np
import pytest
from helpers import (
    FORMULA,
    close,
    cohort,
    fit,
    ignoring,
    kang_sample,
    limits,
    memory_below,
    text_of,
)
from hypothesis import given
from hypothesis import strategies as st

from diaglcm import (
    ConvergenceWarning,
    LatentClassModel,
    PrevalenceEstimator,
    WeakIdentificationWarning,
    simulate,
)


@given(seed=st.integers(0, 10**6), order=st.permutations("abcd"))
def test_order_of_rows_and_tests_is_immaterial(seed, order):
    df = cohort(300, seed, gaps=0.1)
    first = LatentClassModel.from_formula("a + b + c + d ~ x", df).fit()
    shuffled = df.sample(frac=1, random_state=seed)
    second = LatentClassModel.from_formula("~ x", shuffled, tests=order).fit()
    close(second.params[first.params.index], first.params)


@pytest.mark.parametrize("unit", [lambda a: a * 3652.5, lambda a: 2020 - 10 * a, lambda a: a / 1e6])
def test_unit_of_age_is_immaterial(unit):
    df = kang_sample(0, 3)
    fits = [
        LatentClassModel.from_formula(FORMULA, d).fit()
        for d in (df, df.assign(age=unit(df["age"])))
    ]
    close(fits[1].llf, fits[0].llf, 1e-8)
    close(limits(fits[1].accuracy()), limits(fits[0].accuracy()), 1e-5)
    close(fits[1].get_prediction().summary_frame(), fits[0].get_prediction().summary_frame(), 1e-5)
    joint = [fit.wald_test("age = 0, I(age ** 2) = 0").statistic for fit in fits]
    close(joint[1], joint[0], 0, rtol=1e-4)


@pytest.mark.parametrize("design", range(5))
@pytest.mark.slow
def test_kangs_designs(design):
    """The long version is benchmarks/reliability.py."""
    for seed in range(8):
        model = LatentClassModel.from_formula(FORMULA, kang_sample(design, seed))
        with ignoring(WeakIdentificationWarning):
            res, thorough = model.fit(), model.fit(n_starts=50)
        assert res.converged and res.llf > thorough.llf - 1e-6
        assert (res.params.iloc[3:].sum() - 3) > 0
        bands = [
            res.get_prediction({"age": [2, 4, 7]}, w, "a").summary_frame() for w in ("ppv", "npv")
        ]
        lower, upper = np.vstack([limits(t) for t in (res.accuracy(), *bands)]).T
        assert ((lower >= 0) & (lower < upper) & (upper <= 1)).all()


@pytest.mark.parametrize("method", ["ml", "em", "bfgs"])
@pytest.mark.parametrize("start", [[0.5] * 9, [0.7] + [0.15] * 8, [0] + [1] * 8])
def test_saddles_mirrors_and_corners_as_starts(method, start):
    model = LatentClassModel(cohort()[list("abcd")])
    close(model.fit(start, method).params, model.fit().params, 1e-5)


@pytest.mark.parametrize("method", ["ml", "em", "mcem", "bfgs"])
def test_an_unconverged_fit_says_so(method):
    model = LatentClassModel.from_formula(FORMULA, kang_sample(2, 1))
    with pytest.warns(ConvergenceWarning) as caught:
        res = model.fit(method=method, maxiter=1, rng=1)
    assert caught[0].filename == __file__ and not res.converged
    with ignoring(ConvergenceWarning):
        assert "did not converge" in text_of(res)


def test_a_profile_says_when_it_meets_a_likelier_point():
    model = LatentClassModel.from_formula(FORMULA, kang_sample(2, 1))
    with ignoring(ConvergenceWarning):
        res = model.fit(maxiter=1)
    assert res.llf < model.fit().llf - 0.1
    with pytest.warns(ConvergenceWarning, match="more likely than the estimate"):
        res.conf_int(method="profile")


def test_a_factor_too_wide_for_the_subsample_takes_few_steps_on_all_rows():
    rng = np.random.default_rng(0)
    level = rng.integers(300, size=21_000)
    covariates = {"level": level, "x": rng.normal(size=len(level))}
    rates = dict.fromkeys("abc", 0.85)
    df = simulate(0.2, rates, rates, covariates=covariates, rng=rng)
    res = LatentClassModel.from_formula("a + b + c ~ C(level) + x", df).fit(progress=False)
    assert res.mle_retvals["iterations"] <= 6
    close(res.model.score(res.params), 0, 1e-4)


@pytest.mark.newest_only
def test_a_level_without_cases_costs_no_copy_of_a_long_design():
    rng = np.random.default_rng(0)
    level = rng.integers(60, size=150_000)
    covariates = {"level": level, "x": rng.normal(size=len(level))}
    df = simulate(0.2 * (level != 7), 1, 1, covariates=covariates, rng=rng)
    model = PrevalenceEstimator.from_formula(
        "test ~ C(level) + x", df, sensitivity=1, specificity=1
    )
    with memory_below(8 * len(df) * 61), ignoring(UserWarning):  # the design has 61 columns
        res = model.fit(progress=False)
    assert res.conf_int().loc["C(level)[T.7]", 0] == -np.inf
    assert len(res.params) == 61


@pytest.mark.parametrize("nobs", [10**7, 10**8])
@pytest.mark.parametrize("validation", [(20, 20), (45, 50)])
def test_millions_of_negatives_leave_a_validated_rate_at_its_own_estimate(nobs, validation):
    """There are fewer positives than the known rate allows, so nobody is diseased."""
    close(fit(0, nobs, validation, 0.95).params, [0, validation[0] / validation[1]])
    close(fit(nobs, nobs, 0.95, validation).params, [1, validation[0] / validation[1]])
