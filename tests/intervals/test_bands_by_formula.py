"""Bands that a formula gives in place of a profile."""

import numpy as np
import pytest
from helpers import close, cohort, limits
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime

from diaglcm import LatentClassModel
from diaglcm._intervals import likelihood_based

POINTS = {"x": [-1.0, 1.0]}


@pytest.fixture
def _costly_profiles(monkeypatch):
    monkeypatch.setattr(likelihood_based, "_COSTLY", 1)
    monkeypatch.setattr(likelihood_based, "_CLEARANCE_IF_COSTLY", 1e3)


def test_the_arcsine_band_of_a_prevalence(res):
    band = res.get_prediction(POINTS, method="arcsine").summary_frame()
    p = band["predicted"]
    angles = stats.norm.interval(0.95, np.arcsin(p**0.5), band["se"] / (2 * np.sqrt(p * (1 - p))))
    close(limits(band).T, np.sin(angles) ** 2)


@pytest.mark.usefixtures("_costly_profiles")
@pytest.mark.parametrize(("which", "ratio"), [("ppv", "lr_positive"), ("npv", "lr_negative")])
def test_mover_adds_the_limits_of_the_prior_logit_and_the_log_ratio(res, which, ratio):
    def parts(v):
        se, sp = v[2], v[6]
        return np.array([v[0] + v[1], np.log(se / (1 - sp) if which == "ppv" else (1 - se) / sp)])

    params = res.params.to_numpy()
    grad = approx_fprime(params, parts, centered=True)
    cov = grad @ res.cov_params().to_numpy() @ grad.T
    r = cov[0, 1] / np.sqrt(cov[0, 0] * cov[1, 1])
    prior, log_ratio = parts(params)
    a = special.logit(limits(res.get_prediction({"x": [1]}).summary_frame())[0]) - prior
    b = np.log(limits(res.accuracy(ratio).loc["a"])[0]) - log_ratio
    diseased = special.expit(prior + log_ratio + np.sign(a) * np.sqrt(a**2 + b**2 + 2 * r * a * b))
    band = res.get_prediction({"x": [1]}, which, "a").summary_frame()
    close(limits(band), [diseased if which == "ppv" else 1 - diseased[::-1]], 1e-5)


@pytest.mark.usefixtures("_costly_profiles")
def test_no_one_ratio_serves_where_accuracy_has_a_formula():
    model = LatentClassModel.from_formula("a + b + c + d ~ x", cohort(), specificity={"a": "~ x"})
    res = model.fit()
    default, profile = (
        res.get_prediction(POINTS, "ppv", "a", method=method).summary_frame()
        for method in ("auto", "profile")
    )
    close(default, profile, 1e-5)
