"""Bands have one method along a curve, and share their profiles where there are many points."""

import numpy as np
import pytest
from helpers import FORMULA, build, close, cohort, ignoring, kang_sample, limits
from scipy import special

from diaglcm import LatentClassModel, RandomEffect, WeakIdentificationWarning, simulate

CLUSTERS = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}


@pytest.mark.parametrize("seed", range(4))
def test_a_band_over_assumed_prevalence_is_one_interval_of_the_ratio(seed):
    res = build("latent", cohort(300, seed)).fit(**CLUSTERS)
    assumed = np.linspace(0.01, 0.99, 30)
    band = limits(res.get_prediction(which="ppv", test="c", prevalence=assumed).summary_frame())
    ratio = limits(res.accuracy("lr_positive").loc["c"])
    close(band, 1 - 1 / (1 + (assumed / (1 - assumed))[:, None] * ratio), 1e-9)


@pytest.mark.parametrize("options", [{}, CLUSTERS], ids=["plain", "clusters"])
@pytest.mark.parametrize("seed", range(3))
def test_a_band_over_a_covariate_has_one_method(options, seed):
    res = build("latent", cohort(900, seed), tests="a + b + c + d").fit(**options)
    grid = {"x": np.linspace(-5, 5, 15)}
    default, *others = (
        limits(res.get_prediction(grid, "ppv", "d", method=method).summary_frame())
        for method in ("auto", "logit", "profile")
    )
    assert any(np.allclose(default, other, rtol=0, atol=1e-9) for other in others)


@pytest.mark.parametrize(("design", "seed"), [(0, 0), (4, 4)])
def test_shared_profiles_are_each_points_own(design, seed):
    df = kang_sample(design, seed, nobs=400)
    with ignoring(WeakIdentificationWarning):
        res = LatentClassModel.from_formula(FORMULA, df).fit()
    shared = limits(res.get_prediction(df, "posterior", method="profile").summary_frame())[:60]
    own = limits(res.get_prediction(df[:60], "posterior", method="profile").summary_frame())
    assert not np.array_equal(shared, own)
    assert (abs(shared - own) <= 0.005 * np.diff(own) + 1e-9).all()


@pytest.mark.parametrize("which", ["ppv", "npv"])
def test_a_band_with_a_random_effect_is_each_points_own(which):
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    se, sp = dict.fromkeys("abcde", 0.85), dict.fromkeys("abcde", 0.95)
    options = {"dependence": RandomEffect(loadings=0.7), "covariates": {"x": x}, "rng": rng}
    df = simulate(special.expit(x - 0.5), se, sp, **options)
    model = LatentClassModel.from_formula("a + b + c + d + e ~ x", df, dependence=RandomEffect())
    res = model.fit()

    def band(grid):
        return limits(res.get_prediction({"x": grid}, which, "a", method="profile").summary_frame())

    grid = np.linspace(-3, 3, 100)
    own = np.vstack([band([point]) for point in grid[::9]])
    assert (abs(band(grid)[::9] - own) <= 0.004 * np.diff(own)).all()
