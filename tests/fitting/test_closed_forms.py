"""The closed forms are only starts, and Newton's method would hide a wrong one from a fit."""

import numpy as np
import pytest
from helpers import ELISA, HIV, close, three_models
from hypothesis import given
from hypothesis import strategies as st

from diaglcm import PartialVerificationModel, PrevalenceEstimator
from diaglcm._fitting.closed_forms import closed_form

from_counts = PartialVerificationModel.from_counts
COUNTS = st.tuples(st.integers(1, 300), st.integers(1, 300), st.integers(0, 300))


@given(positives=COUNTS, negatives=COUNTS)
def test_begg_and_greenes_is_bayes_rule(positives, negatives):
    positive = sum(positives) / (sum(positives) + sum(negatives))
    ppv = positives[0] / (positives[0] + positives[1])
    npv = negatives[1] / (negatives[0] + negatives[1])
    prevalence = positive * ppv + (1 - positive) * (1 - npv)
    want = [prevalence, positive * ppv / prevalence, (1 - positive) * npv / (1 - prevalence)]
    close(closed_form(from_counts(positives, negatives)._problem), want, 1e-12)


@pytest.mark.parametrize("positive", [0, 10, 20, 45, 90, 99])
def test_rogan_and_gladen_is_kept_between_0_and_1(positive):
    model = PrevalenceEstimator.from_counts(positive, 100, sensitivity=0.9, specificity=0.8)
    close(closed_form(model._problem), [np.clip((positive / 100 - 0.2) / 0.7, 0, 1)], 1e-12)


def test_other_designs_have_no_closed_form():
    nobody_diseased = from_counts((0, 20, 10), (0, 30, 300))
    imperfect_reference = from_counts(*HIV, **ELISA)
    for model in (nobody_diseased, imperfect_reference, *three_models().values()):
        assert closed_form(model._problem) is None
