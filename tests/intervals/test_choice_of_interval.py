"""Which interval is given by default, and those that can be asked for."""

import numpy as np
import pytest
from helpers import close, cohort, ignoring, limits
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from diaglcm import (
    DataError,
    IdentificationError,
    LatentClassModel,
    PartialVerificationModel,
    WeakIdentificationWarning,
)

from_counts = PartialVerificationModel.from_counts


def test_every_default_interval_on_the_boundary_is_real(edge):
    table = edge.accuracy("all")
    assert (table["ci_lower"] < table["ci_upper"]).all()
    assert table["estimate"].between(table["ci_lower"], table["ci_upper"]).all()
    assert table.loc[("hpv", "odds_ratio"), "ci_upper"] == np.inf
    assert np.isnan(table.loc[("hpv", "npv"), "se"])


def test_large_samples_get_a_logit_interval_that_agrees_with_the_profile():
    res = LatentClassModel(cohort(40_000, 3, slope=0)[list("abcd")]).fit()
    auto, profile = res.accuracy(), res.accuracy(method="profile")
    assert set(auto["method"]) == {"logit"}
    assert (abs(limits(auto) - limits(profile)).max(1) < 0.05 * auto["se"]).all()


def test_normal_intervals(res):
    p, se, z = res.params.iloc[3], res.bse.iloc[3], np.array([-1.6448536, 1.6448536])
    want = {
        "wald": p + z * se,
        "logit": special.expit(special.logit(p) + z * se / p / (1 - p)),
        "arcsine": np.sin(np.arcsin(p**0.5) + z * se / 2 / np.sqrt(p * (1 - p))) ** 2,
    }
    for method, values in want.items():
        table = res.conf_int(0.1, method=method)
        close(table.iloc[3], values)
        close(table.loc["x"], res.params["x"] + z * res.bse["x"])


def test_methods_that_do_not_apply(res, edge):
    with pytest.raises(DataError, match="'auto', 'profile', 'wald', 'logit', 'arcsine'"):
        res.conf_int(method="percentile")
    with pytest.raises(DataError, match="alpha is 95"):
        res.conf_int(95)
    with pytest.raises(DataError, match="Did you mean 'sensitivity'"):
        res.accuracy("sensitivty")
    with pytest.warns(UserWarning, match="undefined for 1 estimates"):
        table = edge.accuracy("sensitivity", method="wald")
    assert table["method"].tolist() == ["wald", "wald", "profile"]


@given(
    st.lists(st.sampled_from([0, 0, 1, 4, 50]), min_size=6, max_size=6),
    st.sampled_from(["ml", "mi"]),
)
def test_sparse_tables_give_a_real_interval_or_a_refusal(cells, method):
    try:
        with ignoring(WeakIdentificationWarning):
            res = from_counts(cells[:3], cells[3:]).fit(method=method, rng=0)
    except (IdentificationError, DataError):
        table = np.reshape(cells, (2, 3))
        assert min(*table[:, :2].sum(0), *table[:, :2].sum(1)) == 0
        return
    lower, upper = limits(res.accuracy()).T
    assert ((lower >= 0) & (lower < upper) & (upper <= 1)).all()
