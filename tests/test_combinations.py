"""Each pair of features in the table of refusals is refused, in the words of the table."""

import re

import numpy as np
import pytest
from helpers import ELISA, HIV, LIVER, build, cohort

from diaglcm import (
    Beta,
    Covariance,
    DataError,
    PartialVerificationModel,
    PrevalenceEstimator,
    RandomEffect,
)
from diaglcm._combinations import REFUSED, WEIGHTING

STUDY = cohort().assign(w=lambda df: np.exp(df["x"]))
GRADES = {"a": range(3)}
IMPERFECT = {"reference_sensitivity": 0.7, "reference_specificity": 0.93}


def latent(**options):
    return build("latent", STUDY, tests="a + b + c + d", **options)


def survey(right="1", **options):
    return build("prevalence", STUDY, right, **options)


def weighted():
    return survey(sample_weights="w")


def herds():
    return survey(groups="site")


def pools():
    return survey(pool_size=2, sensitivity=0.9, specificity=0.8)


def liver():
    return PartialVerificationModel.from_counts(*LIVER)


def verified(tests="a", right="1", **options):
    df = STUDY.assign(
        d=STUDY["disease"].mask(STUDY.index % 3 == 0), gap=STUDY["b"].mask(STUDY["x"] > 1)
    )
    return PartialVerificationModel.from_formula(f"{tests} ~ {right}", df, reference="d", **options)


def by_weighting(*arguments, **options):
    return verified(*arguments, **options).fit(method="ipw")


def with_effect():
    return verified(disease_effect=1).fit()


def dependence_bounds(**options):
    model = PartialVerificationModel.from_formula(
        "a + b + c ~ x", STUDY, reference="d", **IMPERFECT, **options
    )
    return model.bounds("dependence")


ATTEMPTS = {
    ("RandomEffect", "another dependence"): lambda: latent(
        dependence=[RandomEffect("a", "b"), Covariance("c", "d")]
    ),
    ("Covariance", "Covariance of the same test"): lambda: latent(
        dependence=[Covariance("a", "b"), Covariance("a", "c")]
    ),
    ("rate formula", "dependence of the same rate"): lambda: latent(
        dependence=Covariance("a", "b"), specificity={"b": "~ x"}
    ),
    ("graded test", "dependence"): lambda: latent(categories=GRADES, dependence=RandomEffect()),
    ("graded test", "validation counts"): lambda: latent(categories=GRADES, sensitivity=(9, 10)),
    ("graded test", "known accuracy"): lambda: latent(categories=GRADES, specificity={"a>=2": 1}),
    ("graded test", "a formula for its accuracy"): lambda: latent(
        categories=GRADES, specificity={"a": "~ x"}
    ),
    ("graded test", "a prior of its own"): lambda: latent(categories=GRADES).fit(
        method="bayes", prior={"sensitivity[a>=1]": Beta(9, 2)}
    ),
    ("graded test", "reference"): lambda: build("partial", STUDY, categories={"d": range(3)}),
    ("method='mi'", "graded test"): lambda: build("partial", STUDY, categories=GRADES).fit(
        method="mi"
    ),
    ("bounds over dependence", "graded test"): lambda: dependence_bounds(categories=GRADES),
    ("trials", "coding"): lambda: PrevalenceEstimator(
        [1], trials=[2], coding={2: 1}, sensitivity=1, specificity=1
    ),
    ("pool", "pool_size"): lambda: survey(pool="site", pool_size=2),
    ("pool", "trials"): lambda: survey(pool="site", trials="site"),
    ("method='em'", "pools"): lambda: pools().fit(method="em"),
    ("method='mcem'", "pools"): lambda: pools().fit(method="mcem"),
    ("cov_type='louis'", "pools"): lambda: pools().fit(cov_type="louis"),
    ("cov_type='sem'", "pools"): lambda: pools().fit(cov_type="sem"),
    ("method='amle'", "pools"): lambda: pools().fit(method="amle"),
    ("goodness_of_fit", "pools"): lambda: pools().fit().goodness_of_fit(),
    ("which='posterior'", "pools"): lambda: pools().fit().predict(which="posterior"),
    ("method='firth'", "groups"): lambda: herds().fit(method="firth"),
    ("method='firth'", "covariates"): lambda: survey("x").fit(method="firth"),
    ("method='firth'", "sample_weights"): lambda: weighted().fit(method="firth"),
    ("method='firth'", "cov_type"): lambda: pools().fit(method="firth", cov_type="HC0"),
    ("verification= formula", "known probabilities"): lambda: verified(
        verification="~ a", verification_probability=0.5
    ),
    (WEIGHTING, "imperfect reference"): lambda: by_weighting(**IMPERFECT),
    (WEIGHTING, "groups"): lambda: by_weighting(groups="site"),
    (WEIGHTING, "covariates"): lambda: by_weighting("a", "x"),
    (WEIGHTING, "rate formula"): lambda: by_weighting(sensitivity="~ x"),
    (WEIGHTING, "stated accuracy"): lambda: by_weighting(specificity=(9, 10)),
    (WEIGHTING, "dependence="): lambda: by_weighting("a + b", dependence=Covariance("a", "b")),
    (WEIGHTING, "missing results"): lambda: by_weighting("a + gap"),
    (WEIGHTING, "disease_effect"): lambda: by_weighting(disease_effect=0),
    ("cov_type='louis'", WEIGHTING): lambda: verified().fit(method="fi", cov_type="louis"),
    ("cov_type='sem'", WEIGHTING): lambda: verified().fit(method="spe", cov_type="sem"),
    ("goodness_of_fit", WEIGHTING): lambda: by_weighting().goodness_of_fit(),
    ("residual_correlations", WEIGHTING): lambda: by_weighting().residual_correlations(),
    ("simulate", WEIGHTING): lambda: by_weighting().simulate(),
    ("verification_curve()", WEIGHTING): lambda: by_weighting().verification_curve(),
    ("which='posterior' of several tests", WEIGHTING): lambda: by_weighting("a + b").predict(
        which="posterior"
    ),
    ("prevalence() by level or in a population", WEIGHTING): lambda: by_weighting().prevalence(
        by="sex"
    ),
    ("get_margeff()", WEIGHTING): lambda: by_weighting().get_margeff(),
    ("a call that needs the likelihood", WEIGHTING): lambda: by_weighting().plot_profile(
        "prevalence"
    ),
    ("method='mi'", "imputation="): lambda: verified(imputation="~ x").fit(method="mi"),
    ("method='mi'", "disease_effect"): lambda: verified(disease_effect=1).fit(method="mi"),
    ("goodness_of_fit", "disease_effect"): lambda: with_effect().goodness_of_fit(),
    ("residual_correlations", "disease_effect"): lambda: with_effect().residual_correlations(),
    ("simulate", "disease_effect"): lambda: with_effect().simulate(),
    ("bounds over dependence", "disease_effect"): lambda: verified(
        disease_effect=1, **IMPERFECT
    ).bounds("dependence"),
    ("disease_effect", "groups"): lambda: verified(disease_effect=1, groups="site"),
    ("disease_effect", "verification_probability="): lambda: verified(
        disease_effect=1, verification_probability=0.5
    ),
    ("verification_curve()", "method='bayes'"): lambda: (
        verified().fit(method="bayes", rng=0).verification_curve()
    ),
    ("groups", "sample_weights"): lambda: latent(groups="site", sample_weights="w"),
    ("method='em'", "groups"): lambda: herds().fit(method="em"),
    ("method='mcem'", "groups"): lambda: herds().fit(method="mcem"),
    ("cov_type='louis'", "groups"): lambda: herds().fit(cov_type="louis"),
    ("cov_type='sem'", "groups"): lambda: herds().fit(cov_type="sem"),
    ("method='amle'", "groups"): lambda: herds().fit(method="amle"),
    ("method='mi'", "groups"): lambda: build("partial", STUDY, groups="site").fit(method="mi"),
    ("goodness_of_fit(method='chi2')", "groups"): lambda: (
        herds().fit().goodness_of_fit(method="chi2")
    ),
    ("method='mi'", "sample_weights"): lambda: build("partial", STUDY, sample_weights="w").fit(
        method="mi"
    ),
    ("method='amle'", "covariates"): lambda: survey("x").fit(method="amle"),
    ("Beta", "a method other than 'bayes'"): lambda: latent(sensitivity={"a": Beta(9, 2)}).fit(),
    ("Beta", "bounds"): lambda: PartialVerificationModel.from_counts(
        *HIV, reference_sensitivity=Beta(99, 3)
    ).bounds(),
    ("a call that needs the maximum", "a model that only priors identify"): lambda: (
        survey(sensitivity=Beta(90, 10)).fit(method="bayes").plot_profile("prevalence")
    ),
    ("method='mi'", "imperfect reference"): lambda: PartialVerificationModel.from_counts(
        *HIV, **ELISA
    ).fit(method="mi"),
    ("method='amle'", "sample_weights"): lambda: weighted().fit(method="amle"),
    ("method='bayes'", "sample_weights"): lambda: weighted().fit(method="bayes"),
    ("method='amle'", "cov_type"): lambda: survey().fit(method="amle", cov_type="HC0"),
    ("method='bayes'", "cov_type"): lambda: survey().fit(method="bayes", cov_type="louis"),
    ("method='mi'", "cov_type"): lambda: liver().fit(method="mi", cov_type="HC0"),
    ("cov_type='louis'", "sample_weights"): lambda: weighted().fit(cov_type="louis"),
    ("cov_type='sem'", "sample_weights"): lambda: weighted().fit(cov_type="sem"),
    ("method='bayes'", "bootstrap"): lambda: survey().fit(method="bayes").bootstrap(),
    ("method='mi'", "bootstrap"): lambda: liver().fit(method="mi").bootstrap(),
    ("checks of fit", "sample_weights"): lambda: weighted().fit().goodness_of_fit(),
    ("bounds over dependence", "RandomEffect"): lambda: dependence_bounds(
        dependence=RandomEffect("b", "c", loadings=0.3)
    ),
    ("bounds over dependence", "rate formula of that test"): lambda: dependence_bounds(
        sensitivity={"a": "~ x"}
    ),
    ("bounds over dependence", "Covariance with a third test"): lambda: dependence_bounds(
        dependence=Covariance("a", "b", diseased=0.01, healthy=0)
    ),
}


@pytest.mark.parametrize("pair", REFUSED, ids=" with ".join)
def test_a_listed_pair_is_refused(pair):
    template = REFUSED[pair].replace("{first}", pair[0]).replace("{second}", pair[1])
    pattern = ".+".join(map(re.escape, re.split(r"\{\w+\}", template)))
    with pytest.raises(DataError, match=pattern):
        ATTEMPTS[pair]()
