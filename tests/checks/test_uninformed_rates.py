"""One rate of which the data say nothing does not refuse the whole fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import close, limits, text_of
from scipy import stats

from diaglcm import (
    Covariance,
    DataError,
    IdentificationError,
    LatentClassModel,
    PartialVerificationModel,
    WeakIdentificationWarning,
)

pytestmark = pytest.mark.filterwarnings("ignore:The data say nothing")

COUNTS = {"111": 30, "101": 5, "110": 4, "100": 6, "010": 7, "001": 8, "000": 120, "0000": 20}
TABLE = pd.DataFrame([dict(zip("abcd", map(int, pattern), strict=False)) for pattern in COUNTS])
TABLE["n"] = list(COUNTS.values())
MODEL = LatentClassModel.from_formula("a + b + c + d ~ 1", TABLE, freq_weights="n")
WITHOUT = LatentClassModel.from_formula("a + b + c ~ 1", TABLE, freq_weights="n").fit()


@pytest.mark.parametrize(
    "options", [{}, {"method": "em", "cov_type": "sem"}, {"method": "bfgs", "cov_type": "louis"}]
)
def test_the_rest_is_fitted(options):
    with pytest.warns(WeakIdentificationWarning, match=r"nothing of 'sensitivity\[d\]'") as caught:
        res = MODEL.fit(**options)
    assert len(caught) == 1 and "sensitivity[d]" not in res.boundary
    close([res.llf, res.params["prevalence"]], [-211.578, 0.1951], 5e-4)
    close(res.params[WITHOUT.params.index], WITHOUT.params, 1e-5)
    close(res.bse[WITHOUT.params.index], WITHOUT.bse, 1e-5)
    assert np.isnan([res.params["sensitivity[d]"], res.bse["sensitivity[d]"]]).all()
    close(res.conf_int().loc["sensitivity[d]"], [0, 1])
    close(res.conf_int().loc["specificity[d]"], [np.exp(-stats.chi2.ppf(0.95, 1) / 40), 1], 1e-4)
    close(MODEL.loglike(res.params), res.llf)


def test_whatever_depends_on_it_has_no_estimate():
    res = MODEL.fit()
    for each in (res, res.bootstrap(50, rng=0), pickle.loads(pickle.dumps(res))):
        table = each.accuracy(["specificity", "youden", "npv"]).loc["d"]
        assert table["estimate"].isna().tolist() == [False, True, True]
        assert np.isfinite(limits(table)).all()
        posterior = each.predict({"a": [1, 1], "d": [None, 0]}, "posterior")
        assert posterior.isna().tolist() == [False, True]
        assert "d Sensitivity 0.0000 1.0000" in text_of(each)
    assert res.predict(which="posterior").notna().all()
    assert res.compare_tests("b", "d")["pvalue"].isna().tolist() == [True, False]
    with pytest.raises(DataError, match="say nothing"):
        res.wald_test("sensitivity[d] = 0.5")
    assert np.isnan(MODEL.loglike(res.params.mask(res.params.index == "prevalence")))


def test_a_second_test_done_only_on_the_healthy():
    table = pd.DataFrame(
        {
            "a": [1, 1, 0, 0, 0],
            "b": [None, 0, None, 0, 1],
            "truth": [1, 0, 1, 0, 0],
            "n": [40, 5, 10, 50, 6],
        }
    )
    model = PartialVerificationModel.from_formula(
        "a + b ~ 1", table, reference="truth", freq_weights="n"
    )
    close(model.fit().params, [50 / 111, 0.8, np.nan, 56 / 61, 55 / 61])


def test_a_difference_from_it_spans_its_whole_range():
    res = MODEL.fit()
    lower, upper = res.conf_int().loc["sensitivity[a]"]
    close(limits(res.compare_tests("a", "d"))[0], [lower - 1, upper], 2e-3)


def test_the_estimates_serve_as_a_start():
    res = MODEL.fit()
    close(MODEL.fit(res.params).llf, res.llf)
    with pytest.raises(DataError, match=r"nothing of 'sensitivity\[d\]', so"):
        res.wald_test("sensitivity[a] = sensitivity[d]")


def test_a_covariance_with_it_is_refused():
    model = LatentClassModel.from_formula(
        "a + b + c + d ~ 1", TABLE, freq_weights="n", dependence=Covariance("c", "d")
    )
    with pytest.raises(IdentificationError, match=r"sensitivity\[d\]"):
        model.fit()


def test_imputation_refuses_tables_that_say_nothing_of_a_rate():
    df = TABLE.loc[TABLE.index.repeat(TABLE["n"])].reset_index(drop=True)
    df["truth"] = df["a"].where(df.index % 5 > 0)
    model = PartialVerificationModel.from_formula("b + d ~ 1", df, reference="truth")
    with pytest.raises(IdentificationError, match=r"completed tables say nothing of 'sensitivity"):
        model.fit(method="mi", rng=1)
