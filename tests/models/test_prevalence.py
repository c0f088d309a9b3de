"""`PrevalenceEstimator` against logistic regression, and what it refuses."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import close, cohort, fit, text_of, weighted

from diaglcm import DataError, PrevalenceEstimator


def test_regression_on_real_surveys(study):
    res = PrevalenceEstimator.from_formula(
        "kato_katz ~ age", study("mbita_schisto"), sensitivity=0.6, specificity=0.95
    ).fit()
    close([*res.params, res.llf, res.nobs], [-2.325678, 0.511316, -1891.06643, 3426], 1e-5)
    assert "Dropped: 237 rows with no test result" in text_of(res)
    survey = study("belgium_serosurvey").query("collection_round == 2")
    model = PrevalenceEstimator.from_formula(
        "positive ~ sex + province",
        survey,
        trials="tested",
        sensitivity=(154, 181),
        specificity=(322, 326),
    )
    res = model.fit()
    close(res.llf, -828.61793, 1e-5)
    close(res.prevalence(study("belgium_population"), "count")["estimate"], 0.056713)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
def test_a_perfect_test_gives_logistic_regression(cov_type):
    df = cohort()
    options = {"cov_type": cov_type} | (
        {"cov_kwds": {"groups": df["site"]}} if cov_type == "cluster" else {}
    )
    want = smf.logit("a ~ x * sex", df).fit(disp=0, use_t=cov_type == "cluster", **options)
    res = PrevalenceEstimator.from_formula("a ~ x * sex", df, sensitivity=1, specificity=1).fit(
        **options
    )
    assert list(res.params.index) == list(want.params.index)
    close(
        [*res.params, res.llf, res.aic, res.bic], [*want.params, want.llf, want.aic, want.bic], 1e-8
    )
    close(res.cov_params(), want.cov_params(), 1e-9)
    close(res.conf_int(), want.conf_int(), 1e-8)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((5, 10, 0.5, 0.5), "no better than chance"),
        ((5, 10, (4, 10), (5, 10)), "no better than chance"),
        ((5, 10, 90, 0.9), "write 0.9"),
        ((11, 10, 0.9, 0.9), "positive is 11"),
        ((0, 0, 0.9, 0.9), "tested is 0"),
        ((0.5, 10, 0.9, 0.9), "whole numbers"),
        ((5, 10, (0.85, 0.95), 0.9), "validation counts"),
        ((5, 10, (12, 10), 0.9), "validation counts"),
        ((5, 10, None, 0.9), "sensitivity is None"),
        ((5, 10, 0.9, "~ age"), "specificity is '~ age'"),
        ((5, 10, np.nan, 0.9), "sensitivity is nan"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(DataError, match=words):
        fit(*arguments)


def test_methods_that_need_a_plain_count():
    df = cohort().assign(w=2.0)
    with pytest.raises(DataError, match="no covariates"):
        three = PrevalenceEstimator.from_formula("a ~ x", df, sensitivity=0.9, specificity=0.8)
        three.fit(method="amle")
    with pytest.raises(DataError, match="sample_weights"):
        weighted(df).model.fit(method="amle")
    with pytest.raises(DataError, match="does not apply"):
        weighted(df).conf_int(method="exact")
    with pytest.raises(DataError, match="5 positive out of 4"):
        PrevalenceEstimator([5], trials=[4], sensitivity=1, specificity=1)
