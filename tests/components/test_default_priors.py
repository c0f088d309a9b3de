"""The priors of formulas and covariances are the ones that the manual states."""

import numpy as np
import pytest
from helpers import build, close, cohort
from scipy import special, stats

from diaglcm import Beta, Covariance, Normal, RandomEffect
from diaglcm._components.unbounded import UnboundedScale
from diaglcm._data.given_priors import read_priors
from diaglcm._fitting.joint_prior import JointPrior

STUDY = cohort(200).assign(
    year=lambda df: (2015 + 3 * df["x"]).round(), region=lambda df: df["site"] % 3
)


def joint_prior(model, prior=None):
    problem = model._problem
    given = read_priors(problem.study, problem.mixture.names, prior)
    return JointPrior(problem.likelihood.mixture, given)


def assert_coefficients_have(log_density, right, prior=None):
    """Up to a constant, at random values, with the rates held."""
    model = build("latent", STUDY, right)
    joint = joint_prior(model, prior)
    mixture = joint.mixture
    x = np.random.default_rng(0).normal(size=(20, mixture.size)) * mixture.is_coefficient
    theta, _ = UnboundedScale(mixture.lower, mixture.upper).at(x)
    coefficients = mixture.to_params(theta)[:, mixture.is_coefficient]
    gaps = joint.log_density(x).value - log_density(coefficients, model.exog)
    assert np.ptp(gaps) < 1e-5


def beta_of_logit(logit, a, b):
    p = special.expit(logit)
    return stats.beta.logpdf(p, a, b) + np.log(p * (1 - p))


@pytest.mark.parametrize("right", ["x + sex", "year + I(year**2)", "C(region) + sex"])
@pytest.mark.parametrize("prior", [None, (2, 7)])
def test_a_formula_is_uniform_at_the_mean_and_normal_in_its_whitened_slopes(right, prior):
    def stated(beta, design):
        variances = (design[:, 1:] @ beta[:, 1:].T).var(axis=0)  # each is b'Sb
        at_mean = beta_of_logit(beta @ design.mean(axis=0), *(prior or (1, 1)))
        return at_mean - variances / 2 / 1.5**2

    assert_coefficients_have(stated, right, prior)


@pytest.mark.parametrize("right", ["C(region)", "C(region, Sum) * sex", "sex - 1", "I(x > 0)"])
def test_each_group_of_a_saturated_formula_has_the_prior(right):
    def stated(beta, design):
        return beta_of_logit(beta @ np.unique(design, axis=0).T, 2, 7).sum(axis=1)

    assert_coefficients_have(stated, right, Beta(2, 7))


@pytest.mark.parametrize("right", ["C(region)", "C(region, Treatment(2))", "0 + C(region)"])
def test_each_level_has_its_own_prior(right):
    def stated(beta, design):
        rows = [design[STUDY["region"] == level][0] for level in range(3)]
        return beta_of_logit(beta @ np.transpose(rows), [2, 1, 9], [7, 1, 3]).sum(axis=1)

    assert_coefficients_have(stated, right, {"prevalence": {2: Beta(9, 3), 0: Beta(2, 7)}})


def test_a_users_normal_is_on_the_raw_coefficient():
    def stated(beta, design):
        return stats.norm.logpdf(beta, [-1, 0.1], [500, 0.2]).sum(axis=1)

    assert_coefficients_have(
        stated, "year", {"year": Normal(0.1, 0.2), "Intercept": Normal(-1, 500)}
    )


def test_a_formula_without_a_constant_has_normal_logits():
    def stated(beta, design):
        return -((design @ beta.T) ** 2).mean(axis=0) / 2 / 1.5**2

    assert_coefficients_have(stated, "year - 1")


def draws_of(**options):
    joint = joint_prior(build("latent", STUDY, "1", "a + b + c + d", **options))
    params = joint.mixture.to_params(joint.draw(4000, np.random.default_rng(0)))
    return dict(zip(joint.mixture.names, params.T, strict=True))


def test_an_estimated_covariance_leaves_the_rates_their_priors():
    draws = draws_of(sensitivity=Beta(8, 2), specificity=0.9, dependence=Covariance("a", "b"))
    a, b = draws["sensitivity[a]"], draws["sensitivity[b]"]
    fraction = draws["covariance_diseased[a,b]"] / (np.minimum(a, b) - a * b)
    assert stats.kstest(a, stats.beta(8, 2).cdf).pvalue > 1e-3
    assert stats.kstest(fraction, stats.uniform.cdf).pvalue > 1e-3


def test_loadings_are_half_normal_or_add_up_to_a_half_normal():
    common = draws_of(dependence=RandomEffect())["loading"]
    assert stats.kstest(common, stats.halfnorm(scale=1.5).cdf).pvalue > 1e-3
    draws = draws_of(dependence=RandomEffect(loadings="per_test"))
    total = sum(draws[f"loading[{test}]"] for test in "abcd")
    assert stats.kstest(total, stats.halfnorm(scale=3).cdf).pvalue > 1e-3


def test_the_label_rule_is_on_the_sum_and_not_on_each_test():
    draws = draws_of()
    youden = np.array([draws[f"sensitivity[{t}]"] + draws[f"specificity[{t}]"] - 1 for t in "abcd"])
    assert youden.sum(axis=0).min() > 0
    assert (youden < 0).mean() > 0.2
    close(draws["prevalence"].mean(), 0.5, 0.02)
