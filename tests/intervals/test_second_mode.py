"""A lower maximum widens a profile interval only once it is inside the likelihood region."""

import numpy as np
import pytest
from helpers import ELISA, HIV, close, ignoring, limits, plain_limits
from scipy import optimize, special, stats

from diaglcm import (
    ConvergenceWarning,
    LatentClassModel,
    PartialVerificationModel,
    RandomEffect,
    WeakIdentificationWarning,
    simulate,
)


def gap_to_a_perfect_sensitivity(res):
    """How much lower the other maximum is, in log-likelihood."""
    other = optimize.minimize(
        lambda v: -res.model.loglike([v[0], 1, v[1]]), [0.08, 0.95], method="Nelder-Mead"
    )
    return res.llf + other.fun


def midpoint(counts):
    return PartialVerificationModel.from_counts(*counts, **ELISA, dependence="midpoint")


def test_the_interval_reaches_the_other_mode_at_its_deviance():
    res = midpoint(HIV).fit()
    deviance = 2 * gap_to_a_perfect_sensitivity(res)
    short, long = (res.conf_int(stats.chi2.sf(k * deviance, 1)) for k in (0.9, 1.1))
    assert short.loc["sensitivity[test]", 1] < long.loc["sensitivity[test]", 1] == 1


def test_only_a_mode_that_nearly_ties_gets_a_warning():
    assert gap_to_a_perfect_sensitivity(midpoint(HIV).fit()) > 0.25
    smaller = (20, 5, 1), (1, 16, 171)
    with pytest.warns(WeakIdentificationWarning) as caught:
        res = midpoint(smaller).fit()
    assert any("nearly tie" in str(each.message) for each in caught)
    assert 0 < gap_to_a_perfect_sensitivity(res) < 0.25


def with_random_effect(seed, nobs=500):
    rng = np.random.default_rng(seed)
    age = rng.uniform(2, 7, nobs)
    se, sp = (
        dict(zip("abcd", rng.uniform(*own, 4), strict=True)) for own in ((0.6, 0.95), (0.8, 0.99))
    )
    options = {"dependence": RandomEffect(loadings=0.7), "covariates": {"age": age}, "rng": rng}
    df = simulate(special.expit(-2.5 + 0.4 * age), se, sp, **options)
    return LatentClassModel.from_formula("a + b + c + d ~ age", df, dependence=RandomEffect()).fit()


def test_a_profile_leaves_a_lower_ridge():
    """A long step lands where the sensitivity is 1, on a ridge that never enters the region."""
    res = with_random_effect(4)
    estimate = res.params.to_numpy()
    root = np.linalg.cholesky(res.cov_params())  # SLSQP needs standardised coordinates here

    def loglike(u):
        return res.model.loglike(estimate + root @ u)

    def log_ratio(u):
        params = estimate + root @ u
        return np.log(params[3] / (1 - params[7]))

    _, upper = plain_limits(loglike, log_ratio, 0 * estimate, [(-3, 3)] * len(estimate))
    close(np.log(limits(res.accuracy("lr_positive"))[1, 1]), upper, 1e-4)


@pytest.mark.newest_only
def test_a_band_spans_a_step_in_prevalence_that_beats_the_estimate():
    res = with_random_effect(1)
    step_at_age_4 = [-229.4, 57.34, 0.443, 0.309, 0.356, 0.402, 0.771, 0.758, 0.77, 0.822, 1.25]
    assert res.model.loglike(step_at_age_4) > res.llf + 0.5
    ages = np.linspace(2, 7, 100)
    with pytest.warns(ConvergenceWarning, match="more likely than the estimate"):
        lower, upper = limits(res.get_prediction({"age": ages}, "npv", "c").summary_frame()).T
    close(upper[ages < 3.7], 1, 1e-4)
    close(lower[ages > 4.3], 0, 1e-4)


@pytest.mark.newest_only
def test_a_stiff_penalty_is_not_taken_for_a_likelier_point(recwarn):
    with ignoring(WeakIdentificationWarning):
        res = with_random_effect(12, nobs=150)
    res.get_prediction({"age": np.linspace(2, 7, 100)}, "ppv", "c").summary_frame()
    assert not [each for each in recwarn if "more likely" in str(each.message)]


@pytest.mark.newest_only
def test_profiles_from_several_maxima_warn_once():
    res = with_random_effect(23, nobs=300)
    with pytest.warns(ConvergenceWarning, match="more likely than the estimate") as caught:
        res.get_prediction({"age": np.linspace(2, 7, 100)}, "prevalence").summary_frame()
    assert len(caught) == 1
