"""Estimates and intervals under survey weights."""

import numpy as np
import pandas as pd
from helpers import close, cohort, limits, text_of, weighted
from scipy import stats


def test_survey_weights_give_the_hajek_estimate_and_its_linearised_error():
    df = cohort().assign(w=lambda d: np.exp(d["x"]))
    share = df["w"] / df["w"].sum()
    apparent = share @ df["a"]
    row = weighted(df).prevalence()
    close(
        row.iloc[:2], [(apparent - 0.2) / 0.7, np.sqrt(share**2 @ (df["a"] - apparent) ** 2) / 0.7]
    )
    assert row["method"] == "logit"
    validated = {"sensitivity": (45, 50), "specificity": (80, 100)}
    assert text_of(weighted(df, 1e4, **validated)) == text_of(weighted(df, 1e-3, **validated))
    p = row["estimate"]
    extra = (p**2 * 0.09 / 50 + (1 - p) ** 2 * 0.16 / 100) / 0.49
    close(weighted(df, **validated).bse.iloc[0], np.sqrt(row["se"] ** 2 + extra))


def test_weights_widen_an_interval_on_the_boundary():
    df = pd.DataFrame({"a": 0, "w": np.tile([1.0, 9.0], 100)})
    row = weighted(df, sensitivity=1, specificity=1).prevalence()
    kish = df["w"].sum() ** 2 / (df["w"] ** 2).sum()
    close(limits(row), [0, 1 - np.exp(-stats.chi2.ppf(0.95, 1) / 2 / kish)])
    assert row["method"] == "scaled profile"


def test_a_perfect_validation_sample_still_adds_uncertainty_to_a_weighted_interval():
    df = cohort().assign(w=1.0)
    lower = [
        weighted(df, sensitivity=1, specificity=sp).prevalence()["ci_lower"] for sp in (1, (10, 10))
    ]
    assert lower[1] < lower[0] - 0.05
