"""The size of a survey, and its chance of an estimate of zero."""

import pytest
from helpers import close
from scipy import stats

from diaglcm import DataError, prevalence_sample_size, probability_of_zero_estimate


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
