"""A lower maximum widens a profile interval only once it is inside the likelihood region."""

import pytest
from helpers import ELISA, HIV
from scipy import optimize, stats

from diaglcm import PartialVerificationModel, WeakIdentificationWarning


def gap_to_a_perfect_sensitivity(res):
    """How much lower the other maximum is, in log-likelihood."""
    other = optimize.minimize(
        lambda v: -res.model.loglike([v[0], 1, v[1]]), [0.08, 0.95], method="Nelder-Mead"
    )
    return res.llf + other.fun


def midpoint(counts):
    return PartialVerificationModel.from_counts(*counts, **ELISA, dependence="midpoint")


def test_the_interval_reaches_the_other_mode_at_its_deviance():
    res = midpoint(HIV).fit()
    deviance = 2 * gap_to_a_perfect_sensitivity(res)
    short, long = (res.conf_int(stats.chi2.sf(k * deviance, 1)) for k in (0.9, 1.1))
    assert short.loc["sensitivity[test]", 1] < long.loc["sensitivity[test]", 1] == 1


def test_only_a_mode_that_nearly_ties_gets_a_warning():
    assert gap_to_a_perfect_sensitivity(midpoint(HIV).fit()) > 0.25
    smaller = (20, 5, 1), (1, 16, 171)
    with pytest.warns(WeakIdentificationWarning) as caught:
        res = midpoint(smaller).fit()
    assert any("nearly tie" in str(each.message) for each in caught)
    assert 0 < gap_to_a_perfect_sensitivity(res) < 0.25
