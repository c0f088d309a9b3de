"""Pooling a few imputations, where the terms in 1 / m matter."""

import numpy as np
import pytest
from helpers import close, limits
from scipy import special, stats

from diaglcm._intervals.rubin import joint_df, pool


def test_three_tables_by_hand():
    """W = 2 and B = 3, so T = 6, the relative increase r is 2, and df = 2 (1 + 1/r)^2."""
    pooled = pool(np.array([[1.0], [1.0], [4.0]]), np.array([[1.0], [2.0], [3.0]]))
    close(np.ravel(pooled), [2, np.sqrt(6), 4.5, (2 + 2 / 7.5) / 3], 1e-12)


@pytest.mark.parametrize(("m", "want"), [(3, 4 * 1.5 * 2**2 / 2), (6, 4 + 6 * 1.8**2)])
def test_joint_degrees_of_freedom_where_imputation_doubles_each_variance(m, want):
    values = np.random.default_rng(0).normal(size=(m, 2)) * [1, 50]
    within = (1 + 1 / m) * np.cov(values.T)
    close(joint_df(values, within), want, 1e-9)


def test_pooling_the_log_odds_of_completed_tables(liver):
    res = liver.model.fit(method="mi", n_imputations=5, rng=0)
    prevalence, se, _ = res._fit.table_params.T
    diseased = res.nobs * prevalence
    within = np.mean(1 / (diseased * se) + 1 / (diseased * (1 - se)))
    between = 1.2 * special.logit(se).var(ddof=1)
    df = 4 * (1 + within / between) ** 2
    want = stats.t.interval(0.95, df, special.logit(se).mean(), np.sqrt(within + between))
    close(limits(res.accuracy("sensitivity", method="logit")), [special.expit(want)])
