"""Wald and likelihood-ratio tests."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import close, cohort, three_models
from scipy import stats

from diaglcm import DataError, PrevalenceEstimator


def test_wald_tests_work_beside_a_boundary(edge):
    z = edge.params["age"] / edge.bse["age"]
    close(edge.t_test("age = 0").tvalue, z)
    close([edge.wald_test("age = 0").statistic, edge.f_test("age = 0").fvalue], z**2)
    close(edge.wald_test_terms().table.loc["age"], [z**2, edge.pvalues["age"], 1])
    close(edge.cov_params(column="age"), edge.cov_params(column=[1]).iloc[0, 0])
    with pytest.warns(UserWarning, match="on the boundary"):
        assert np.isnan(edge.t_test("sensitivity[hpv] = 0.9").pvalue)
    with pytest.raises(DataError, match="on the boundary"):
        edge.wald_test("sensitivity[hpv] = 0.9")


@pytest.mark.newest_only
def test_likelihood_ratio_needs_nested_fits_of_the_same_data():
    df = cohort()
    large, small = (three_models(df, right)["latent"].fit() for right in ("x + sex", "x"))
    statistic = 2 * (large.llf - small.llf)
    close(large.compare_lr_test(small), [statistic, stats.chi2.sf(statistic, 1), 1])
    with pytest.raises(DataError, match="not nested"):
        small.compare_lr_test(large)
    with pytest.raises(DataError, match="different data"):
        large.compare_lr_test(three_models(df[1:])["latent"].fit())


@pytest.mark.parametrize("term", ["C(site)", "C(site, Sum)"])
def test_pairwise_tests_match_logistic_regression(term):
    df = cohort().assign(site=lambda d: d["site"] % 3)
    ours = PrevalenceEstimator.from_formula(f"a ~ x + {term}", df, sensitivity=1, specificity=1)
    theirs = smf.logit(f"a ~ x + {term}", df).fit(disp=False)
    found, want = (res.t_test_pairwise(term).result_frame for res in (ours.fit(), theirs))
    pd.testing.assert_frame_equal(found, want, atol=1e-6)
