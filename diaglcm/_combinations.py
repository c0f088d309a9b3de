"""The pairs of features that do not work together, each with its refusal.

Any pair that is not listed here works. The manual prints this table, and a test walks it.
"""

from collections.abc import Collection
from typing import NoReturn

from .exceptions import DataError

#: The feature that the four estimators of a two-phase study share.
WEIGHTING = "method='ipw', 'fi', 'msi' or 'spe'"

_HAS_NO_MODEL_OF_TESTS = (
    "{first} counts each test's results among the diseased and the healthy, and cannot use "
    "this model's {second}. Leave that out, or use method='ml'."
)
_NEEDS_LIKELIHOOD = "{first} needs a likelihood, and {second} has none. Fit with method='ml'."
_NEEDS_MISSING_AT_RANDOM = (
    "{first} takes verification as missing at random, so it is not offered with disease_effect=. "
    "Use a model without that."
)
_NEEDS_RANDOM_SAMPLE = (
    "{first} takes the subjects as a simple random sample, so it allows neither cov_type nor "
    "sample_weights. Use method='ml'."
)
_NEEDS_ONE_PREVALENCE = (
    "{first} estimates one prevalence, so it takes no covariates. Use '~ 1', or method='ml'."
)
_NEEDS_INDEPENDENT_SUBJECTS = (
    "{first} takes the observations as independent, so it does not allow {second}. Use "
    "method='ml' or 'bayes'."
)
_IS_FOR_BINARY_TESTS = (
    "{test} is a graded test, which cannot have {second}. Give that in a dict that names binary "
    "tests only, or cut this one to two grades."
)
_ROW_IS_A_MEMBER = (
    "With pool= a row is a member, and with {second}= it is a pool or a count of pools. Give one "
    "of the two."
)
_IGNORES_DESIGN = (
    "{first} would ignore the survey design. With sample_weights use 'HC0', the default, or "
    "'cluster'."
)
_HAS_OWN_INTERVALS = (
    "A fit by {first} has intervals of its own and is not bootstrapped. Fit with method='ml' first."
)
_NEEDS_TRUE_LIKELIHOOD = (
    "{check} assumes a simple random sample, so it does not apply with sample_weights. Use "
    "wald_test, or check a fit without the weights."
)
_CANNOT_VARY_COVARIANCE = (
    "Bounds over the dependence of {test} on the reference are not supported beside a formula for "
    "its accuracy, a RandomEffect, or a Covariance of either with another test. Fit the model "
    "without those."
)
_IS_BUILT_ON_EM = (
    "{first} rests on the EM algorithm, which is not offered with {second}. Use the default."
)

#: By pair of features, the message. ``{first}`` and ``{second}`` are the pair.
REFUSED: dict[tuple[str, str], str] = {
    ("RandomEffect", "another dependence"): (
        "A RandomEffect together with another dependence is not supported. Give one "
        "RandomEffect, or a list of Covariance."
    ),
    ("Covariance", "Covariance of the same test"): (
        "{test} is in more than one Covariance, but the pairs must be disjoint. To join three or "
        "more tests, use a RandomEffect."
    ),
    ("rate formula", "dependence of the same rate"): (
        "A formula for the {rate} of {test} together with its dependence among the {status} is "
        "not supported. Leave that test out of the dependence, or drop the formula."
    ),
    ("graded test", "dependence"): (
        "{test} is a graded test, and dependence is defined for binary tests only. Name binary "
        "tests in the Covariance or RandomEffect, or cut that test to two grades."
    ),
    ("graded test", "validation counts"): _IS_FOR_BINARY_TESTS,
    ("graded test", "known accuracy"): _IS_FOR_BINARY_TESTS,
    ("graded test", "a formula for its accuracy"): _IS_FOR_BINARY_TESTS,
    ("graded test", "a prior of its own"): _IS_FOR_BINARY_TESTS,
    ("graded test", "reference"): (
        "The reference {test} cannot be a graded test, as there are two classes. Say which of its "
        "results are positive with coding=."
    ),
    ("method='mi'", "graded test"): (
        "method='mi' is not offered with a graded test. Use method='ml' or 'bayes'."
    ),
    ("bounds over dependence", "graded test"): (
        "Bounds over the dependence on the reference are not supported beside a graded test. Cut "
        "it to two grades."
    ),
    ("trials", "coding"): "With trials= the test column holds counts, so coding= does not apply.",
    ("pool", "pool_size"): _ROW_IS_A_MEMBER,
    ("pool", "trials"): _ROW_IS_A_MEMBER,
    ("method='em'", "pools"): _IS_BUILT_ON_EM,
    ("method='mcem'", "pools"): _IS_BUILT_ON_EM,
    ("cov_type='louis'", "pools"): _IS_BUILT_ON_EM,
    ("cov_type='sem'", "pools"): _IS_BUILT_ON_EM,
    ("method='amle'", "pools"): (
        "method='amle' is for subjects who were tested one by one. For pools use method='firth'."
    ),
    ("goodness_of_fit", "pools"): (
        "goodness_of_fit() is not offered for pools. To check for dilution, add the pool's size to "
        "the formula, and use compare_lr_test()."
    ),
    ("which='posterior'", "pools"): (
        "which='posterior' is not offered for pools, where a member has no result of its own. For "
        "a subject who is tested alone, use which='ppv' or 'npv'."
    ),
    ("verification= formula", "known probabilities"): (
        "verification= estimates the probabilities that verification_probability= gives as known. "
        "Give one of the two. Covariates of disease go in imputation=."
    ),
    (WEIGHTING, "imperfect reference"): (
        "{first} needs a gold standard, and this reference is imperfect. Use method='ml'."
    ),
    (WEIGHTING, "groups"): (
        "{first} has no random effect. Leave out groups=, and fit with cov_type='cluster'."
    ),
    (WEIGHTING, "covariates"): (
        "{first} estimates one prevalence, so the right side must be 1. Put the covariates in "
        "verification= and imputation=."
    ),
    (WEIGHTING, "rate formula"): _HAS_NO_MODEL_OF_TESTS,
    (WEIGHTING, "stated accuracy"): _HAS_NO_MODEL_OF_TESTS,
    (WEIGHTING, "dependence="): _HAS_NO_MODEL_OF_TESTS,
    (WEIGHTING, "missing results"): (
        "{first} needs every test's result for every subject. Fit each test on the subjects who "
        "had it, if that is a random sample of them, or use method='ml'."
    ),
    (WEIGHTING, "disease_effect"): _NEEDS_MISSING_AT_RANDOM,
    ("cov_type='louis'", WEIGHTING): _NEEDS_LIKELIHOOD,
    ("cov_type='sem'", WEIGHTING): _NEEDS_LIKELIHOOD,
    ("goodness_of_fit", WEIGHTING): _NEEDS_LIKELIHOOD,
    ("residual_correlations", WEIGHTING): _NEEDS_LIKELIHOOD,
    ("simulate", WEIGHTING): _NEEDS_LIKELIHOOD,
    ("verification_curve()", WEIGHTING): _NEEDS_LIKELIHOOD,
    ("which='posterior' of several tests", WEIGHTING): _NEEDS_LIKELIHOOD,
    ("prevalence() by level or in a population", WEIGHTING): (
        "{second} estimates one prevalence, that of the study. Fit each level on its own with "
        "subset=, or use method='ml' with the covariate in the formula."
    ),
    ("get_margeff()", WEIGHTING): (
        "{second} estimates one prevalence, so no covariate has a marginal effect. Use "
        "method='ml' with the covariate in the formula."
    ),
    ("a call that needs the likelihood", WEIGHTING): _NEEDS_LIKELIHOOD.replace("first", "call"),
    ("method='mi'", "imputation="): (
        "method='mi' has an imputation model of its own, from the results and the model's "
        "covariates. Leave out imputation=, or use method='msi'."
    ),
    ("method='mi'", "disease_effect"): _NEEDS_MISSING_AT_RANDOM,
    ("goodness_of_fit", "disease_effect"): _NEEDS_MISSING_AT_RANDOM,
    ("residual_correlations", "disease_effect"): _NEEDS_MISSING_AT_RANDOM,
    ("simulate", "disease_effect"): _NEEDS_MISSING_AT_RANDOM,
    ("bounds over dependence", "disease_effect"): _NEEDS_MISSING_AT_RANDOM,
    ("disease_effect", "groups"): (
        "disease_effect= and verification_curve() are not offered with groups=. Leave that out, "
        "and fit with cov_type='cluster'."
    ),
    ("disease_effect", "verification_probability="): (
        "Known probabilities leave no room for an effect of disease on verification. For "
        "disease_effect= or verification_curve(), give a formula as verification= instead."
    ),
    ("verification_curve()", "method='bayes'"): (
        "verification_curve() uses maximum likelihood. For a posterior, give "
        "disease_effect='estimate' and a prior for it."
    ),
    ("groups", "sample_weights"): (
        "groups together with sample_weights is not supported: a random effect would need a weight "
        "for each stage of sampling. Keep the weights, and fit with cov_type='cluster'."
    ),
    ("method='em'", "groups"): _IS_BUILT_ON_EM,
    ("method='mcem'", "groups"): _IS_BUILT_ON_EM,
    ("cov_type='louis'", "groups"): _IS_BUILT_ON_EM,
    ("cov_type='sem'", "groups"): _IS_BUILT_ON_EM,
    ("method='amle'", "groups"): _NEEDS_INDEPENDENT_SUBJECTS,
    ("method='firth'", "groups"): _NEEDS_INDEPENDENT_SUBJECTS,
    ("method='mi'", "groups"): _NEEDS_INDEPENDENT_SUBJECTS,
    ("goodness_of_fit(method='chi2')", "groups"): (
        "With groups, G2 does not follow the chi-squared law. Use method='bootstrap', the default."
    ),
    ("method='amle'", "covariates"): _NEEDS_ONE_PREVALENCE,
    ("method='firth'", "covariates"): _NEEDS_ONE_PREVALENCE,
    ("method='firth'", "sample_weights"): _NEEDS_RANDOM_SAMPLE,
    ("method='firth'", "cov_type"): _NEEDS_RANDOM_SAMPLE,
    ("Beta", "a method other than 'bayes'"): (
        "A Beta is a prior, and this method has no use for one. Fit with method='bayes', or state "
        "the accuracy as a number or as validation counts (correct, total)."
    ),
    ("Beta", "bounds"): (
        "Bounds are ranges of the maximum-likelihood estimate, which has no use for a Beta. State "
        "the accuracy as a number, or fit with method='bayes' under other priors."
    ),
    ("a call that needs the maximum", "a model that only priors identify"): (
        "{call} needs the maximum of the likelihood, and there is none: the data alone do not "
        "identify this model. See diagnostics(), and refit with other priors."
    ),
    ("method='mi'", "imperfect reference"): (
        "method='mi' imputes true disease status, so it needs a gold standard, and this "
        "reference is imperfect. Use method='ml' or 'em'."
    ),
    ("method='mi'", "sample_weights"): _NEEDS_RANDOM_SAMPLE,
    ("method='amle'", "sample_weights"): _NEEDS_RANDOM_SAMPLE,
    ("method='bayes'", "sample_weights"): _NEEDS_RANDOM_SAMPLE,
    ("method='amle'", "cov_type"): _NEEDS_RANDOM_SAMPLE,
    ("method='bayes'", "cov_type"): _NEEDS_RANDOM_SAMPLE,
    ("method='mi'", "cov_type"): _NEEDS_RANDOM_SAMPLE,
    ("cov_type='louis'", "sample_weights"): _IGNORES_DESIGN,
    ("cov_type='sem'", "sample_weights"): _IGNORES_DESIGN,
    ("method='bayes'", "bootstrap"): _HAS_OWN_INTERVALS,
    ("method='mi'", "bootstrap"): _HAS_OWN_INTERVALS,
    ("checks of fit", "sample_weights"): _NEEDS_TRUE_LIKELIHOOD,
    ("bounds over dependence", "RandomEffect"): _CANNOT_VARY_COVARIANCE,
    ("bounds over dependence", "rate formula of that test"): _CANNOT_VARY_COVARIANCE,
    ("bounds over dependence", "Covariance with a third test"): _CANNOT_VARY_COVARIANCE,
}


def refuse(first: str, second: str, **details: str) -> NoReturn:
    """Raise the refusal of a pair. ``details`` fill the blanks of its message."""
    raise DataError(REFUSED[first, second].format(first=first, second=second, **details))


def check_combinations(features: Collection[str], **details: str) -> None:
    """Refuse the first listed pair that is among the ``features``."""
    for first, second in REFUSED:
        if first in features and second in features:
            refuse(first, second, **details)
