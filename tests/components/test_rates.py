"""A sensitivity or specificity that is known, or follows a formula."""

import numpy as np
import pytest
from helpers import close, limits
from scipy import special
from statsmodels.tools.numdiff import approx_fprime

import diaglcm
from diaglcm import LatentClassModel


def test_known_specificity(fit_counts):
    res = fit_counts("chlamydia", specificity={"culture": 1})
    close([res.llf, res.params["prevalence"]], [-1828.50474, 0.041815], 1e-5)
    assert "specificity[culture]" not in res.params
    assert set(res.accuracy(["specificity", "ppv"]).loc["culture", "method"]) == {"known"}


@pytest.mark.newest_only
def test_accuracy_with_a_formula_is_averaged_over_the_diseased():
    rng = np.random.default_rng(0)
    x = rng.normal(size=8000)
    p, se = special.expit(x), special.expit(1 + x)
    df = diaglcm.simulate(p, {"a": se, "b": 0.8, "c": 0.85}, 0.9, covariates={"x": x}, rng=rng)
    res = LatentClassModel.from_formula("a + b + c ~ x", df, sensitivity={"a": "~ x"}).fit()
    assert (
        abs((res.params - 1) / res.bse)[["sensitivity[a]:Intercept", "sensitivity[a]:x"]].max() < 3
    )

    def average(v):
        return np.average(special.expit(v[2] + v[3] * x), weights=special.expit(v[0] + v[1] * x))

    grad = approx_fprime(res.params.to_numpy(), average, centered=True)
    row = res.accuracy(method="profile").iloc[0]
    close(row.iloc[:2], [average(res.params.to_numpy()), np.sqrt(grad @ res.cov_params() @ grad)])
    close(limits(row), limits(res.accuracy(method="logit").iloc[0]), 0.1 * row["se"])
    close(res.predict({"x": [0]}, "sensitivity", "a"), special.expit(res.params.iloc[2]))
    assert "sensitivity[a]:x" in res.wald_test_terms().table.index
