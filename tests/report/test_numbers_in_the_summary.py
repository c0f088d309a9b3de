"""Numbers that only the summary shows, and tables with a line for each of several tests."""

import pandas as pd
import pytest
from helpers import close, cohort, fit, measures, text_of

from diaglcm import PartialVerificationModel

PARTIAL = cohort(verification=(0.8, 0.3))


@pytest.fixture(scope="module")
def two_tests():
    return PartialVerificationModel.from_formula("a + b ~ 1", PARTIAL, reference="reference").fit()


@pytest.mark.parametrize("test", ["a", "b"])
def test_who_was_verified(two_tests, test):
    counts = pd.crosstab(PARTIAL[test], PARTIAL["reference"].fillna(-1))
    for result, word in ((1, "positive"), (0, "negative")):
        positive, negative, unverified = counts.loc[result, [1, 0, -1]]
        share = 1 - unverified / counts.loc[result].sum()
        assert f"{word} {positive} {negative} {unverified} {share:.1%}" in text_of(two_tests)


@pytest.mark.parametrize("test", ["a", "b"])
def test_naive_estimates_are_those_of_the_verified(two_tests, test):
    verified = PARTIAL.dropna()
    positive = verified.groupby("reference")[test].mean()
    prevalence = verified["reference"].mean()
    naive = measures(positive[1], 1 - positive[0], prevalence)
    text = text_of(two_tests)
    assert f"{prevalence:.4f} {two_tests.params['prevalence']:.4f}" in text
    for name, corrected in two_tests.accuracy().loc[test, "estimate"].items():
        assert f"{naive[name]:.4f} {corrected:.4f}" in text


def test_each_test_has_its_own_weighting_indices(two_tests):
    for (test, _), row in two_tests.average_kappa(method="wald").iterrows():
        kappas = two_tests.weighted_kappa(row["weighting_index"], method="wald")
        close(kappas.loc[test, "estimate"], row["estimate"])


@pytest.mark.parametrize(
    ("positive", "words"),
    [
        (18, "MLE is 0 because 18.00% tested positive, no more than the 20.00% that false"),
        (93, "MLE is 1 because 93.00% tested positive, no less than the 90.00% expected"),
    ],
)
def test_why_the_prevalence_is_0_or_1(positive, words):
    assert words in text_of(fit(positive, 100, 0.9, 0.8))
