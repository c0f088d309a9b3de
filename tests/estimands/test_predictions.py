"""Predictions for subjects, and the prevalence of a population."""

import numpy as np
import pandas as pd
import pytest
from helpers import build, close, cohort, expanded, ignoring, limits, measures, three_models
from scipy import special

from diaglcm import DataError, PrevalenceEstimator, WeakIdentificationWarning


def test_predictions_row_for_row(res):
    new = pd.DataFrame(
        {"x": [0.5, np.nan, 0.5], "a": ["pos", "neg", None], "c": [0, 1, None]}, index=[7, 7, 2]
    )
    v, p = res.params, special.expit(res.params["Intercept"] + 0.5 * res.params["x"])
    ill = p * v["sensitivity[a]"] * (1 - v["sensitivity[c]"])
    well = (1 - p) * (1 - v["specificity[a]"]) * v["specificity[c]"]
    close(res.predict(new), [p, np.nan, p])
    close(res.predict(new, "posterior"), [ill / (ill + well), np.nan, p])
    frame = res.predict(new, "npv")
    assert list(frame.index) == [7, 7, 2] and list(frame) == list("abcd")
    close(frame["b"].iloc[0], measures(v["sensitivity[b]"], v["specificity[b]"], p)["npv"])
    band = res.get_prediction(new, "npv", "b").summary_frame()
    close(band["predicted"], frame["b"])
    assert band.iloc[1].isna().all()
    close(res.predict().mean(), res.prevalence()["estimate"])
    close(res.predict(which="posterior").mean(), res.prevalence()["estimate"])
    close(res.predict(new[:1], "posterior", prevalence=[0, p]), [0, ill / (ill + well)])
    assert res.predict(new[:0]).empty and res.get_prediction(new[1:2]).summary_frame().isna().all(
        axis=None
    )


def test_bands_over_assumed_prevalence_follow_the_likelihood_ratio(res):
    band = res.get_prediction(
        which="ppv", test="b", prevalence=[0.0, 0.01, 0.5, 1.0]
    ).summary_frame()
    ratio = limits(res.accuracy("lr_positive").loc["b"])
    odds = np.array([[0.01 / 0.99], [1]]) * ratio
    close(limits(band), [[0, 0], *(odds / (1 + odds)), [1, 1]], 1e-5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"which": "ppv"}, "needs test="),
        ({"which": "mean"}, "which is 'mean'"),
        ({"which": "ppv", "test": "z"}, "'z' is not a test"),
        ({"which": "ppv", "test": "a", "prevalence": 20}, "write 0.2"),
        ({"exog": {"y": [1]}}, "no column 'x'"),
        ({"exog": {"x": [1]}, "which": "posterior"}, "none of the test columns"),
    ],
)
def test_bad_predictions(arguments, words, res):
    with pytest.raises(DataError, match=words):
        res.get_prediction(**arguments)


def test_standardisation():
    table = pd.DataFrame({"a": [1, 0, 1, 0, 0], "g": list("uuvvw"), "count": [30, 70, 10, 90, 50]})
    model = PrevalenceEstimator.from_formula("a ~ g", expanded(table), sensitivity=1, specificity=1)
    with ignoring(WeakIdentificationWarning):
        res = model.fit()
    row = res.prevalence({"g": ["u", "v"], "n": [1, 3]}, "n")
    close(row.iloc[:2], [0.15, np.sqrt(0.21 / 1600 + 0.09 * 9 / 1600)])
    # Nobody in w is positive, but its prevalence is not known to be 0.
    assert res.prevalence({"g": ["u", "w"]}, [1, 99])["ci_upper"] > 0.037
    with pytest.raises(DataError, match="lacks"):
        res.prevalence({"g": ["u", None]})
    with pytest.raises(DataError, match="level 'z'"):
        res.prevalence({"g": ["z"]})


def test_posteriors_beside_a_gold_standard_get_bands():
    res = three_models()["partial"].fit()
    new = {"x": [0.0, 1.0, 1.0], "a": [1, 0, 1], "d": [None, None, 1]}
    band = res.get_prediction(new, "posterior").summary_frame(method="profile")
    close(
        band.iloc[0],
        res.get_prediction({"x": [0.0]}, "ppv").summary_frame(method="profile").iloc[0],
        1e-4,
    )
    close(limits(band)[2], [1, 1])


def test_a_population_needs_only_the_covariates_of_the_prevalence():
    res = build("latent", cohort(), "x", sensitivity={"a": "~ sex"}).fit()
    close(res.prevalence({"x": [0, 1]})["estimate"], res.predict({"x": [0, 1]}).mean())
