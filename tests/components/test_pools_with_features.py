"""Pools with covariates and the other features, against a plain likelihood."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import close, ignoring, limits, text_of
from hypothesis import given
from hypothesis import strategies as st
from pool_studies import by_member, by_pool, counted, members, plain_by_pool, pools_of
from scipy import integrate, special, stats

from diaglcm import (
    Beta,
    WeakIdentificationWarning,
)


@given(positives=st.lists(st.integers(2, 6), min_size=6, max_size=6))
def test_each_level_reaches_its_higher_maximum(positives):
    df = pd.DataFrame({"site": list("aabbcc"), "m": [50, 1] * 3, "y": positives})
    with ignoring(WeakIdentificationWarning):
        res = by_pool(df, "site", trials=10, sensitivity=0.9, specificity=0.99).fit()
    apart = [
        counted(own, [10, 10], [50, 1], 0.9, 0.99).llf for own in np.reshape(positives, (3, 2))
    ]
    close(res.llf, sum(apart))


@pytest.mark.parametrize("right", ["1", "month"])
def test_members_pools_and_counts_of_pools_agree(right):
    df = members()
    pools = pools_of(df)
    counts = pools.groupby(["month", "m"])["y"].agg(y="sum", n="size").reset_index()
    repeats = pools[["y", "month", "m"]].value_counts().reset_index()
    first = by_member(df, right).fit(cov_type="HC0")
    assert first.nobs == len(pools)
    for model in (
        by_pool(pools, right),
        by_pool(counts, right, trials="n"),
        by_pool(repeats, right, freq_weights="count"),
    ):
        res = model.fit(cov_type="HC0")
        close([res.params, res.bse], [first.params, first.bse])
        close([res.llf, res.bic], [first.llf, first.bic])
        close(res.prevalence().iloc[:4], first.prevalence().iloc[:4])
        if right == "month":
            close(limits(res.prevalence(by=right)), limits(first.prevalence(by=right)))


def test_validated_accuracy_joins_the_likelihood():
    df = members()
    res = by_member(df, sensitivity=(45, 50), specificity=(97, 100)).fit()

    def loglike(v):
        a, b, se, sp = v
        validation = 45 * np.log(se) + 5 * np.log(1 - se) + 97 * np.log(sp) + 3 * np.log(1 - sp)
        return plain_by_pool(df, a + b * df["x"], se, sp).sum() + validation

    close(res.llf, loglike(res.params))
    close(sm.tools.numdiff.approx_fprime(res.params.to_numpy(), loglike, centered=True), 0, 1e-3)
    hessian = sm.tools.numdiff.approx_hess(res.params.to_numpy(), loglike)
    close(res.bse, np.sqrt(np.diag(np.linalg.inv(-hessian))), 0, rtol=1e-3)
    close(res.predict(df), special.expit(res.params.iloc[0] + res.params.iloc[1] * df["x"]))
    close(res.prevalence()["estimate"], res.predict().mean())


@pytest.mark.parametrize("unit", ["pool", "trap", "weighted"])
def test_the_sandwich_takes_the_pool_as_its_unit(unit):
    df = members().assign(w=lambda df: 1.0 + df["pool"] % 3)
    weights = df.groupby("pool")["w"].first().to_numpy() if unit == "weighted" else np.ones(150)
    if unit == "trap":
        options = {"groups": "trap", "use_correction": False}
        res = by_member(df).fit(cov_type="cluster", cov_kwds=options)
    else:
        res = by_member(df, sample_weights="w" if unit == "weighted" else None).fit(cov_type="HC0")

    def each(v):
        return weights * plain_by_pool(df, v[0] + v[1] * df["x"]).to_numpy()

    estimate = res.params.to_numpy()
    scores = sm.tools.numdiff.approx_fprime(estimate, each, centered=True)
    close(scores.sum(axis=0), 0, 1e-4)
    if unit == "trap":
        scores = scores.reshape(-1, 5, 2).sum(axis=1)
    bread = np.linalg.inv(sm.tools.numdiff.approx_hess(estimate, lambda v: each(v).sum()))
    close(res.bse, np.sqrt(np.diag(bread @ scores.T @ scores @ bread)), 0, rtol=1e-3)


def test_the_bootstrap_resamples_pools():
    res = counted(30, 100, 10)
    replicates = res.bootstrap(2000, rng=0).replicates["prevalence"]
    positives = 100 * (1 - (1 - replicates) ** 10)
    close(positives, positives.round(), 1e-4)
    close([positives.mean(), positives.std()], [30, np.sqrt(21)], 0.3)


@pytest.mark.parametrize("groups", [None, "trap"])
def test_the_bootstrap_of_members_agrees_with_the_sandwich(groups):
    model = by_member(members(600))
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if groups else {}
    res = model.fit().bootstrap(400, rng=0, groups=groups)
    assert res.n_failed == 0
    close(res.bse, model.fit(**options or {"cov_type": "HC0"}).bse, 0, rtol=0.15)


@pytest.mark.parametrize("form", ["members", "pools"])
def test_groups_integrate_over_each_traps_effect(form):
    df = members(sd=1.0)
    column = "x" if form == "members" else "month"
    build, data = (by_member, df) if form == "members" else (by_pool, pools_of(df))
    res = build(data, column, groups="trap").fit()
    effects, masses = np.polynomial.hermite_e.hermegauss(80)

    def loglike(v):
        by_node = [plain_by_pool(df, v[0] + v[1] * df[column] + v[2] * z) for z in effects]
        by_trap = np.reshape(by_node, (80, -1, 5)).sum(axis=2)
        return np.log(masses @ np.exp(by_trap) / masses.sum()).sum()

    estimate = res.params.to_numpy()
    close(res.llf, loglike(estimate), 1e-5)
    close(sm.tools.numdiff.approx_fprime(estimate, loglike, centered=True), 0, 1e-3)
    assert len(res.prevalence(by="trap")) == 30


@pytest.mark.parametrize("sensitivity", [0.95, Beta(20, 2)])
def test_the_posterior_matches_integration(sensitivity):
    x, n, size = np.array([5, 2]), np.array([12, 10]), np.array([20, 5])
    res = counted(x, n, size, sensitivity, 0.98, method="bayes", rng=1)
    p = np.linspace(0, 1, 8001)[:, None, None]
    is_known = sensitivity == 0.95
    se = np.array([0.95]) if is_known else stats.beta.ppf((np.arange(400) + 0.5) / 400, 20, 2)
    positive = se[:, None] - (se[:, None] - 0.02) * (1 - p) ** size
    density = stats.binom.pmf(x, n, positive).prod(axis=2).mean(axis=1)
    mean = integrate.simpson(density * p.ravel()) / integrate.simpson(density)
    close(res.params["prevalence"], mean, 4 * res.diagnostics().loc["prevalence", "mcse"])


def test_one_count_of_pools_has_the_posterior_of_a_member():
    res = counted(3, 24, 7, method="bayes", rng=1)
    p = np.linspace(0, 1, 20001)
    density = stats.binom.pmf(3, 24, 1 - (1 - p) ** 7)
    close(res.params, density @ p / density.sum(), 4 * res.diagnostics()["mcse"].iloc[0] + 1e-8)


@pytest.mark.parametrize("options", [{}, {"method": "bayes", "rng": 0}, {"method": "firth"}])
def test_saved_results_open_whole(options):
    res = by_member(members(), "1" if options.get("method") == "firth" else "x").fit(**options)
    assert text_of(pickle.loads(pickle.dumps(res))) == text_of(res)
    assert "no dilution" in text_of(res)
