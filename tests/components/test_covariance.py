"""Pairs of tests with a covariance given disease status."""

import numpy as np
import pytest
from helpers import ELISA, HIV, close, cohort, plain_limits

from diaglcm import Covariance, LatentClassModel, PartialVerificationModel

from_counts = PartialVerificationModel.from_counts


@pytest.mark.newest_only
def test_dentistry_pairs(fit_counts):
    res = fit_counts("dentistry", dependence=Covariance("dentist2", "dentist5"))
    close([res.llf, *res.params[-2:]], [-7457.22682, 0.005668, 0.013059], 5e-6)
    res = fit_counts("dentistry", dependence=Covariance("dentist1", "dentist3"))
    close(res.llf, -7446.61188, 1e-5)
    assert res.boundary == ["covariance_healthy[dentist1,dentist3]"]
    lower, upper = res.conf_int().iloc[-1]
    assert lower == res.params.iloc[-1] == 0 < upper
    with pytest.warns(UserWarning, match="boundary"):
        statistic, _, df = res.compare_lr_test(fit_counts("dentistry"))
    close([statistic, df], [2 * (7465.3847 - 7446.61188), 2], 1e-3)


@pytest.mark.newest_only
def test_profile_of_a_covariance_against_a_plain_one():
    df = cohort(1500, 1, dependence=Covariance("a", "b", diseased=0.04, healthy=0.05))
    model = LatentClassModel(df[list("abcd")], dependence=Covariance("a", "b", diseased=0.04))
    res = model.fit()
    bounds = [(0.2, 0.6), *[(0.6, 0.94)] * 2, *[(0.6, 0.99)] * 6, (0, 0.1)]
    close(
        res.conf_int().iloc[-1],
        plain_limits(model.loglike, lambda v: v[-1], res.params.to_numpy(), bounds),
        1e-5,
    )
    close(res.cov_params(), np.linalg.inv(-model.hessian(res.params)), 1e-10)


@pytest.mark.parametrize(
    ("dependence", "params", "bse", "llf"),
    [
        (None, (0.099800, 1, 0.975494), None, -957.051708),
        ("midpoint", (0.093256, 0.804894, 0.948387), (0.15939, 0.00788), -956.988316),
        (
            Covariance(diseased=0.0071129, healthy=0.0328566),
            (0.093256, 0.71129, 0.93876),
            (0.1323, 0.00392),
            -956.988316,
        ),
    ],
)
@pytest.mark.parametrize("options", [{}, {"method": "em", "cov_type": "sem"}])
def test_hiv(dependence, params, bse, llf, options):
    res = from_counts(*HIV, **ELISA, dependence=dependence).fit(**options)
    close([*res.params, res.llf], [*params, llf], 6e-6)
    if bse:
        close(res.bse[1:], bse, 0, rtol=1.5e-3)  # the values are given to three figures


def test_the_midpoint_is_biased_when_the_tests_are_independent():
    p, se, sp = 0.1, np.array([0.85, 0.98]), np.array([0.75, 0.95])
    ill, well = (np.outer([r[0], 1 - r[0]], [r[1], 1 - r[1]]) for r in (se, 1 - sp))
    counts = np.round(1e9 * (p * ill + (1 - p) * well))
    accuracy = {"reference_sensitivity": 0.98, "reference_specificity": 0.95}
    close(from_counts(*counts, **accuracy).fit().params, [0.1, 0.85, 0.75])
    close(from_counts(*counts, **accuracy, dependence="midpoint").fit().params.iloc[1], 0.666, 5e-4)
