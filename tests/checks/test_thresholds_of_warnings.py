"""A warning that rests on a test of significance comes when that test says so."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from diaglcm import IdentificationError, LatentClassModel, PrevalenceEstimator


def warnings_of(model):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = model.fit()
    return res, " ".join(str(each.message) for each in caught)


def g_test(correct, tested, stated):
    if isinstance(stated, tuple):
        table = [[correct, tested - correct], [stated[0], stated[1] - stated[0]]]
        return stats.chi2_contingency(table, correction=False, lambda_=0).pvalue
    expected = [tested * stated, tested * (1 - stated)]
    return stats.power_divergence([correct, tested - correct], expected, lambda_=0).pvalue


@pytest.mark.parametrize("name", ["sensitivity", "specificity"])
@pytest.mark.parametrize(("stated", "counts"), [(0.8, (170, 171)), ((80, 100), (177, 178))])
def test_a_conflict_is_a_g_test_at_five_percent(name, stated, counts):
    accuracy = {"sensitivity": 0.99, "specificity": 0.99, name: stated}
    assert g_test(counts[0], 200, stated) > 0.05 > g_test(counts[1], 200, stated)
    for correct, is_conflict in zip(counts, (False, True), strict=True):
        positive = correct if name == "sensitivity" else 200 - correct
        _, text = warnings_of(PrevalenceEstimator.from_counts(positive, 200, **accuracy))
        assert (f"contradict the stated {name}" in text) == is_conflict


@pytest.mark.parametrize(("weights", "is_conflict"), [((1, 1), True), ((1, 30), False)])
def test_unequal_weights_weaken_a_conflict(weights, is_conflict):
    """Either way 14% of 200 are positive, but the second is worth only 107 subjects."""
    df = pd.DataFrame({"a": np.repeat([1, 0], [28, 172]), "w": np.tile(weights, 100)})
    model = PrevalenceEstimator.from_formula(
        "a ~ 1", df, sample_weights="w", sensitivity=0.9, specificity=0.8
    )
    assert ("contradict" in warnings_of(model)[1]) == is_conflict


@pytest.mark.parametrize(("counts", "is_noise"), [((16, 9, 7), True), ((18, 11, 8), False)])
def test_two_classes_must_beat_one_at_one_percent(counts, is_noise):
    """Each of five tests is positive in half, so one class makes all 32 patterns equally likely."""
    patterns = np.array(list(np.ndindex(2, 2, 2, 2, 2)))
    n_dissenting = np.minimum(patterns.sum(axis=1), 5 - patterns.sum(axis=1))
    res, text = warnings_of(LatentClassModel(patterns, freq_weights=np.take(counts, n_dissenting)))
    statistic = 2 * (res.llf + res.nobs * np.log(32))
    assert (stats.chi2.sf(statistic, 11 - 5) > 0.01) == is_noise
    assert ("may be noise" in text) == is_noise


@pytest.mark.parametrize(("result", "absent"), [(0, "diseased"), (1, "healthy")])
def test_a_refusal_names_the_empty_class(result, absent):
    known = {"sensitivity": {"a": 0.9}, "specificity": {"a": 0.9}}
    model = LatentClassModel(pd.DataFrame(result, range(50), list("abc")), **known)
    with pytest.raises(IdentificationError, match=f"no subject appears to be {absent}"):
        model.fit()
