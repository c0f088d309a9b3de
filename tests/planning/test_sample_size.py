"""The size of a survey, and its chance of an estimate of zero."""

import numpy as np
import pytest
from helpers import close
from scipy import stats

from diaglcm import (
    DataError,
    PrevalenceEstimator,
    prevalence_sample_size,
    probability_of_zero_estimate,
)


def test_table_1():
    accuracy = {"sensitivity": 0.9, "specificity": 0.8}
    p, n = [0.05, 0.04, 0.03, 0.02, 0.01, 0.01, 0.005], [100] * 5 + [500] * 2
    want = [0.205, 0.252, 0.306, 0.366, 0.431, 0.350, 0.423]
    close(probability_of_zero_estimate(p, n, **accuracy, exact=False), want, 1e-3)
    close(
        probability_of_zero_estimate(0.05, 100, **accuracy), stats.binom.cdf(20, 100, 0.235), 1e-12
    )
    close(probability_of_zero_estimate(0.05, 30, sensitivity=1, specificity=1), 0.95**30, 1e-12)


def test_sample_size():
    assert prevalence_sample_size(0.02, 0.01) == 753
    assert prevalence_sample_size(0.15, 0.05, sensitivity=0.9, specificity=0.95) == 311
    assert prevalence_sample_size([[0.1], [0.2]], [0.01, 0.02, 0.03]).shape == (2, 3)
    for bad in ({"prevalence": 15}, {"precision": 0}, {"sensitivity": 0.4, "specificity": 0.5}):
        with pytest.raises(DataError):
            prevalence_sample_size(**{"prevalence": 0.1, "precision": 0.01} | bad)


def test_a_design_effect_multiplies_the_size():
    exact = 1.959964**2 * 0.2 * 0.8 / 0.03**2
    sizes = prevalence_sample_size(0.2, 0.03, design_effect=[1, 2.5])
    assert sizes.tolist() == [np.ceil(exact), np.ceil(2.5 * exact)]
    with pytest.raises(DataError, match="design_effect is 0"):
        prevalence_sample_size(0.2, 0.03, design_effect=0)


def test_with_validation_counts_the_size_gives_a_fit_that_precision():
    accuracy = {"sensitivity": (180, 200), "specificity": (950, 1000)}
    n = prevalence_sample_size(0.2, 0.03, **accuracy)
    assert n > prevalence_sample_size(0.2, 0.03, sensitivity=0.9, specificity=0.95)
    fitted = PrevalenceEstimator.from_counts(round(0.22 * n), n, **accuracy).fit()
    assert 1.96 * fitted.bse["prevalence"] == pytest.approx(0.03, rel=1e-3)


def test_a_small_validation_study_can_rule_out_every_size():
    with pytest.raises(DataError, match="No sample is large enough.*0.01.*0.0589"):
        prevalence_sample_size(0.02, 0.01, specificity=(55, 58))
    with pytest.warns(UserWarning, match="exactly 1"):
        prevalence_sample_size(0.02, 0.01, specificity=(58, 58))


@pytest.mark.parametrize("pair", [(1, 1), (0.9, 1), [1, 1], (0.9, 0.95)])
def test_any_other_pair_broadcasts(pair):
    each = [prevalence_sample_size(0.2, 0.03, sensitivity=one) for one in pair]
    assert prevalence_sample_size(0.2, 0.03, sensitivity=pair).tolist() == each
