"""Bounds, averages and kappas in their less usual cases, against plain formulas."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort
from scipy import integrate, optimize
from statsmodels.tools.numdiff import approx_hess3

from diaglcm import LatentClassModel, PartialVerificationModel
from diaglcm._jet import SECOND
from diaglcm._report.tables import of_one_test

from_counts = PartialVerificationModel.from_counts


@pytest.mark.parametrize("test", ["a", "b"])
def test_each_of_several_tests_has_its_own_bounds(test):
    df = cohort(verification=(0.8, 0.3))
    model = PartialVerificationModel.from_formula("a + b ~ 1", df, reference="reference")
    counts = pd.crosstab(df[test], df["reference"].fillna(-1))
    (unverified_negative, _, false_negative), (unverified_positive, _, true_positive) = (
        counts.to_numpy()
    )
    lowest = true_positive / (true_positive + false_negative + unverified_negative)
    highest = 1 - false_negative / (true_positive + false_negative + unverified_positive)
    close(model.bounds().loc[(test, "sensitivity")], [lowest, highest])


def test_a_sensitivity_may_be_anything_if_nobody_need_be_diseased():
    bounds = from_counts((0, 20, 0), (0, 30, 40)).bounds()
    close(bounds.loc[("test", "sensitivity")], [0, 1])


def test_the_weighting_index_where_its_formula_is_nearly_0_over_0():
    tp, fp, fn, tn = 400_000, 100_004, 100_000, 900_000

    def kappa(c):
        return (tp * tn - fp * fn) / (c * (tp + fn) * (fn + tn) + (1 - c) * (fp + tn) * (tp + fp))

    mean = 2 * integrate.fixed_quad(kappa, 0, 0.5)[0]
    want = optimize.brentq(lambda c: kappa(c) - mean, 0, 0.5)
    table = from_counts((tp, fp, 0), (fn, tn, 0)).fit().average_kappa(method="wald")
    close(table["weighting_index"].iloc[0], want, 1e-8)


def test_the_second_derivatives_that_steer_a_profile():
    rates = {"sensitivity": {"a": "~ x"}, "specificity": {"a": "~ x"}}
    fit = LatentClassModel.from_formula("a + b + c + d ~ x", cohort(), **rates).fit()._fit
    estimands = of_one_test(fit.problem, 0, ["sensitivity", "specificity", "kappa_screening"])
    for j, hessian in enumerate(estimands.evaluate(fit.theta[None], SECOND).hess):
        want = approx_hess3(
            fit.theta, lambda v, j=j: estimands[np.array([j])].values(v[None]).item()
        )
        close(hessian, want, 1e-5)
