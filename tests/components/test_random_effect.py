"""Tests that share an unseen trait of the subject."""

import numpy as np
import pytest
from helpers import close, cohort, memory_below, plain_limits
from scipy import integrate, special, stats

from diaglcm import LatentClassModel, RandomEffect, WeakIdentificationWarning

pytestmark = pytest.mark.newest_only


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


def test_the_interval_of_a_loading_can_reach_zero():
    df = cohort(400, 3, tests="abcde", slope=0, dependence=RandomEffect(loadings=0.3))
    independent = LatentClassModel(df[list("abcde")]).fit()
    res = LatentClassModel(df[list("abcde")], dependence=RandomEffect()).fit(n_starts=4)
    assert 0.01 < 2 * (res.llf - independent.llf) < 3.84
    assert res.conf_int().loc["loading", 0] == 0


def test_the_hessian_of_many_tests_is_right_in_little_memory():
    n_tests = 100
    rng = np.random.default_rng(0)
    results = rng.random((200, n_tests)) < rng.random((200, 1))
    model = LatentClassModel(results, dependence=RandomEffect(loadings="per_test"))
    params = np.r_[0.3, rng.uniform(0.6, 0.9, 2 * n_tests), rng.uniform(0.2, 1, n_tests)]
    with memory_below(30e6):
        hessian = model.hessian(params)
    step = 1e-6 * rng.normal(size=len(params))
    change = (model.score(params + step) - model.score(params - step)) / 2
    np.testing.assert_allclose(hessian @ step, change, rtol=1e-5)
