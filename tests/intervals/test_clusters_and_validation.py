"""A design effect widens the survey's part of a profile, and not the validation study's."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, limits
from scipy import optimize, special, stats

from diaglcm import PrevalenceEstimator

SE = 0.95
N_VILLAGES = 30
SIZE = 100


@pytest.fixture(scope="module")
def df():
    rng = np.random.default_rng(0)
    village = np.repeat(np.arange(N_VILLAGES), SIZE)
    age = rng.normal(size=len(village))
    risk = special.expit(rng.normal(size=N_VILLAGES)[village] + age)
    is_positive = rng.random(len(village)) < SE * risk + 0.05 * (1 - risk)
    return pd.DataFrame({"a": is_positive * 1, "village": village, "age": age})


def fit(df, right, specificity):
    model = PrevalenceEstimator.from_formula(
        f"a ~ {right}", df, sensitivity=SE, specificity=specificity
    )
    return model.fit(cov_type="cluster", cov_kwds={"groups": "village"})


def binomial(right, total, rate):
    return special.xlogy(right, rate) + special.xlogy(total - right, 1 - rate)


@pytest.mark.parametrize("specificity", [(95, 100), (100, 100), (19, 20)])
def test_the_prevalence_against_a_survey_of_the_effective_size(df, specificity):
    n, share = len(df), df["a"].mean()
    variance = df.groupby("village")["a"].mean().var() / N_VILLAGES * (n - 1) / (n - 2)
    effective = share * (1 - share) / variance

    def loglike(prevalence, sp):
        apparent = SE * prevalence + (1 - sp) * (1 - prevalence)
        return binomial(effective * share, effective, apparent) + binomial(*specificity, sp)

    def profile(prevalence):
        options = {"bounds": (0.5, 1), "method": "bounded", "options": {"xatol": 1e-12}}
        return -optimize.minimize_scalar(lambda sp: -loglike(prevalence, sp), **options).fun

    found = fit(df, "1", specificity).prevalence(method="profile")
    floor = profile(found["estimate"]) - stats.t.ppf(0.975, N_VILLAGES - 1) ** 2 / 2
    expected = [
        optimize.brentq(lambda p: profile(p) - floor, found["estimate"], end) for end in (0, 1)
    ]
    close([found["ci_lower"], found["ci_upper"]], expected, 1e-4)


def test_with_a_large_validation_study_a_band_is_the_normal_one(df):
    """With a covariate the survey also tells of the specificity."""
    band = fit(df, "age", (950, 1000)).get_prediction({"age": [-1, 0, 1]})
    profile, normal = (limits(band.summary_frame(method=each)) for each in ("profile", "logit"))
    assert (abs(profile - normal) < 0.05 * np.diff(normal)).all()
