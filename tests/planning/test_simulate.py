"""Studies drawn from a stated truth, or from a fit."""

import pytest
from helpers import close, cohort

from diaglcm import Covariance, DataError, PartialVerificationModel, RandomEffect, simulate

pytestmark = pytest.mark.newest_only


def test_simulate_has_the_stated_truth():
    dependence = Covariance("a", "b", diseased=0.05, healthy=0.02)
    df = simulate(
        0.3,
        {"a": 0.9, "b": 0.7},
        {"a": 0.8, "b": 0.95},
        nobs=200_000,
        dependence=dependence,
        verification=(0.9, 0.2),
        rng=0,
    )
    classes = df.groupby("disease")[["a", "b"]]
    close(
        [df["disease"].mean(), *classes.mean().to_numpy().ravel()],
        [0.3, 0.2, 0.05, 0.9, 0.7],
        0.006,
    )
    close(classes.cov()["a"].iloc[[1, 3]], [0.02, 0.05], 0.002)
    close(df["reference"].notna().groupby(df["a"] | df["b"]).mean(), [0.2, 0.9], 0.006)
    assert (df["reference"].dropna() == df["disease"][df["reference"].notna()]).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"nobs": None}, "not given"),
        ({"prevalence": [0.1, 0.2]}, "same number"),
        ({"prevalence": 30}, "write 0.3"),
        ({"specificity": {"a": 0.9}}, r"specificity\['b'\]"),
        ({"dependence": RandomEffect()}, "needs numbers"),
        ({"dependence": Covariance(diseased=0.2, healthy=0)}, "bound is 0.08"),
        ({"status": "a"}, "Two columns"),
    ],
)
def test_simulate_refuses(options, words):
    truth = {"prevalence": 0.3, "sensitivity": {"a": 0.9, "b": 0.8}, "specificity": 0.9, "nobs": 10}
    with pytest.raises(DataError, match=words):
        simulate(**truth | options)


def test_a_fit_simulates_studies_like_its_own():
    df = cohort(20_000, gaps=0.2, verification=(0.8, 0.3))
    res = PartialVerificationModel.from_formula(
        "a + b + c + d ~ x + sex", df, reference="reference"
    ).fit()
    drawn = res.simulate(rng=0)
    assert drawn["b"].isna().equals(df["b"].isna()) and drawn["x"].equals(df["x"])
    close(drawn["reference"].isna().mean(), df["reference"].isna().mean(), 0.02)
    again = PartialVerificationModel.from_formula(
        "a + b + c + d ~ x + sex", drawn, reference="reference"
    ).fit()
    assert abs((again.params - res.params) / res.bse).max() < 3.5
