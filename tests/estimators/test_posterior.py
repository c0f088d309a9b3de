"""The posterior of a prevalence from one count."""

import numpy as np
import pytest
from helpers import close, fit, limits
from scipy import integrate, special, stats

from diaglcm import Beta, WeakIdentificationWarning

SE = "sensitivity[test]"


@pytest.mark.parametrize("prior", [(1, 1), (0.5, 0.5), (0.05, 3), (40, 2)])
@pytest.mark.parametrize(("x", "n"), [(0, 1), (7, 40), (3, 500_000), (10**7, 10**8)])
def test_posterior_of_a_perfect_test_is_beta(prior, x, n):
    row = fit(x, n, 1, 1, method="bayes", prior=prior).prevalence()
    beta = stats.beta(float(x + prior[0]), float(n - x + prior[1]))
    close(row.iloc[:2], [beta.mean(), beta.std()], 0, rtol=1e-6)
    close(row.iloc[2:4], beta.ppf([0.025, 0.975]), 1e-4 * beta.std())


@pytest.mark.parametrize(
    "case",
    [
        (50, 3330, (103, 122), (399, 401)),
        (8, 960, (89, 100), (170, 200)),
        (30, 100, (9, 10), (20, 20)),
    ],
)
@pytest.mark.slow
def test_posterior_with_validation_against_a_grid(case):
    """With a uniform prior the prevalence integrates out as a beta distribution function."""
    x, n, (c1, m1), (c0, m0) = case
    grid = (np.arange(1500) + 0.5) / 1500
    se, sp = grid[::3, None] + 1 / 1500, 1 - grid**2
    prior = (
        se**c1 * (1 - se) ** (m1 - c1) * sp**c0 * (1 - sp) ** (m0 - c0) * grid * (se + sp > 1.001)
    )

    def mass_below(p):
        tail = [
            special.betaincc(x + 1, n - x + 1, a) for a in (1 - sp, p * se + (1 - p) * (1 - sp))
        ]
        return (prior * (tail[0] - tail[1]) / np.maximum(se + sp - 1, 1e-3)).sum()

    row = fit(*case, method="bayes").prevalence()
    close([mass_below(p) / mass_below(1) for p in limits(row)], [0.025, 0.975], 5e-4)


def test_posterior_of_a_predictive_value():
    def density(p):
        return stats.binom.pmf(30, 100, 0.2 + 0.7 * p)

    mean = integrate.quad(lambda p: density(p) * 0.9 * p / (0.2 + 0.7 * p), 0, 1)[0]
    found = fit(30, 100, 0.9, 0.8, method="bayes").accuracy("ppv")["estimate"]
    close(found, mean / integrate.quad(density, 0, 1)[0])


def test_a_beta_prior_is_validation_counts_under_a_uniform_one():
    validated = fit(50, 3330, (103, 122), (399, 401), method="bayes", rng=1)
    by_priors = fit(50, 3330, Beta(104, 20), Beta(400, 3), method="bayes", rng=2)
    half = fit(50, 3330, (3, 12), Beta(400, 3), method="bayes", prior={SE: Beta(101, 11)})
    assert validated.conf_int().equals(by_priors.conf_int())
    assert validated.params.equals(half.params)


@pytest.mark.parametrize("shapes", [(8, 2), (1.5, 1), (20, 0.5), (12, 0.2)])
def test_posterior_with_a_beta_against_a_grid(shapes):
    levels = (np.arange(1000) + 0.5) / 1000
    p, se = np.meshgrid(levels, stats.beta(*shapes).ppf(levels))
    weights = stats.binom.pmf(30, 100, p * se + (1 - p) * 0.1) * (se > 0.1)
    means = [np.average(values, weights=weights) for values in (p, se)]
    close(fit(30, 100, Beta(*shapes), 0.9, method="bayes").params, means, 2e-4)


def test_the_draws_of_one_count_follow_its_posterior():
    res = fit(7, 40, 1, 1, method="bayes", prior=Beta(2, 3), rng=0, n_draws=5000)
    beta = stats.beta(9, 36)
    assert len(res.draws) == 5000
    assert stats.kstest(res.draws["prevalence"], beta.cdf).pvalue > 0.01
    expected = [beta.median(), 0, beta.std() / stats.beta(2, 3).std()]
    close(res.diagnostics().loc["prevalence", ["median", "mcse", "sd_ratio"]], expected, 1e-4)
    other = fit(7, 40, 1, 1, method="bayes", prior=(2, 3), rng=1, n_draws=5000)
    assert other.params.equals(res.params) and not other.draws.equals(res.draws)


def test_priors_that_are_the_wrong_way_round_are_warned_of():
    with pytest.warns(WeakIdentificationWarning, match="priors say.*no better than chance"):
        fit(30, 100, Beta(40, 20), Beta(5, 95), method="bayes")
