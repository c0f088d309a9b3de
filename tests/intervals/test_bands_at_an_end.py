"""A predictive value is 0 or 1 in a group with no disease, and its band starts there."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import close
from scipy import optimize, special, stats

from diaglcm import LatentClassModel

PATTERNS = np.array(list(itertools.product([0, 1], repeat=3)))
#: Simulated. In the second group the tests' errors explain every positive.
COUNTS = np.array([[150, 20, 18, 16, 24, 20, 21, 91], [31, 3, 2, 0, 4, 0, 0, 0]])


def loglike(prevalences, sensitivities, specificities):
    if_diseased = np.where(PATTERNS, sensitivities, 1 - sensitivities).prod(axis=1)
    if_healthy = np.where(PATTERNS, 1 - specificities, specificities).prod(axis=1)
    chances = np.outer(prevalences, if_diseased) + np.outer(1 - prevalences, if_healthy)
    return (COUNTS * np.log(chances)).sum()


def profile(which, value):
    """The greatest log-likelihood with that predictive value of a in the second group."""

    def loss(logits):
        first, *rates = special.expit(logits)
        se, sp = np.reshape(rates, (2, 3))
        if which == "ppv":
            odds = value / (1 - value) * (1 - sp[0]) / se[0]
        else:
            odds = (1 - value) / value * sp[0] / (1 - se[0])
        return -loglike(np.array([first, odds / (1 + odds)]), se, sp)

    return -optimize.minimize(loss, [0, 2, 2, 2, 2, 2, 2]).fun


@pytest.mark.filterwarnings("ignore:Separation")
@pytest.mark.parametrize(("which", "end"), [("ppv", 0), ("npv", 1)])
def test_the_band_runs_from_the_end_to_the_profile_limit(which, end):
    table = pd.DataFrame(np.tile(PATTERNS, (2, 1)), columns=list("abc"))
    table = table.assign(group=np.repeat(["x", "y"], 8), n=COUNTS.ravel())
    res = LatentClassModel.from_formula("a + b + c ~ group", table, freq_weights="n").fit()
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # as of a limit that did not converge
        (band,) = res.get_prediction({"group": ["y"]}, which, "a").conf_int().to_numpy()
    assert band[end] == end
    close(2 * (res.llf - profile(which, band[1 - end])), stats.chi2.ppf(0.95, 1), 1e-3)
