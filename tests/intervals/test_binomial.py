"""Intervals for a prevalence from one count."""

import numpy as np
import pytest
from helpers import close, fit, ignoring
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

from diaglcm import DataConflictWarning, DataError

RATES = st.sampled_from([0.51, 0.8, 0.99, 0.9999, 1.0, (9, 10), (20, 20), (990, 1000)])


@pytest.fixture(scope="module")
def enumerated():
    """Every outcome of n = 100, for the accuracies of the paper's Tables 4 and 5."""

    def outcomes(se, sp):
        fits = [fit(x, 100, se, sp) for x in range(50)]  # more have a chance below 1e-7
        with ignoring(DataConflictWarning):
            return [np.vstack([f.conf_int(method=m) for f in fits]) for m in ("wald", "auto")]

    return {key: outcomes(*key) for key in [(0.9, 0.8), (0.7, 0.8), (0.8, 0.9), (0.7, 0.9)]}


def test_the_papers_interval():
    close(fit(16, 100, 0.9, 0.8).conf_int(method="wald"), [[0, 0.054855]])
    with pytest.warns(DataConflictWarning, match="empty"):
        assert fit(8, 96, 0.89, 0.74).conf_int(method="wald").isna().all(axis=None)


def test_epir(reference):
    for case in reference["prevalence_known_accuracy"]["cases"]:
        res = fit(case["x"], case["n"], case["se"], case["sp"])
        # epiR finds Blaker's limits by steps of 1e-4, and Sterne's by bisection to about 1e-5;
        # test_sternes_limit_solves_its_equation shows that ours is the root.
        steps = {"blaker": 1e-4 / (case["se"] + case["sp"] - 1), "sterne": 1e-5}
        for method in ("wilson", "exact", "blaker", "sterne"):
            row = res.prevalence(method=method)
            close(
                row[["estimate", "ci_lower", "ci_upper"]],
                np.clip(case[method], 0, 1),
                steps.get(method, 1e-9),
            )


def test_sternes_limit_solves_its_equation():
    rate = fit(3, 10, 1, 1).conf_int(method="sterne").iloc[0, 1]
    mass = stats.binom.pmf(np.arange(11), 10, rate)
    close(mass[mass <= mass[3]].sum(), 0.05, 1e-12)


def test_asht(reference):
    for c in reference["lang_reiczigel"]["cases"]:
        res = fit(
            c["positive"],
            c["tested"],
            (c["sens_correct"], c["sens_n"]),
            (c["spec_correct"], c["spec_n"]),
        )
        row = res.prevalence(method="lang-reiczigel")
        close(
            row[["estimate", "ci_lower", "ci_upper"]], [c["estimate"], c["lower"], c["upper"]], 1e-8
        )


@pytest.mark.parametrize("method", ["blaker", "sterne"])
@pytest.mark.parametrize("n", [1, 9, 42])
def test_blaker_and_sterne_span_every_accepted_rate(method, n):
    rates, k = np.linspace(0, 1, 20_001)[1:-1, None], np.arange(n + 1)
    mass = stats.binom.pmf(k, n, rates)
    order = (
        mass if method == "sterne" else np.minimum(mass.cumsum(1), mass[:, ::-1].cumsum(1)[:, ::-1])
    )
    for x in k:
        accepted = rates[(mass * (order <= order[:, [x]] * (1 + 1e-9))).sum(1) > 0.05]
        close(fit(x, n, 1, 1).conf_int(method=method), [[accepted.min(), accepted.max()]], 5.1e-5)


def test_santa_clara():
    small, large = fit(50, 3330, (103, 122), (399, 401)), fit(50, 3330, (130, 157), (3308, 3324))
    columns = ["estimate", "ci_lower", "ci_upper"]
    close(small.prevalence()[columns], [0.011948, 0, 0.019947])
    close(large.prevalence()[columns], [0.012392, 0.006768, 0.018572])
    assert small.bse.iloc[0] > 1.5 * fit(50, 3330, 103 / 122, 399 / 401).bse.iloc[0]
    with pytest.raises(DataError, match="lang-reiczigel"):
        small.conf_int(method="wilson")


@pytest.mark.slow
def test_table_5_by_enumeration(enumerated):
    coverage = np.array(
        [
            [
                stats.binom.pmf(np.arange(50), 100, p * se + (1 - p) * (1 - sp))
                @ ((i[:, 0] <= p) & (p <= i[:, 1]))
                for i in both
            ]
            for (se, sp), both in enumerated.items()
            for p in (0.01, 0.02, 0.03, 0.04, 0.05)
        ]
    )
    close([coverage.min(0), coverage.max(0)], [[0.940, 0.961], [0.976, 0.983]], 6e-4)


@pytest.mark.slow
@settings(max_examples=60)
@example(n=1, share=0.0, se=0.8, sp=(9, 10), alpha=0.05)
@example(n=1, share=1.0, se=1.0, sp=1.0, alpha=0.05)
@example(n=10**8, share=0.0, se=(20, 20), sp=0.99, alpha=0.05)
@example(n=10**8, share=1.0, se=0.8, sp=0.9999, alpha=0.05)
@given(
    n=st.sampled_from([1, 2, 30, 1000, 10**8]),
    share=st.sampled_from([0.0, 1.0, 1e-8, 0.2]) | st.floats(0, 1),
    se=RATES,
    sp=RATES,
    alpha=st.sampled_from([0.001, 0.05, 0.5]),
)
def test_estimates_and_limits_stay_in_range(n, share, se, sp, alpha):
    validated = isinstance(se, tuple) or isinstance(sp, tuple)
    counts = ["lang-reiczigel"] if validated else ["wilson", "exact", "blaker", "sterne"]
    for estimator, methods in (
        ("ml", ["auto", "profile", "wald", "logit", "arcsine", *counts]),
        ("amle", ["auto"]),
        ("bayes", ["auto"]),
    ):
        res = fit(round(share * n), n, se, sp, method=estimator)
        for method in methods:
            with ignoring(*[UserWarning] * (method in ("wald", "logit", "arcsine"))):
                value, lower, upper = res.prevalence(alpha=alpha, method=method)[
                    ["estimate", "ci_lower", "ci_upper"]
                ]
            assert 0 <= value <= 1
            if method == "wald" and np.isnan(lower):
                assert np.isnan(upper) and value in (0, 1)
            else:
                assert 0 <= lower <= upper <= 1 and (method != "auto" or lower < upper)
