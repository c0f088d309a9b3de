"""The value of the likelihood against a plain one, on short, long and wide data."""

import numpy as np
import pytest
from helpers import close, cohort, plain_loglike
from scipy import special
from statsmodels.base.model import LikelihoodModel

from diaglcm import LatentClassModel


def test_loglike_matches_a_plain_one_with_validation_counts():
    df = cohort(gaps=0.2)
    model = LatentClassModel.from_formula("a + b + c ~ x", df, sensitivity={"a": (45, 50)})
    assert isinstance(model, LikelihoodModel)
    params = np.array([-0.3, 0.6, 0.8, 0.7, 0.9, 0.85, 0.75, 0.95])
    prevalence = special.expit(params[0] + params[1] * df["x"])
    plain = plain_loglike(df[list("abc")], prevalence, params[2:5], params[5:])
    close(model.loglike(params), plain + 45 * np.log(0.8) + 5 * np.log(0.2), 1e-9)
    close(model.loglikeobs(params).sum(), plain, 1e-9)
    assert model.loglike(np.r_[params[:-1], 1.2]) == -np.inf


@pytest.mark.slow
def test_two_hundred_tests_do_not_underflow():
    rng = np.random.default_rng(0)
    ill = rng.random(300) < 0.4
    results = rng.random((300, 200)) < np.where(ill[:, None], 0.99, 0.01)
    res = LatentClassModel(results).fit()
    close(res.params["prevalence"], ill.mean())
    close(res.params.iloc[1:201], results[ill].mean(0))
    close(res.predict(which="posterior"), ill)


def test_long_data_reach_the_maximum():
    df = cohort(60_000, 1, gaps=0.05)
    model = LatentClassModel.from_formula("a + b + c + d ~ x", df)
    res = model.fit()
    assert abs(model.score(res.params) * res.bse).max() < 1e-5
    prevalence = special.expit(res.params.iloc[0] + res.params["x"] * df["x"])
    rates = res.params.to_numpy()
    close(res.llf, plain_loglike(df[list("abcd")], prevalence, rates[2:6], rates[6:]))
