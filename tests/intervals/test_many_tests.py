"""With many tests nobody's status is in doubt, and the profile needs no Hessian."""

import numpy as np
import pytest
from helpers import close, ignoring, limits, text_of
from scipy import optimize, special, stats

from diaglcm import DataError, LatentClassModel, PartialVerificationModel, simulate
from diaglcm._intervals.profile import Profiler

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


def test_a_site_without_cases_leaves_the_rates_their_own_profiles(df, res, monkeypatch):
    site = np.where(np.arange(len(df)) % 2, "B", "C")
    site[np.flatnonzero(df["disease"] == 0)[:10]] = "A"
    tests = list(df.columns.drop("disease"))
    model = LatentClassModel.from_formula("~ site", df.assign(site=site), tests=tests)
    with ignoring(UserWarning):
        by_site = model.fit()
    assert by_site.conf_int().loc["Intercept", 0] == -np.inf
    monkeypatch.delattr(Profiler, "limits")
    rates = ["sensitivity", "specificity"]
    close(*(limits(each.accuracy(rates, method="profile")) for each in (by_site, res)), 1e-5)


def test_limits_span_a_rival_maximum_without_the_exact_profiler(monkeypatch):
    rates = {f"t{k}": 0.58 for k in range(160)}
    df = simulate(0.3, rates, rates, nobs=100, rng=2).drop(columns="disease")
    with ignoring(UserWarning):
        res = LatentClassModel(df).fit()
    rival = res._fit.maximum.rival_maxima()[0]
    assert 2 * (res.llf - rival.llf) < stats.chi2.ppf(0.95, 1)
    monkeypatch.delattr(Profiler, "limits")
    lower, upper = res.conf_int(method="profile").to_numpy().T
    assert (lower <= rival.params).all() and (rival.params <= upper).all()
