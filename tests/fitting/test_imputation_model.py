"""The model from which the unverified are imputed."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, plain_loglike, text_of
from scipy import special

from diaglcm import PartialVerificationModel, simulate
from diaglcm._fitting.firth import firth_logistic

from_counts = PartialVerificationModel.from_counts


@pytest.mark.parametrize("cells", [(7, 3, 2, 9), (5, 0, 1, 8)])
def test_firths_fit_of_a_two_by_two_table_adds_a_half_to_each_cell(cells):
    design = np.array([[1.0, 0], [1, 0], [0, 1], [0, 1]])
    mode, _ = firth_logistic(design, np.array([1.0, 0, 1, 0]), np.array(cells, float))
    a, b, c, d = np.add(cells, 0.5)
    close(mode, np.log([a / b, c / d]), 1e-5)


def test_a_lopsided_prior_counts_the_diseased_first():
    model = from_counts((6, 2, 40), (1, 7, 60))
    res = model.fit(method="mi", prior=(4, 1), n_imputations=4000, rng=0)
    diseased = 7 + 40 * (6 + 4) / (8 + 5) + 60 * (1 + 4) / (8 + 5)
    close(res.params["prevalence"], diseased / 116, 0.005)


@pytest.mark.parametrize(("positives", "is_empty"), [((40, 0, 10), True), ((40, 1, 10), False)])
def test_a_cell_without_healthy_subjects_is_noted(positives, is_empty):
    res = from_counts(positives, (5, 30, 300)).fit(method="mi", n_imputations=20, rng=0)
    assert ("prior matters" in text_of(res)) == is_empty


def test_the_log_likelihood_is_that_of_the_pooled_estimates(liver):
    res = liver.model.fit(method="mi", n_imputations=5, rng=0)
    p, se, sp = res.params
    cells = [[test, reference] for test in (1, 0) for reference in (1, 0, np.nan)]
    counts = np.array([231, 32, 166, 27, 54, 140])
    close(res.llf, plain_loglike(cells, p, [se, 1], [sp, 1], counts))


def test_accuracy_that_varies_is_kept_by_the_imputations():
    """In a saturated model, each cell's unverified are shared out as its verified are."""
    table = pd.DataFrame(
        {
            "group": np.repeat([0, 1], 6),
            "a": np.tile([1, 1, 1, 0, 0, 0], 2),
            "d": np.tile([1, 0, np.nan], 4),
            "count": [180, 20, 800, 20, 180, 800, 120, 80, 800, 80, 120, 800],
        }
    )
    model = PartialVerificationModel.from_formula(
        "a ~ group",
        table,
        reference="d",
        freq_weights="count",
        sensitivity="~ group",
        specificity="~ group",
    )
    res = model.fit(method="mi", n_imputations=300, rng=0)
    close(res.predict({"group": [0, 1]}, "sensitivity", "a"), [0.9, 0.6], 0.01)
    # The logit of the prevalence, in a group where half are positive and a fifth are verified.
    variance = 2 * 0.25 * 0.09 / 200 + 0.8**2 * 0.25 / 2000
    close(res.params["Intercept"], special.logit(0.5), 0.02)
    close(res.bse["Intercept"], np.sqrt(variance) / 0.25, 0, rtol=0.07)


def test_a_test_that_was_not_done_is_not_taken_for_a_negative():
    """Half of those without `b` are diseased, against a tenth of its negatives."""
    df = simulate(0.5, {"a": 0.6, "b": 0.9}, {"a": 0.6, "b": 0.9}, nobs=4000, rng=0)
    has_b = np.arange(4000) % 2 == 0
    is_verified = has_b | (np.arange(4000) % 5 == 0)
    df = df.assign(b=df["b"].where(has_b), d=df["disease"].where(is_verified))
    model = PartialVerificationModel.from_formula("a + b ~ 1", df, reference="d")
    close(model.fit(method="mi", rng=0).params["prevalence"], df["disease"].mean(), 0.03)
