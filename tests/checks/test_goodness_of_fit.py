"""Goodness of fit, and residual correlations."""

import numpy as np
import pandas as pd
import pytest
from helpers import ELISA, HIV, LIVER, close, cohort, ignoring, text_of, three_models
from scipy import stats

import diaglcm
from diaglcm import LatentClassModel, WeakIdentificationWarning

pytestmark = pytest.mark.newest_only


@pytest.mark.parametrize(("index", "df"), [(0, 20), (1, 6), (2, 6), (3, 112), (4, 50)])
def test_goodness_of_fit_matches_polca(index, df, reference, fit_counts):
    want = reference["latent_class"]["fits"][index]
    res = fit_counts(want["file"])
    check = res.goodness_of_fit(method="chi2")
    close([check.g2, check.chi2, check.df], [want["G2"], want["X2"], df], 1e-3)
    close(check.pvalue, stats.chi2.sf(check.g2, df), 0, rtol=1e-9)
    close(check.table[["observed", "expected"]].sum(), res.nobs)
    assert ("Poor fit" in text_of(res)) == (index in (0, 4))


def test_the_bootstrap_p_value_agrees_with_chi_squared_in_a_dense_table():
    res = LatentClassModel(cohort(2000, 3, slope=0)[list("abcd")]).fit()
    exact, simulated = (
        res.goodness_of_fit(),
        res.goodness_of_fit(method="bootstrap", rng=1, nrep=1000),
    )
    assert exact.method == "chi2"
    close(simulated.pvalue, exact.pvalue, 0.05)


def test_saturated_models_cannot_be_checked():
    verification = diaglcm.PartialVerificationModel.from_counts
    models = [
        verification(*LIVER),
        verification(*HIV, **ELISA),
        *three_models(cohort(gaps=0.1), "1").values(),
    ]
    for model in models:
        check = model.fit().goodness_of_fit()
        assert check.df == 0 and np.isnan(check.pvalue) and "cannot be checked" in str(check)


def test_goodness_of_fit_under_partial_verification_is_a_likelihood_ratio():
    model = three_models(right="sex")["partial"]
    df = pd.DataFrame({"a": model.endog[:, 0], "d": model.endog[:, 1], "m": model.exog[:, 1]})
    full = diaglcm.PartialVerificationModel.from_formula(
        "a ~ m", df, reference="d", sensitivity="~ m", specificity="~ m"
    )
    statistic, pvalue, difference = full.fit().compare_lr_test(model.fit())
    check = model.fit().goodness_of_fit(rng=0)
    close([check.g2, check.df], [statistic, difference])
    close(check.pvalue, pvalue, 0.08)


@pytest.mark.parametrize("name", ["latent", "partial", "prevalence"])
def test_goodness_of_fit_finds_a_missing_term(name):
    df = cohort(3000, 1, slope=2.0)
    df["bent"] = df["x"].where(df["x"] < 0.5, df["x"] - 4)
    right, wrong = (three_models(df, r)[name] for r in ("x", "bent"))
    with ignoring(WeakIdentificationWarning):
        pvalues = [
            m.fit().goodness_of_fit(nrep=60, rng=0, progress=False).pvalue for m in (right, wrong)
        ]
    assert pvalues[0] > 0.05 > pvalues[1]


@pytest.mark.slow
def test_residual_correlations_are_calibrated():
    tables = [
        LatentClassModel.from_formula("a + b + c + d ~ x", cohort(1000, seed, gaps=0.1))
        .fit()
        .residual_correlations()
        for seed in range(60)
    ]
    z = pd.concat(tables)["z"]
    close([z.mean(), z.std()], [0, 1], 0.15)
    close(tables[0]["observed"].iloc[0], cohort(1000, 0, gaps=0.1)[["a", "b"]].corr().iloc[0, 1])
