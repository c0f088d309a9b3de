"""Beta and Normal, elicitation, and the errors that bad priors get."""

import json
import re

import numpy as np
import pytest
from helpers import HIV, LIVER, build, close, cohort
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from diaglcm import (
    Beta,
    Covariance,
    DataError,
    Normal,
    PartialVerificationModel,
    PrevalenceEstimator,
    RandomEffect,
)

STUDY = cohort(200)


@given(mode=st.floats(0.3, 1), share=st.floats(0.5, 0.99), confidence=st.floats(0.9, 0.99))
def test_a_prior_from_a_mode_says_what_the_expert_said(mode, share, confidence):
    limit = share * mode
    prior = Beta.from_mode(mode, above=limit, confidence=confidence)
    close((prior.a - 1) / (prior.a + prior.b - 2), mode, 1e-9)
    close(stats.beta(prior.a, prior.b).sf(limit), confidence, 1e-9)
    mirrored = Beta.from_mode(1 - mode, below=1 - limit, confidence=confidence)
    close([mirrored.b, mirrored.a], [prior.a, prior.b], 0, rtol=1e-6)


@given(lower=st.floats(1e-6, 0.99), share=st.floats(0.001, 0.999), level=st.floats(0.5, 0.999))
def test_a_prior_from_quantiles_has_them(lower, share, level):
    upper = lower + share * (1 - lower)
    prior = Beta.from_quantiles(lower, upper, level=level)
    masses = stats.beta(prior.a, prior.b).cdf([lower, upper])
    close(masses, [(1 - level) / 2, (1 + level) / 2], 1e-8)


def test_of_two_priors_with_a_mode_the_more_concentrated_is_taken():
    vague = stats.beta(1.0458678, 1.4128105)
    close(vague.sf(0.08), 0.9)
    assert Beta.from_mode(0.1, above=0.08, confidence=0.9).b > 200


def test_elicitation_against_r(data_folder):
    reference = json.loads((data_folder / "reference_bayes.json").read_text())["elicitation"]
    for case in reference["mode"]:
        statement = {k: case[k] for k in ("mode", "above", "below", "confidence") if k in case}
        if not case["exact"]:
            with pytest.raises(DataError, match="No beta distribution"):
                Beta.from_mode(**statement)
            continue
        prior = Beta.from_mode(**statement)
        close([prior.a, prior.b], max(case["exact"]))
    for case in reference["two_quantiles"]:
        prior = Beta.from_quantiles(*case["values"], level=np.ptp(case["probabilities"]))
        close([prior.a, prior.b], case["exact"])


BAD_DISTRIBUTIONS = {
    "Beta has a=0": lambda: Beta(0, 1),
    "Beta has b=inf": lambda: Beta(1, np.inf),
    "Beta has a='2'": lambda: Beta("2", 1),
    "Normal has sd=inf": lambda: Normal(0, np.inf),
    "Normal has sd=0": lambda: Normal(0, 0),
    "Normal has mean=nan": lambda: Normal(np.nan, 1),
    "For 90%, write 0.9": lambda: Beta.from_mode(90, above=80),
    "For 95%, write 0.95": lambda: Beta.from_mode(0.9, above=0.8, confidence=95),
    "For 5%, write 0.05": lambda: Beta.from_quantiles(5, 45),
    "exactly one of": lambda: Beta.from_mode(0.9),
    "exactly one of above": lambda: Beta.from_mode(0.9, above=0.8, below=0.95),
    "The mode itself is not above": lambda: Beta.from_mode(0.8, above=0.9),
    "move the limit towards the mode": lambda: Beta.from_mode(0.9, above=0.02),
    "Give the smaller first": lambda: Beta.from_quantiles(0.9, 0.5),
    "upper is 1. Give a value strictly": lambda: Beta.from_quantiles(0.9, 1),
    "Widen the interval": lambda: Beta.from_quantiles(0.5, 0.5 + 1e-12),
    "the prior of a probability is a Beta": lambda: build(
        "latent", STUDY, sensitivity=Normal(0, 1)
    ),
}


@pytest.mark.parametrize("words", BAD_DISTRIBUTIONS)
def test_a_bad_distribution(words):
    with pytest.raises(DataError, match=re.escape(words)):
        BAD_DISTRIBUTIONS[words]()


SOME = Beta(8, 2)
BOTH = {"Intercept": Normal(0, 2), "x": Normal(0, 1)}


@pytest.mark.parametrize(
    ("options", "prior", "words"),
    [
        ({}, {"sensitivty[a]": SOME}, "not a parameter. Did you mean 'sensitivity[a]'?"),
        ({"sensitivity": {"a": 0.9}}, {"sensitivity[a]": SOME}, "known to be 0.9"),
        ({"sensitivity": {"a": SOME}}, {"sensitivity[a]": SOME}, "in one place only"),
        ({}, {"sensitivity[a]": Normal(0, 1)}, "takes a Beta"),
        ({}, {"prevalence": Normal(0, 1)}, "takes a Beta"),
        ({}, {"sensitivity[a]": (8, 2)}, "is (8, 2). Give a Beta"),
        ({}, BOTH | {"x": SOME}, "takes a Normal"),
        ({}, {"x": Normal(0, 1)}, "but not 'Intercept'. Name all"),
        ({}, BOTH | {"prevalence": SOME}, "both 'prevalence' and its coefficients"),
        ({}, {"prevalence": {"f": SOME}}, "needs a formula of one factor"),
        ({"right": "sex + x"}, {"prevalence": {"f": SOME}}, "needs a formula of one factor"),
        ({"right": "sex"}, {"prevalence": {"F": SOME}}, "level 'F', which no subject has"),
        ({"right": "sex"}, {"prevalence": {"f": 0.2}}, "['f'] is 0.2. Give a Beta"),
        ({"right": "x - 1"}, SOME, "has no intercept"),
        ({}, Normal(0, 1), "prior is Normal(mean=0.0, sd=1.0)"),
        ({}, "flat", "prior is 'flat'"),
        ({"dependence": RandomEffect()}, {"loading": Normal(1, 1)}, "Give a mean of 0"),
        (
            {"dependence": Covariance("a", "b")},
            {"covariance_healthy[a,b]": Normal(0, 1)},
            "takes a Beta",
        ),
    ],
)
def test_a_prior_that_does_not_suit_the_model(options, prior, words):
    with pytest.raises(DataError, match=re.escape(words)):
        build("latent", STUDY, **options).fit(method="bayes", prior=prior)


@pytest.mark.parametrize("method", ["ml", "em", "mcem", "bfgs", "amle"])
def test_every_other_method_refuses_a_beta(method):
    model = PrevalenceEstimator.from_counts(30, 100, sensitivity=SOME, specificity=0.9)
    with pytest.raises(DataError, match="method='bayes'"):
        model.fit(method=method)


@pytest.mark.parametrize("method", ["ml", "mi"])
def test_every_other_method_refuses_a_beta_as_prior(method):
    with pytest.raises(DataError, match="method='bayes'"):
        PartialVerificationModel.from_counts(*LIVER).fit(method=method, prior=SOME)


def test_too_few_draws_for_r_hat():
    model = PartialVerificationModel.from_counts(*HIV)
    with pytest.raises(DataError, match="n_draws is 10. Give a whole number of at least 16"):
        model.fit(method="bayes", n_draws=10)
