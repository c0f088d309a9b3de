"""With many tests nobody's status is in doubt, and the profile needs no Hessian."""

import numpy as np
import pytest
from helpers import close, limits, text_of
from scipy import optimize, special, stats

from diaglcm import DataError, LatentClassModel, PartialVerificationModel, simulate

pytestmark = pytest.mark.newest_only


def study(n_tests, nobs=200):
    se = {f"t{k}": rate for k, rate in enumerate(np.linspace(0.99, 0.7, n_tests))}
    sp = dict(zip(se, np.linspace(0.999, 0.8, n_tests), strict=True))
    return simulate(0.3, se, sp, nobs=nobs, rng=1)


@pytest.fixture(scope="module")
def df():
    return study(80)


@pytest.fixture(scope="module")
def res(df):
    return LatentClassModel(df.drop(columns="disease")).fit()


def test_a_rate_has_its_binomial_profile(df, res):
    diseased = df.loc[df["disease"] == 1, "t0"]
    n, right = len(diseased), diseased.sum()

    def excess(rate):
        divergence = special.rel_entr([right, n - right], [n * rate, n * (1 - rate)]).sum()
        return 2 * divergence - stats.chi2.ppf(0.95, 1)

    lower = optimize.brentq(excess, 0.5, right / n - 1e-9)
    close(res.conf_int().loc["sensitivity[t0]", 0], lower, 1e-5)


@pytest.mark.parametrize("test", ["t0", "t1", "t5", "t60"])
def test_every_measure_has_the_profile_of_the_tests_own_table(df, res, test):
    known = PartialVerificationModel(df[test], reference=df["disease"]).fit()
    expected = limits(known.accuracy("all", method="profile"))
    found = limits(res.accuracy("all", method="profile").loc[test])
    close(found, expected, 2e-4, rtol=2e-3)


def test_the_summary_lists_every_test(res):
    assert "t79 Specificity" in text_of(res) and "approximate" not in text_of(res)


def test_too_many_parameters_are_refused():
    df = study(125).drop(columns="disease")
    with pytest.raises(DataError, match="251 parameters, and the limit for method='bayes' is 250"):
        LatentClassModel(df).fit(method="bayes")
    with pytest.raises(DataError, match="n_draws is 10000000"):
        LatentClassModel(df.iloc[:, :3]).fit(method="bayes", n_draws=10**7)
    grades = {f"t{k}": np.arange(200) % 100 for k in range(26)}
    with pytest.raises(DataError, match="the limit for any model is 5000"):
        LatentClassModel(grades, categories=dict.fromkeys(grades, range(100)))
