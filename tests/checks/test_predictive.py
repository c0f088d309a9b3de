"""Posterior predictive checks, against a few lines of NumPy on the draws."""

import numpy as np
import pandas as pd
import pytest
from helpers import close
from scipy import special

from diaglcm import Beta, DataError, LatentClassModel, PrevalenceEstimator

PATTERNS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
COUNTS = np.array([35, 87, 2, 38])  # Joseph, Gyorkos and Coupal (1995)


def two_tests(counts, specificity=(71.25, 3.75)):
    table = pd.DataFrame(PATTERNS, columns=["a", "b"]).assign(n=counts)
    return LatentClassModel.from_formula(
        "a + b ~ 1",
        table,
        freq_weights="n",
        sensitivity={"a": Beta(4.44, 13.31), "b": Beta(21.96, 5.49)},
        specificity={"a": Beta(*specificity), "b": Beta(4.1, 1.76)},
    ).fit(method="bayes", n_draws=8000, rng=1, progress=False)


@pytest.fixture(scope="module")
def posterior():
    return two_tests(COUNTS)


def cell_chances(draws):
    """(n_draws, 4)"""
    se = draws[["sensitivity[a]", "sensitivity[b]"]].to_numpy()[:, None]
    sp = draws[["specificity[a]", "specificity[b]"]].to_numpy()[:, None]
    p = draws[["prevalence"]].to_numpy()
    diseased = np.where(PATTERNS, se, 1 - se).prod(axis=2)
    healthy = np.where(PATTERNS, 1 - sp, sp).prod(axis=2)
    return p * diseased + (1 - p) * healthy


def g2(counts, chances):
    return 2 * special.xlogy(counts, counts / (COUNTS.sum() * chances)).sum(axis=1)


def correlation(counts):
    n00, n01, n10, n11 = np.transpose(counts).astype(float)
    return (n00 * n11 - n01 * n10) / np.sqrt((n00 + n01) * (n10 + n11) * (n00 + n10) * (n01 + n11))


def test_the_check_of_a_model_that_only_priors_identify(posterior):
    chances = cell_chances(posterior.draws)
    simulated = np.random.default_rng(0).multinomial(COUNTS.sum(), chances)
    check = posterior.goodness_of_fit(nrep=len(chances), rng=2, progress=False)
    assert check.method == "posterior predictive" and "posterior predictive" in repr(check)
    close(check.g2, g2(COUNTS, chances).mean(), 1e-8)
    close(check.table["observed"], COUNTS)
    close(check.table["expected"], COUNTS.sum() * chances.mean(axis=0), 1e-8)
    # Each of the two p-values has a Monte Carlo error of 0.005.
    close(check.pvalue, (g2(simulated, chances) >= g2(COUNTS, chances)).mean(), 0.025)


def test_the_correlation_is_set_against_simulated_studies(posterior):
    simulated = np.random.default_rng(0).multinomial(COUNTS.sum(), cell_chances(posterior.draws))
    row = posterior.residual_correlations().loc[("a", "b")]
    close(row["observed"], correlation(COUNTS))
    close(
        row[["expected", "se"]], [correlation(simulated).mean(), correlation(simulated).std()], 0.01
    )
    close(row["pvalue"], 2 * (correlation(simulated) >= correlation(COUNTS)).mean(), 0.07)


@pytest.mark.filterwarnings("ignore:The data contradict")
def test_priors_at_odds_with_the_data_are_found():
    posterior = two_tests([10, 10, 130, 12], specificity=(990, 10))
    assert posterior.goodness_of_fit(nrep=200, rng=0, progress=False).pvalue < 0.01


def test_the_workers_do_not_change_the_answer(posterior):
    alone = posterior.goodness_of_fit(nrep=300, rng=3, progress=False)
    together = posterior.goodness_of_fit(nrep=300, rng=3, n_jobs=2, progress=False)
    assert alone.pvalue == together.pvalue


def test_a_test_of_the_maximum_needs_one(posterior):
    with pytest.raises(DataError, match=r"goodness_of_fit\(method='chi2'\) needs the maximum"):
        posterior.goodness_of_fit(method="chi2")


def test_serial_testing_is_no_poor_fit():
    counts = [71, 7, 2, 1, 32, 2, 3, 15, 31, 10, 7, 25, 5, 12, 12, 75, 290]
    results = [[int(digit) for digit in f"{number:04b}"] for number in range(16)] + [
        [0, 0, None, None]
    ]
    table = pd.DataFrame(results, columns=list("abcd")).assign(n=counts)
    model = LatentClassModel.from_formula("a + b + c + d ~ 1", table, freq_weights="n")
    posterior = model.fit(method="bayes", n_draws=4000, rng=0, progress=False)
    check = posterior.goodness_of_fit(nrep=200, rng=0, progress=False)
    assert 0.2 < check.pvalue < 0.9
    close(check.table["expected"].sum(), sum(counts), 1e-3)
    assert (posterior.residual_correlations()["z"].abs() < 2).all()
    assert posterior.goodness_of_fit(method="chi2").g2 == pytest.approx(4.1207, abs=1e-4)


@pytest.mark.filterwarnings("ignore:The data contradict")
def test_one_count_is_checked_only_against_a_beta():
    validated = PrevalenceEstimator.from_counts(2, 1000, sensitivity=0.9, specificity=(899, 1000))
    assert validated.fit(method="bayes").goodness_of_fit().method == "saturated"
    believed = PrevalenceEstimator.from_counts(2, 1000, sensitivity=0.9, specificity=Beta(900, 100))
    assert believed.fit(method="bayes").goodness_of_fit(nrep=200, rng=0).pvalue < 0.01


def test_simulated_studies_carry_the_uncertainty_of_the_posterior(posterior):
    rng = np.random.default_rng(0)
    shares = [posterior.simulate(rng)["disease"].mean() for _ in range(200)]
    p = posterior.draws["prevalence"]
    expected_sd = np.sqrt(p.var() + (p * (1 - p)).mean() / COUNTS.sum())
    close(np.std(shares), expected_sd, rtol=0.2)  # four Monte Carlo errors
