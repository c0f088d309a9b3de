"""The summary's note on a poor fit speaks when it should, and only then."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort, text_of

import diaglcm
from diaglcm import Covariance, LatentClassModel

pytestmark = pytest.mark.newest_only

TEN = "abcdefghij"


def model(df, tests=TEN, right="1", **options):
    return LatentClassModel.from_formula(f"~ {right}", df, tests=list(tests), **options)


def with_a_copy(df, first="a", second="b"):
    """The second test copies the first half the time."""
    copies = (np.arange(len(df)) % 2 == 0) & df[second].notna()
    return df.assign(**{second: df[second].mask(copies, df[first])})


@pytest.mark.parametrize("options", [{}, {"sensitivity": {"c": "~ x"}}])
def test_it_speaks_with_many_tests_and_a_few_holes(options):
    df = cohort(1000, 0, TEN, gaps=0.05)
    assert "Poor fit" not in text_of(model(df, right="x", **options).fit())
    res = model(with_a_copy(df), right="x", **options).fit()
    z = res.residual_correlations().loc[("a", "b"), "z"]
    assert f"Poor fit: the residual correlation of a and b has z = {z:.1f}" in text_of(res)


def test_it_looks_past_the_dependence_that_is_modelled():
    pairs = [Covariance(*pair, diseased=0.07, healthy=0.06) for pair in ("ab", "cd", "ef")]
    df = cohort(1500, 1, TEN, gaps=0.05, slope=0, dependence=pairs)
    modelled = model(df, dependence=pairs).fit()
    assert "Poor fit" not in text_of(modelled)
    assert "of i and j" in text_of(model(with_a_copy(df, "i", "j"), dependence=pairs).fit())


@pytest.mark.parametrize("groups", [None, "site"])
def test_it_speaks_on_long_data(groups):
    tests = "abcdefghijkl"
    df = cohort(25_000, 2, tests)
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if groups else {}
    assert "Poor fit" not in text_of(model(df, tests, "x").fit(**errors))
    assert "of a and b" in text_of(model(with_a_copy(df), tests, "x").fit(**errors))


def test_a_thinly_filled_table_is_no_misfit():
    """With two subjects to a cell, G^2 is far above its degrees of freedom."""
    tests = TEN + "kl"
    df = diaglcm.simulate(0.5, dict.fromkeys(tests, 0.62), 0.62, nobs=10_000, rng=0)
    res = model(df, tests).fit()
    assert res.goodness_of_fit(method="chi2").pvalue < 0.001
    assert "Poor fit" not in text_of(res)


@pytest.mark.parametrize("tests", ["abcde", TEN])
def test_it_allows_for_clusters(tests):
    def summary(df, **errors):
        repeated = pd.concat([df] * 12).rename_axis("animal").reset_index()
        return text_of(model(repeated, tests).fit(**errors))

    df = cohort(1000, 3, tests, slope=0)
    by_animal = {"cov_type": "cluster", "cov_kwds": {"groups": "animal"}}
    assert "Poor fit" in summary(df)
    assert "Poor fit" not in summary(df, **by_animal)
    assert "Poor fit" in summary(with_a_copy(df, "d", "e"), **by_animal)


def test_either_pair_of_four_tests_can_take_the_dependence():
    truth = Covariance("a", "b", diseased=0.08, healthy=0.03)
    df = diaglcm.simulate(0.3, dict.fromkeys("abcd", 0.8), 0.9, nobs=3000, dependence=truth, rng=1)
    right, wrong = (model(df, "abcd", dependence=Covariance(*pair)).fit() for pair in ("ab", "cd"))
    close(right.llf, wrong.llf)
    close([right.params["sensitivity[a]"], wrong.params["sensitivity[a]"]], [0.81, 0.93], 0.006)
    assert "Poor fit" not in text_of(wrong)


def test_herds_that_differ_in_prevalence_are_no_misfit():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        herd = np.repeat(np.arange(25), 40)
        prevalence = rng.beta(1, 2, 25)[herd]
        se = dict.fromkeys("abcde", 0.8)
        df = diaglcm.simulate(prevalence, se, 0.9, covariates={"herd": herd}, rng=rng)
        res = model(df, "abcde").fit(cov_type="cluster", cov_kwds={"groups": "herd"})
        assert "Poor fit" not in text_of(res)
