"""Where the Youden indices add up to about 0, the posterior holds parts of both labellings."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import close, ignoring

from diaglcm import LatentClassModel

PATTERNS = np.array(list(itertools.product([0, 1], repeat=3)))


def folded_gibbs(counts, n_chains=400, length=500):
    """Flat priors treat the classes alike, so draws without the cut may be mirrored afterwards."""
    rng = np.random.default_rng(0)
    p = rng.random((n_chains, 1))
    se, sp = rng.random((2, n_chains, 3))
    kept = []
    for _ in range(length):
        if_diseased = p * np.where(PATTERNS, se[:, None], 1 - se[:, None]).prod(axis=2)
        if_healthy = (1 - p) * np.where(PATTERNS, 1 - sp[:, None], sp[:, None]).prod(axis=2)
        diseased = rng.binomial(counts, if_diseased / (if_diseased + if_healthy))
        healthy = counts - diseased
        p = rng.beta(1 + diseased.sum(axis=1), 1 + healthy.sum(axis=1))[:, None]
        se = rng.beta(1 + diseased @ PATTERNS, 1 + diseased @ (1 - PATTERNS))
        sp = rng.beta(1 + healthy @ (1 - PATTERNS), 1 + healthy @ PATTERNS)
        is_swapped = (se + sp - 1).sum(axis=1, keepdims=True) < 0
        kept.append(np.where(is_swapped, 1 - np.hstack([p, sp, se]), np.hstack([p, se, sp])))
    return np.vstack(kept[length // 2 :])


@pytest.mark.parametrize(
    "counts",
    [[4, 16, 0, 3, 40, 28, 23, 6], [0, 4, 1, 60, 4, 14, 6, 31], [2, 7, 3, 2, 9, 68, 18, 11]],
)
def test_both_parts_are_found(counts):
    table = pd.DataFrame(PATTERNS, columns=list("abc")).assign(n=counts)
    model = LatentClassModel.from_formula("a + b + c ~ 1", table, freq_weights="n")
    with ignoring(UserWarning):
        res = model.fit(method="bayes", rng=1, progress=False)
    draws = folded_gibbs(np.array(counts))
    assert res.converged
    close(res.params, draws.mean(axis=0), 0.015)
    close(res.bse, draws.std(axis=0), 0.015)
