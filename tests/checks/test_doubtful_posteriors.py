"""Priors that are too vague, or at odds with the data."""

import pytest
from helpers import cohort, ignoring, text_of

from diaglcm import (
    Beta,
    DataConflictWarning,
    DataError,
    IdentificationError,
    LatentClassModel,
    Normal,
    PrevalenceEstimator,
)

QUICK = {"method": "bayes", "n_draws": 2000, "rng": 0, "progress": False}
STUDY = cohort(300)


def test_a_beta_that_the_data_contradict():
    model = PrevalenceEstimator.from_counts(2, 1000, sensitivity=0.9, specificity=Beta(900, 100))
    with pytest.warns(DataConflictWarning, match=r"prior Beta\(900, 100\) of 'specificity"):
        res = model.fit(method="bayes")
    assert "The data contradict the prior" in text_of(res)


@pytest.mark.parametrize("specificity", [Beta(5, 95), 0.6])
def test_priors_with_no_mass_above_chance(specificity):
    model = PrevalenceEstimator.from_counts(
        30, 200, sensitivity=Beta(10, 90), specificity=specificity
    )
    with pytest.raises(DataError, match="next to no mass"):
        model.fit(method="bayes")


def test_tests_coded_backwards_beside_a_validated_one():
    backwards = STUDY.assign(b=1 - STUDY["b"], c=1 - STUDY["c"])
    model = LatentClassModel.from_formula(
        "a + b + c ~ 1", backwards, sensitivity={"a": (85, 100)}, specificity={"a": (80, 100)}
    )
    with pytest.warns(UserWarning) as caught:
        model.fit(**QUICK)
    assert "the data put 'b', 'c' below chance" in str(caught[0].message)


def test_vague_priors_do_not_identify_a_model():
    nearly_flat = LatentClassModel.from_formula("a + b ~ 1", STUDY, sensitivity=Beta(1.01, 1.01))
    with pytest.raises(IdentificationError, match="Flat priors"):
        nearly_flat.fit(**QUICK)
    wide = {"Intercept": Normal(0, 10), "sex[T.m]": Normal(0, 10)}
    with pytest.raises(IdentificationError, match="Flat priors"):
        LatentClassModel.from_formula("a ~ sex", STUDY).fit(prior=wide, **QUICK)


def test_the_likelihood_ratio_says_that_it_ignores_the_priors():
    full, null = (
        PrevalenceEstimator.from_formula(f"a ~ {right}", STUDY, sensitivity=0.9, specificity=0.8)
        for right in ("sex", "1")
    )
    with ignoring(UserWarning):
        posterior = full.fit(**QUICK)
    with pytest.warns(UserWarning, match="ignores the priors"):
        found = posterior.compare_lr_test(null.fit())
    assert found == pytest.approx(full.fit().compare_lr_test(null.fit()))
