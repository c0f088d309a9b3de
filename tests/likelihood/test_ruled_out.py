"""However many tests say otherwise, nobody is in a class that a perfect test rules out."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import close, ignoring
from scipy import special

from diaglcm import LatentClassModel, PartialVerificationModel, RandomEffect

TESTS = [f"t{k}" for k in range(60)]


@pytest.fixture(scope="module")
def df():
    """The reference contradicts nearly all of the tests in the first six subjects."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    disease = rng.random(300) < special.expit(x)
    positive = rng.random((300, len(TESTS))) < np.where(disease, 0.95, 0.05)[:, None]
    reference = np.append(~disease[:6], disease[6:])
    df = pd.DataFrame(positive, columns=TESTS).assign(reference=reference).astype(int)
    return df.assign(x=x, herd=np.arange(300) % 15)


def fit(df, right="1", **options):
    formula = f"{' + '.join(TESTS)} ~ {right}"
    return PartialVerificationModel.from_formula(
        formula, df, reference="reference", **options
    ).fit()


@pytest.mark.parametrize(("right", "options"), [("1", {}), ("x", {}), ("x", {"groups": "herd"})])
def test_with_everyone_verified_the_rates_are_proportions(df, right, options):
    with ignoring():
        res = fit(df, right, **options)
    shares = df.groupby("reference")[TESTS].mean()
    close(res.params.filter(like="sensitivity"), shares.loc[1], 1e-6)
    close(res.params.filter(like="specificity"), 1 - shares.loc[0], 1e-6)


def test_the_prevalence_is_a_logistic_regression_of_the_reference(df):
    expected = sm.Logit(df["reference"], sm.add_constant(df["x"])).fit(disp=False)
    close(fit(df, "x").params[["Intercept", "x"]], expected.params, 1e-6)


@pytest.mark.parametrize("dependence", [None, RandomEffect(["t0", "t1", "reference"])])
def test_a_known_specificity_of_one_leaves_only_the_diseased_class(df, dependence):
    """So a positive subject's likelihood is proportional to the prevalence."""
    results = df[[*TESTS, "reference"]]
    options = {"specificity": {"reference": 1}, "dependence": dependence}
    model = LatentClassModel(results[results["reference"] == 1], **options)
    n_rates = 2 * len(TESTS) + 1
    rest = np.full(n_rates + (dependence is not None), 0.95)
    gain = model.loglike([0.4, *rest]) - model.loglike([0.2, *rest])
    close(gain, df["reference"].sum() * np.log(2), 1e-8)
