"""Simulated pooled studies, and a plain likelihood, for the tests of pools."""

import numpy as np
import pandas as pd
from helpers import ignoring
from scipy import special, stats

from diaglcm import (
    DataConflictWarning,
    PrevalenceEstimator,
    WeakIdentificationWarning,
)

PERFECT = {"sensitivity": 1, "specificity": 1}
IMPERFECT = {"sensitivity": 0.95, "specificity": 0.98}
Z = stats.norm.ppf(0.975)


def counted(positive, pools, size, se=1, sp=1, **options):
    model = PrevalenceEstimator.from_counts(
        positive, pools, pool_size=size, sensitivity=se, specificity=sp
    )
    with ignoring(DataConflictWarning, WeakIdentificationWarning):
        return model.fit(**options)


def interval(res, method="auto"):
    return res.conf_int(method=method).loc["prevalence"].to_numpy()


def members(n_pools=150, seed=0, sd=0.0):
    """One row for each member, in no order. Pools hold 2 to 7, and five come from each trap."""
    rng = np.random.default_rng(seed)
    pool = np.repeat(np.arange(n_pools), rng.integers(2, 8, n_pools))
    x = rng.normal(size=len(pool)).round(1)
    month = rng.integers(-1, 2, n_pools)[pool]
    trap = pool // 5
    logit = -2.3 + 0.8 * x + 0.5 * month + sd * rng.normal(size=n_pools)[trap]
    is_diseased = np.bincount(pool, rng.random(len(pool)) < special.expit(logit)) > 0
    y = rng.random(n_pools) < np.where(is_diseased, 0.95, 0.02)
    df = pd.DataFrame({"y": y[pool] * 1, "x": x, "month": month, "pool": pool, "trap": trap})
    return df.sample(frac=1, random_state=seed)


def pools_of(df):
    """One row for each pool."""
    by_pool = df.groupby("pool")
    return by_pool[["y", "month", "trap"]].first().assign(m=by_pool.size())


def by_member(df, right="x", **options):
    return PrevalenceEstimator.from_formula(f"y ~ {right}", df, pool="pool", **IMPERFECT | options)


def by_pool(df, right="month", **options):
    return PrevalenceEstimator.from_formula(
        f"y ~ {right}", df, pool_size="m", **IMPERFECT | options
    )


def plain_by_pool(df, logit, se=0.95, sp=0.98):
    """Each pool's log-likelihood, from its members' logits."""
    healthy = pd.Series(special.expit(-np.asarray(logit))).groupby(df["pool"].to_numpy()).prod()
    positive = se - (se + sp - 1) * healthy
    return np.log(positive.where(pools_of(df)["y"] == 1, 1 - positive))
