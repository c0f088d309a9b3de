"""Profile-likelihood intervals and bands, against plain calculations."""

import numpy as np
import pytest
from helpers import close, cohort, fit, limits, measures, plain_limits, plain_loglike
from scipy import optimize, special, stats

import diaglcm
from diaglcm import LatentClassModel, datasets


@pytest.mark.parametrize(
    ("which", "age"), [("ppv", 4), ("npv", 2.5), ("prevalence", 7), ("posterior", 4)]
)
def test_bands_beside_a_boundary_against_a_plain_profile(which, age, edge):
    df = datasets.load_simulated_cervical()
    ages, results = df["age"].to_numpy(), df.iloc[:, :3].to_numpy()

    def function(v):
        p = special.expit(v[0] + v[1] * age)
        with np.errstate(divide="ignore"):
            return (measures(v[4], v[7], p) | {"prevalence": p})[which.replace("posterior", "ppv")]

    def loglike(v):
        return plain_loglike(results, special.expit(v[0] + v[1] * ages), v[2:5], v[5:])

    test = "hpv" if which in ("ppv", "npv") else None
    band = edge.get_prediction({"age": [age], "hpv": [1]}, which, test).summary_frame()
    close(
        limits(band)[0],
        plain_limits(loglike, function, edge.params.to_numpy(), [(-9, 9)] * 2 + [(0.3, 1)] * 6),
        2e-5,
    )


def test_combined_bands_of_long_data_are_close_to_the_profile():
    df = cohort(9000, 4)
    df["d"] *= df["disease"]  # no false positives: the specificity is at or near 1
    res = LatentClassModel.from_formula("a + b + c + d ~ x", df).fit()
    for which in ("ppv", "npv"):
        band = res.get_prediction({"x": [-2, 0, 2]}, which, "d")
        auto, profile = limits(band.summary_frame()), limits(band.summary_frame(method="profile"))
        assert (abs(auto - profile).max(1) < 0.06 * np.diff(profile)[:, 0]).all()


def test_a_profile_spans_a_second_mode():
    model = diaglcm.PartialVerificationModel.from_counts(
        (203, 46, 13),
        (11, 163, 1714),
        reference_sensitivity=0.98,
        reference_specificity=0.93,
        dependence="midpoint",
    )
    res = model.fit()
    assert model.loglike([0.0778, 1.0, 0.9529]) > res.llf - 1.92
    assert res.conf_int().loc["sensitivity[test]", 1] == 1


def test_profile_of_a_coefficient(df, res):
    x, results = df["x"].to_numpy(), df[list("abcd")].to_numpy()

    def loglike(v):
        return plain_loglike(results, special.expit(v[0] + v[1] * x), v[2:6], v[6:])

    bounds = [(-9, 9)] * 2 + [(0.55, 0.999)] * 8
    want = plain_limits(loglike, lambda v: v[1], res.params.to_numpy(), bounds)
    close(res.conf_int(method="profile").loc["x"], want, 1e-5)


def test_a_band_beside_a_mode_at_infinity(study):
    """One province has so few positives that its prevalence may be 0."""
    survey = study("belgium_serosurvey").query("collection_round == 2")
    res = diaglcm.PrevalenceEstimator.from_formula(
        "positive ~ sex + province",
        survey,
        trials="tested",
        sensitivity=(154, 181),
        specificity=(322, 326),
    ).fit()
    band = res.get_prediction({"sex": "f", "province": "Walloon Brabant"}, "ppv").summary_frame()
    assert band["ci_lower"].item() == 0 < band["predicted"].item() < band["ci_upper"].item() < 1


def test_myocardial_profile_intervals(fit_counts):
    want = {
        "sensitivity[q_wave]": (0.61011, 0.89479),
        "sensitivity[cpk]": (0.95257, 1),
        "specificity[q_wave]": (0.94946, 1),
        "specificity[ldh]": (0.88912, 0.99844),
        "prevalence": (0.35084, 0.56818),
    }
    close(fit_counts("myocardial").conf_int().loc[list(want)], list(want.values()), 1e-5)


@pytest.mark.parametrize(("positives", "nobs"), [(1, 10**7), (10, 10**8), (100, 10**9)])
def test_a_few_positives_in_millions_get_poissons_upper_limit(positives, nobs):
    """The validation holds both rates at 1, so the count is a Poisson count of cases."""

    def excess(mean):
        deviance = 2 * (mean - positives - positives * np.log(mean / positives))
        return deviance - stats.chi2.ppf(0.95, 1)

    res = fit(positives, nobs, (200, 200), (20, 20))
    want = optimize.brentq(excess, positives, 10 * positives)
    close(nobs * res.conf_int().loc["prevalence", 1], want, 1e-3)


@pytest.mark.parametrize(("positives", "nobs"), [(35, 100), (300, 1000), (39_800, 10**5)])
def test_a_test_that_may_be_useless_allows_any_prevalence(positives, nobs):
    """A sensitivity of 0.4 is plausible after 6 of 10, and with it the prevalence has no effect."""
    assert 2 * np.diff(stats.binom.logpmf(6, 10, [0.4, 0.6])) < stats.chi2.ppf(0.95, 1)
    close(fit(positives, nobs, (6, 10), 0.6).conf_int().loc["prevalence"], [0, 1])
