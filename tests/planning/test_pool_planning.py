"""The number of pools that a study needs, and simulated pools."""

import numpy as np
import pytest
from pool_studies import IMPERFECT, Z, by_member, by_pool, members, pools_of
from scipy import optimize, stats

from diaglcm import (
    DataError,
    prevalence_sample_size,
    simulate,
)


def test_the_number_of_pools_gives_the_precision():
    n = prevalence_sample_size(0.002, 0.001, pool_size=50, **IMPERFECT)

    def apparent(p):
        return 0.95 - 0.93 * (1 - p) ** 50

    slope = optimize.approx_fprime([0.002], lambda p: apparent(p[0]), 1e-9)[0]
    half_widths = (
        Z * np.sqrt(apparent(0.002) * (1 - apparent(0.002)) / np.array([n, n - 1])) / slope
    )
    assert half_widths[0] <= 0.001 < half_widths[1]
    with pytest.raises(DataError, match="smaller pools"):
        prevalence_sample_size(0.5, 0.1, pool_size=100)
    with pytest.warns(UserWarning, match="may well all be positive"):
        prevalence_sample_size(0.05, 0.05, pool_size=50)


def test_simulated_pools_are_positive_as_often_as_expected():
    df = simulate(0.02, {"y": 0.95}, {"y": 0.98}, nobs=20_000, pool_size=10, rng=0)
    assert stats.binomtest(df["y"].sum(), len(df), 0.95 - 0.93 * 0.98**10).pvalue > 1e-3

    pool = np.arange(40_000) % 20_000
    risk = np.repeat([0.1, 0.3], 20_000)
    df = simulate(risk, {"y": 0.95}, {"y": 0.98}, pool=pool, rng=0)
    first, second = df["y"].to_numpy().reshape(2, -1)
    assert (first == second).all()
    assert stats.binomtest(first.sum(), 20_000, 0.95 - 0.93 * 0.9 * 0.7).pvalue > 1e-3


@pytest.mark.parametrize("form", ["members", "pools"])
def test_a_fit_simulates_data_of_its_own_form(form):
    df = members(3000)
    build, data = (by_member, df) if form == "members" else (by_pool, pools_of(df))
    res = build(data).fit()
    again = build(res.simulate(rng=1)).fit()
    assert again.nobs == res.nobs
    assert (abs(again.params - res.params) < 4 * res.bse).all()
