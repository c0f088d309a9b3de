"""Fits that are doubtful say so."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort, limits, text_of

from diaglcm import (
    DataConflictWarning,
    LatentClassModel,
    PrevalenceEstimator,
    WeakIdentificationWarning,
)


def test_a_reversed_test_is_flagged():
    df = cohort().assign(d=lambda d: 1 - d["d"])
    with pytest.warns(WeakIdentificationWarning, match="'d' does worse than chance"):
        res = LatentClassModel.from_formula("a + b + c + d ~ 1", df).fit()
    assert res.params["sensitivity[a]"] > 0.8


def test_noise_is_flagged():
    results = np.random.default_rng(3).random((300, 4)) < 0.4
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        LatentClassModel(results).fit()
    assert any("nearly flat" in str(w.message) for w in caught)


def test_separation_is_flagged_and_still_gets_a_band():
    clear = pd.DataFrame({"a": 0, "b": 0, "c": 0, "sex": ["x"] * 40})
    model = LatentClassModel.from_formula("a + b + c ~ sex", pd.concat([cohort(), clear]))
    with pytest.warns(WeakIdentificationWarning, match=r"Separation: 'sex\[T.x\]' runs"):
        res = model.fit()
    lower, upper = limits(res.get_prediction({"sex": ["x"]}).summary_frame())[0]
    assert lower < 1e-9
    close(upper, 1 - np.exp(-1.9207 / 40), 2e-3)  # nearly that of 0 in 40 with perfect tests


def test_conflict_warns_and_the_summary_explains():
    with pytest.warns(DataConflictWarning, match="specificity of 0.74") as caught:
        res = PrevalenceEstimator.from_counts(8, 96, sensitivity=0.89, specificity=0.74).fit()
    assert caught[0].filename == __file__
    for phrase in ("Apparent (8 of 96) 0.0833", "Adjusted MLE 0.0125", "MLE is 0 because 8.33%"):
        assert phrase in text_of(res)
