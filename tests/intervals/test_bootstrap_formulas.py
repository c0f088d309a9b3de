"""Intervals from given replicates, against their textbook formulas."""

import numpy as np
import pytest
from helpers import close, estimate, fit, limits
from scipy import stats

from diaglcm import PartialVerificationModel

CELLS = np.array([40, 9, 25, 6, 30, 50])


def sensitivity(cells):
    """Begg and Greenes's, from the verified and unverified positives and then negatives."""
    positives, negatives = np.split(cells, 2)
    true_positive, false_negative = (n.sum() * n[0] / n[:2].sum() for n in (positives, negatives))
    return true_positive / (true_positive + false_negative)


@pytest.fixture(scope="module")
def boot():
    res = PartialVerificationModel.from_counts(*np.split(CELLS, 2)).fit()
    return res.bootstrap(1000, rng=0, progress=False)


def efrons_limits(replicates, point, influence, counts):
    acceleration = counts @ influence**3 / (6 * (counts @ influence**2) ** 1.5)
    rank = stats.percentileofscore(replicates.round(8), round(point, 8), "mean") / 100
    bias = stats.norm.ppf(rank)
    z = bias + stats.norm.ppf([0.05, 0.95])
    return replicates.quantile(stats.norm.cdf(bias + z / (1 - acceleration * z)))


def test_bca_with_numerical_influence_values(boot):
    influence = np.array(
        [sensitivity(CELLS + d) - sensitivity(CELLS - d) for d in 1e-4 * np.eye(6)]
    )
    replicates = boot.replicates["sensitivity[test]"]
    want = efrons_limits(replicates, sensitivity(CELLS), influence, CELLS)
    close(limits(boot.accuracy("sensitivity", alpha=0.1, method="bca")), [want])


def test_bca_counts_half_of_the_ties():
    boot = fit(12, 60, 1, 1).bootstrap(1000, rng=0, progress=False)
    want = efrons_limits(boot.replicates["prevalence"], 0.2, np.array([0.8, -0.2]), [12, 48])
    close(boot.conf_int(0.1, method="bca"), [want])


def test_percentiles_follow_alpha(boot):
    close(boot.conf_int(0.2, method="percentile"), boot.replicates.quantile([0.1, 0.9]).T, 1e-12)


def test_walds_interval_of_a_ratio(boot):
    _, se, sp = boot.replicates.to_numpy().T
    row = boot.accuracy("lr_negative", method="wald").iloc[0]
    close(limits(row), stats.norm.interval(0.95, row["estimate"], np.std((1 - se) / sp, ddof=1)))


def test_each_adjusted_replicate_is_the_adjusted_estimate_of_some_count():
    boot = fit(4, 20, 0.9, 0.8, method="amle").bootstrap(50, rng=0, progress=False)
    possible = [estimate(x, 20, 0.9, 0.8, method="amle") for x in range(12)]
    close(abs(boot.replicates.to_numpy() - possible).min(axis=1), 0)
