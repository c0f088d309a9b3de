"""Multiple imputation of the unverified."""

import numpy as np
import pytest
from helpers import close, cohort, limits
from scipy import stats

from diaglcm import PartialVerificationModel


def test_many_imputations_approach_maximum_likelihood(liver):
    res = liver.model.fit(method="mi", n_imputations=2000, rng=0)
    for method in ("auto", "logit", "arcsine"):
        table, want = res.average_kappa(method=method), liver.average_kappa(method=method)
        close(table["estimate"], want["estimate"], 0.005)
        close(table["se"], want["se"], 0, rtol=0.05)
        close(limits(table), limits(want), 0.01)
    # The share of the PPV's information that is missing is that of the unverified positives.
    close(res.accuracy("ppv")["fmi"], 166 / 429, 0.03)
    assert res.params.equals(liver.model.fit(method="mi", n_imputations=2000, rng=0).params)
    assert not res.params.equals(liver.model.fit(method="mi", n_imputations=2000).params)


@pytest.mark.parametrize(
    ("left", "options"), [("a", {}), ("a + b", {}), ("a", {"sensitivity": "~ x"})]
)
def test_imputation_with_covariates_and_several_tests(left, options):
    df = cohort(
        3000,
        5,
        gaps=0.1,
        verification=lambda d: np.where(d["a"] == 1, 0.8, 0.3 + 0.2 * (d["x"] > 0)),
    )
    model = PartialVerificationModel.from_formula(
        f"{left} ~ x", df, reference="reference", **options
    )
    exact, res = model.fit(), model.fit(method="mi", rng=0)
    assert abs((res.params - exact.params) / exact.bse).max() < 0.75
    close(res.bse, exact.bse, 0, rtol=0.2)
    band = res.get_prediction({"x": [0, 1]}).summary_frame()
    close(band, exact.get_prediction({"x": [0, 1]}).summary_frame(), 0.01)
    close(band["predicted"], res.predict({"x": [0, 1]}), 1e-12)


def test_p_values_agree_with_rubins_intervals():
    df = cohort(300, 5, verification=(0.6, 0.2))
    model = PartialVerificationModel.from_formula("a ~ x + sex", df, reference="reference")
    res = model.fit(method="mi", n_imputations=4, rng=0)
    pvalue = res.pvalues["x"]
    assert pvalue > 2 * stats.norm.sf(res.tvalues["x"]) * 2
    close(res.conf_int(pvalue).loc["x", 0], 0, 1e-9)
    close([res.t_test("x = 0").pvalue, res.wald_test("x = 0").pvalue], pvalue, 0, rtol=1e-9)
    close(res.t_test("x = 0").conf_int(), [res.conf_int().loc["x"]])
    close(res.t_test("x = 0, Intercept = 0").conf_int(), res.conf_int().loc[["x", "Intercept"]])
    joint = res.wald_test("x = 0, sex[T.m] = 0")
    assert joint.pvalue > stats.chi2.sf(joint.statistic, 2)
