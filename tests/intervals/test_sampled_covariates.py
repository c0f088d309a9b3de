"""Under a sampling design, an average over the sample varies with the covariates drawn."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort

from diaglcm import PartialVerificationModel, PrevalenceEstimator

PERFECT = {"sensitivity": 1, "specificity": 1}
VILLAGES = pd.DataFrame(
    {
        "village": range(24),
        "rural": [0, 1] * 12,
        "pos": [4, 18, 6, 16, 5, 20, 3, 15, 7, 19, 5, 17] * 2,
        "n": 50,
    }
)


def villages(right):
    model = PrevalenceEstimator.from_formula(f"pos ~ {right}", VILLAGES, trials="n", **PERFECT)
    return model.fit(cov_type="cluster", cov_kwds={"groups": "village"})


@pytest.mark.parametrize("right", ["1", "rural", "C(village)"])
def test_the_error_of_a_clustered_mean_does_not_depend_on_the_formula(right):
    close(villages(right).prevalence()["se"], (VILLAGES["pos"] / 50).sem(), 1e-7)


def test_a_given_population_stays_fixed():
    close(villages("rural").prevalence(VILLAGES, weights="n")["se"], 0.0063, 1e-4)


def test_the_bootstrap_averages_over_each_resample():
    flat, by_rural = (villages(right).bootstrap(300, rng=0) for right in ("1", "rural"))
    close(by_rural.prevalence().iloc[:4], flat.prevalence().iloc[:4], 1e-6)


def test_survey_weights():
    df = cohort().assign(w=lambda d: np.exp(d["x"] / 2))
    flat, by_x = (
        PrevalenceEstimator.from_formula(f"a ~ {right}", df, sample_weights="w", **PERFECT).fit()
        for right in ("1", "x")
    )
    close(by_x.prevalence().iloc[:4], flat.prevalence().iloc[:4], 1e-7)


def test_averaged_rates_and_predictive_values():
    """With saturated formulas the averages are the plain table's, and so must their errors be."""
    df = cohort(2000).assign(high=lambda d: d["x"] > 0)
    df["a"] = df["a"].mask(df["high"] & (df["site"] < 20), 1)
    df["cluster"] = df["site"] * 2 + df["high"]
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": "cluster", "use_correction": False}}
    rates = {"sensitivity": "~ high", "specificity": "~ high"}
    flat = PartialVerificationModel.from_formula("a ~ 1", df, reference="disease")
    full = PartialVerificationModel.from_formula("a ~ high", df, reference="disease", **rates)
    want, found = (model.fit(**robust).accuracy("all", method="wald") for model in (flat, full))
    close(found[["estimate", "se"]], want[["estimate", "se"]], 0, rtol=1e-5)
