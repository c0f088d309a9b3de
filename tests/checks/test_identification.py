"""Models that the data cannot determine are refused."""

import numpy as np
import pytest
from helpers import close, cohort

from diaglcm import (
    Covariance,
    IdentificationError,
    LatentClassModel,
    PartialVerificationModel,
    RandomEffect,
)


def test_two_tests_in_one_population_are_refused(study):
    df = study("strongyloides")
    model = LatentClassModel.from_formula("stool + serology ~ 1", df, freq_weights="count")
    with pytest.raises(IdentificationError, match="5 parameters.*only 3.*What would help"):
        model.fit()
    known = {"specificity": {"stool": 1, "serology": 0.7}, "freq_weights": "count"}
    res = LatentClassModel.from_formula("stool + serology ~ 1", df, **known).fit()
    close(res.params["sensitivity[serology]"], 38 / 40)


@pytest.mark.parametrize(
    ("formula", "change", "words"),
    [
        ("a + b + c ~ x + I(2 * x)", {}, r"rank-deficient: 'I\(2 \* x\)'"),
        ("a + b + c ~ x", {"x": 3.0}, "rank-deficient: 'x'"),
        ("a ~ x", {}, "only one test"),
        (
            "a + b ~ x",
            {"a": lambda d: d.a.where(d.x > 0), "b": lambda d: d.b.where(d.x <= 0)},
            "never done together",
        ),
        (
            "a + b + c ~ 1",
            {"a": lambda d: d.a.where(d.x > 0), "b": lambda d: d.b.where(d.x <= 0)},
            "not identified",
        ),
        ("a + b + c ~ 1", {"a": 0, "b": 0, "c": 0}, "do not identify"),
        # The third test only settles disagreements: five cells cannot give seven parameters.
        ("a + b + c ~ 1", {"c": lambda d: d.c.where(d.a != d.b)}, "do not identify"),
    ],
)
def test_unidentified_models_are_refused(formula, change, words):
    model = LatentClassModel.from_formula(formula, cohort().assign(**change))
    with pytest.raises(IdentificationError, match=words):
        model.fit()


@pytest.mark.parametrize("result", [0, 1])
@pytest.mark.parametrize("nobs", [7, 300])
def test_identical_results_identify_nothing(result, nobs):
    with pytest.raises(IdentificationError, match="do not identify"):
        LatentClassModel(np.full((nobs, 3), result)).fit()


@pytest.mark.newest_only
@pytest.mark.parametrize("dependence", [Covariance("a", "b"), RandomEffect()])
def test_three_tests_cannot_identify_dependence(dependence):
    with pytest.raises(IdentificationError, match="simpler dependence"):
        LatentClassModel(cohort()[list("abc")], dependence=dependence).fit()


def test_a_covariate_does_not_rescue_unverified_negatives():
    df = cohort().assign(d=lambda d: d["disease"].where(d["a"] == 1))
    with pytest.raises(IdentificationError, match="no verified test-negatives"):
        PartialVerificationModel.from_formula("a ~ x", df, reference="d").fit()
