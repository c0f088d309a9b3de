"""Measures of a test's accuracy, and differences between tests."""

import numpy as np
import pytest
from helpers import close, ignoring, limits, measures, plain_limits, plain_loglike
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special
from statsmodels.stats.inter_rater import cohens_kappa
from statsmodels.tools.numdiff import approx_fprime

from diaglcm import PartialVerificationModel, WeakIdentificationWarning

from_counts = PartialVerificationModel.from_counts


@pytest.mark.parametrize("name", measures(0.9, 0.9, 0.5))
def test_measures_against_the_delta_method_and_a_plain_profile(name, df, res):
    x, results = df["x"].to_numpy(), df[list("abcd")].to_numpy()

    def function(v):
        return measures(v[3], v[7], special.expit(v[0] + v[1] * x).mean())[name]

    def loglike(v):
        return plain_loglike(results, special.expit(v[0] + v[1] * x), v[2:6], v[6:])

    row, estimate = res.accuracy(name).loc["b"], res.params.to_numpy()
    grad = approx_fprime(estimate, function, centered=True)
    close(row[["estimate", "se"]], [[function(estimate), np.sqrt(grad @ res.cov_params() @ grad)]])
    want = plain_limits(
        loglike, lambda v: np.log(function(v)), estimate, [(-9, 9)] * 2 + [(0.55, 0.999)] * 8
    )
    close(limits(row)[0], np.exp(want), 0, rtol=1e-4)


def test_compare_tests(res, edge):
    table = res.compare_tests("a", "d")
    wald = res.t_test("sensitivity[a] - sensitivity[d], specificity[a] - specificity[d]")
    close(table[["estimate", "se", "pvalue"]].T, [wald.effect, wald.sd, wald.pvalue])
    row = edge.compare_tests("hpv", "caix").loc["sensitivity"]
    assert row["method"] == "profile"
    at_limit = edge.compare_tests("hpv", "caix", alpha=row["pvalue"]).loc["sensitivity"]
    close(at_limit["ci_lower"], 0, 1e-4)


@given(st.lists(st.integers(1, 300), min_size=4, max_size=4))
def test_a_complete_table(cells):
    tp, fp, fn, tn = cells
    with ignoring(WeakIdentificationWarning):
        res = from_counts((tp, fp, 0), (fn, tn, 0)).fit()
    table, kappa = res.accuracy(), cohens_kappa(np.reshape(cells, (2, 2)))
    rates, sizes = np.array([tp, tn, tp, tn]), np.array([tp + fn, tn + fp, tp + fp, tn + fn])
    close(table["estimate"], rates / sizes)
    close(table["se"], np.sqrt(rates * (sizes - rates) / sizes**3))
    close(res.accuracy("kappa").iloc[0, :2], [kappa.kappa, kappa.std_kappa])
    means = [
        2
        * integrate.fixed_quad(
            lambda c: res.weighted_kappa(c, method="wald")["estimate"].to_numpy(), a, a + 0.5, n=80
        )[0]
        for a in (0, 0.5)
    ]
    close(res.average_kappa()["estimate"], means)


def test_average_kappas_are_continuous_where_prevalence_equals_the_positive_share():
    tables = [
        from_counts((400_000, 100_000 + d), (100_000, 900_000)).fit().average_kappa()
        for d in (-1, 0, 1)
    ]
    columns = ["estimate", "se", "weighting_index"]
    close(tables[1][["estimate", "weighting_index"]], [[0.7, 0.25], [0.7, 0.75]], 1e-12)
    close(tables[1][columns], (tables[0][columns] + tables[2][columns]) / 2, 1e-10)
