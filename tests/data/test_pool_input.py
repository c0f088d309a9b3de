"""Pools that are described wrongly or incompletely."""

import numpy as np
import pytest
from helpers import close, text_of
from pool_studies import PERFECT, by_member, by_pool, members, pools_of

from diaglcm import (
    DataError,
    PrevalenceEstimator,
)


@pytest.mark.parametrize("size", [0, -3, 2.5, np.nan, np.inf, "five"])
def test_a_size_must_be_a_positive_whole_number(size):
    pools = pools_of(members()).astype({"m": object})
    pools.loc[3, "m"] = size
    with pytest.raises(DataError, match="'m'"):
        by_pool(pools)


def test_a_pool_has_one_result_one_cluster_and_one_weight():
    df = members().reset_index(drop=True)
    row = df.index[df["pool"] == 7][0]

    def changed(column, value):
        return df.assign(**{column: df[column].mask(df.index == row, value)})

    with pytest.raises(DataError, match="pool 7 disagree on 'y'"):
        by_member(changed("y", 1 - df["y"]))
    with pytest.raises(DataError, match="pool 7"):
        by_member(changed("trap", 20)).fit(cov_type="cluster", cov_kwds={"groups": "trap"})
    with pytest.raises(DataError, match="pool 7"):
        by_member(changed("trap", 20), groups="trap")
    with pytest.raises(DataError, match="pool 7"):
        by_member(changed("trap", 20)).fit().bootstrap(10, groups="trap")
    with pytest.raises(DataError, match="pool 7"):
        by_member(df, sample_weights=1.0 + (df.index == row))
    with pytest.raises(DataError, match="is empty in 1 rows"):
        by_member(changed("pool", np.nan))


def test_a_subset_takes_whole_pools():
    df = members()
    with pytest.raises(DataError, match="subset does not take the pool"):
        by_member(df, subset=df["x"] > 0)
    is_early = df["month"] < 1
    close(by_member(df, subset=is_early).fit().params, by_member(df[is_early]).fit().params, 0)


def test_sizes_given_as_trials_get_a_warning():
    pools = pools_of(members())
    with pytest.warns(UserWarning, match="give its size as pool_size="):
        PrevalenceEstimator.from_formula("y ~ 1", pools, trials="m", **PERFECT)
    PrevalenceEstimator.from_formula("y ~ 1", pools, trials=pools["m"] * 0 + 1, **PERFECT)


def test_a_member_without_a_covariate_drops_its_pool():
    df = members().reset_index(drop=True)
    is_in_pool = df["pool"] == 7
    res = by_member(df.assign(x=df["x"].mask(df.index == df.index[is_in_pool][0]))).fit()
    close(res.params, by_member(df[~is_in_pool]).fit().params, 1e-9)
    assert res.nobs == 149
    assert f"{is_in_pool.sum()} rows (1 pool)" in text_of(res)
