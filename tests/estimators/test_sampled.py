"""Sampled posteriors against closed forms, quadrature and importance sampling."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import HIV, build, close, cohort, ignoring, limits
from scipy import special, stats

from diaglcm import (
    Beta,
    ConvergenceWarning,
    Covariance,
    DataConflictWarning,
    IdentificationError,
    LatentClassModel,
    Normal,
    PartialVerificationModel,
    PrevalenceEstimator,
    RandomEffect,
    WeakIdentificationWarning,
)

pytestmark = pytest.mark.slow

TWO_TESTS = pd.DataFrame({"a": [1, 1, 0, 0], "b": [1, 0, 1, 0], "count": [38, 2, 87, 35]})
GOLD = PartialVerificationModel.from_counts((12, 3), (0, 25))


def bayes(model, **options):
    return model.fit(method="bayes", **{"rng": 0, "progress": False} | options)


def two_tests(**options):
    return LatentClassModel.from_formula("a + b ~ 1", TWO_TESTS, freq_weights="count", **options)


def assert_is(row, distribution):
    """``row`` starts with a mean, an sd and two limits, from some 20,000 effective draws."""
    sd = distribution.std()
    close(row.iloc[:2], [distribution.mean(), sd], 0.03 * sd)
    close(distribution.cdf(row.iloc[2:4].astype(float)), [0.025, 0.975], 0.005)


def test_with_a_gold_standard_the_priors_are_conjugate():
    model = PartialVerificationModel.from_counts(
        (12, 3), (0, 25), sensitivity=Beta(2, 0.5), specificity=(18, 20)
    )
    res = bayes(model, prior={"prevalence": Beta(3, 9), "specificity[test]": Beta(4, 2)})
    accuracy = res.accuracy().loc["test"]
    assert_is(res.prevalence(), stats.beta(3 + 12, 9 + 28))
    assert_is(accuracy.loc["sensitivity"], stats.beta(2 + 12, 0.5))
    assert_is(accuracy.loc["specificity"], stats.beta(4 + 25 + 18, 2 + 3 + 2))
    prior_sds = stats.beta([3, 2, 4], [9, 0.5, 2]).std()
    close(res.diagnostics()["sd_ratio"], res.bse / prior_sds, 0, rtol=2e-3)


def test_the_groups_of_a_perfect_test_are_beta():
    herds = pd.DataFrame({"sick": [0, 7, 9], "size": [15, 20, 9], "herd": list("xyz")})
    model = PrevalenceEstimator.from_formula(
        "sick ~ herd", herds, trials="size", sensitivity=1, specificity=1
    )
    res = bayes(model, prior={"prevalence": {"y": Beta(2, 8), "z": Beta(1, 3)}})
    band = res.get_prediction(herds).summary_frame()
    for line, shapes in enumerate([(1, 16), (9, 21), (10, 3)]):
        assert_is(band.iloc[line], stats.beta(*shapes))


def test_the_sampler_agrees_with_the_quadrature():
    """A constant covariate sends one count to the sampler, with the same prior."""
    accuracy = {"sensitivity": Beta(104, 20), "specificity": (399, 401)}
    exact = bayes(PrevalenceEstimator.from_counts(50, 3330, **accuracy)).prevalence()
    survey = {"positive": [50], "tested": [3330], "constant": [2.0]}
    model = PrevalenceEstimator.from_formula(
        "positive ~ 0 + constant", survey, trials="tested", **accuracy
    )
    sampled = bayes(model).prevalence()
    close(sampled.iloc[:2], exact.iloc[:2], 0.03 * exact["se"])
    close(limits(sampled), limits(exact), 0.1 * exact["se"])


def test_a_fixed_covariance_against_a_grid():
    """The rates' betas are cut to where no cell is negative, with no other factor."""
    dependence = Covariance(diseased=0.08, healthy=0)
    model = LatentClassModel(
        TWO_TESTS[["a", "b"]],
        freq_weights=[3, 1, 2, 4],
        sensitivity={"a": Beta(6, 2), "b": Beta(2, 2)},
        specificity=0.9,
        dependence=dependence,
    )
    axis = (np.arange(150) + 0.5) / 150
    p, a, b = grid = np.array(np.meshgrid(axis[1::3], axis, axis))
    diseased = np.array([a * b, a * (1 - b), (1 - a) * b, (1 - a) * (1 - b)]).T
    diseased = diseased + 0.08 * np.array([1, -1, -1, 1])
    cells = p.T[..., None] * diseased + (1 - p.T[..., None]) * np.array([0.01, 0.09, 0.09, 0.81])
    likelihood = ((cells ** np.array([3, 1, 2, 4])).prod(axis=-1) * (diseased >= 0).all(axis=-1)).T
    weights = likelihood * stats.beta.pdf(a, 6, 2) * stats.beta.pdf(b, 2, 2)
    res = bayes(model)
    means = [np.average(values, weights=weights) for values in grid]
    close((res.params - means) / res.bse, 0, 0.03)


INFORMED = {"sensitivity": Beta(8, 3), "specificity": Beta(9, 2)}


@pytest.mark.parametrize(
    ("options", "prior"),
    [
        ({"right": "x", "sensitivity": {"a": "~ x"}, "specificity": {"b": "~ sex"}}, Beta(3, 4)),
        ({"dependence": Covariance("a", "b", healthy=0.03), "specificity": {"a": 0.85}}, (3, 4)),
        ({"dependence": Covariance("a", "c", diseased=0.5, relative=True), **INFORMED}, None),
        ({"dependence": RandomEffect("a", "b"), **INFORMED}, {"loading": Normal(0, 1)}),
        ({"dependence": RandomEffect("a", "b", loadings="per_test"), **INFORMED}, None),
    ],
    ids=["formulas", "known rate", "relative", "common loading", "loadings by test"],
)
def test_few_subjects_against_the_prior_weighted_by_the_likelihood(options, prior):
    model = build("latent", cohort(12, seed=3, gaps=0.1), **{"right": "1"} | options)
    with ignoring(WeakIdentificationWarning):
        res = bayes(model, prior=prior, n_draws=6400)
    likelihood = model._problem.likelihood
    theta = res._fit.joint_prior.draw(20_000, np.random.default_rng(0))
    weights = special.softmax(likelihood.evaluate(theta, order=0).value)
    deviations = (likelihood.mixture.to_params(theta) - res.params.to_numpy()) / res.bse.to_numpy()
    error = np.sqrt(weights @ weights + 1 / res.diagnostics()["ess_bulk"].min())
    assert error < 0.05
    close(weights @ deviations, 0, 3.5 * error)
    close(np.sqrt(weights @ deviations**2), 1, 3.5 * error)


def test_the_same_rng_gives_the_same_draws_and_the_seed_is_kept():
    def draws(rng):
        return bayes(GOLD, rng=rng, n_draws=1000).draws

    assert len(draws(1)) == 1000
    assert draws(1).equals(draws(1)) and not draws(1).equals(draws(2))
    assert draws(np.random.default_rng(1)).equals(draws(np.random.default_rng(1)))
    fresh = bayes(GOLD, rng=None, n_draws=4000)
    assert fresh.draws.equals(bayes(GOLD, rng=fresh._fit.setting.seed, n_draws=4000).draws)


def test_the_bar_shows_when_asked(capsys):
    bayes(GOLD, n_draws=1000, progress=True)
    assert "Sampling: 100%" in capsys.readouterr().err
    bayes(GOLD, n_draws=1000, progress=False)
    assert capsys.readouterr() == ("", "")


def test_too_few_effective_draws_are_warned_of():
    with pytest.warns(ConvergenceWarning, match="have not mixed") as caught:
        res = bayes(GOLD, n_draws=100)
    assert caught[0].filename == __file__
    assert len(res.draws) == 100 and not res.converged and "have not mixed" in str(res.summary())


@pytest.mark.parametrize("flat", [None, Beta(1, 1), Beta(0.5, 0.5)])
def test_flat_priors_do_not_identify_a_model(flat):
    with pytest.raises(IdentificationError, match=r"only 3 \(degrees.*Flat priors"):
        bayes(two_tests(sensitivity=flat), prior="jeffreys")


@pytest.mark.parametrize(
    "model",
    [
        two_tests(),
        LatentClassModel([0, 1, 1]),
        LatentClassModel(np.zeros((30, 3))),
        PartialVerificationModel.from_counts((9, 3, 4), (0, 0, 9)),
        PartialVerificationModel.from_counts(
            *HIV, reference_sensitivity=0.98, reference_specificity=0.93, dependence=Covariance()
        ),
    ],
)
def test_each_refusal_of_maximum_likelihood_points_to_priors(model):
    with ignoring(UserWarning), pytest.raises(IdentificationError, match=r"method='bayes'"):
        model.fit()
    with pytest.raises(IdentificationError, match="Flat priors"):
        bayes(model)


def test_each_lacking_degree_of_freedom_needs_a_prior():
    with pytest.warns(WeakIdentificationWarning, match="leave 2 degrees.*only 1"):
        bayes(two_tests(specificity={"a": Beta(71, 4)}))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        bayes(two_tests(specificity={"a": Beta(71, 4), "b": Beta(40, 17)}))


def test_a_reversed_test_is_warned_of():
    df = cohort(300).assign(d=lambda df: 1 - df["d"])
    with pytest.warns(WeakIdentificationWarning, match="'d' does worse than chance"):
        bayes(build("latent", df, "1", "a + b + c + d"), n_draws=4000)


def test_a_conflict_with_known_accuracy_is_warned_of():
    model = build("prevalence", cohort(300), "sex", sensitivity=0.9, specificity=0.4)
    with pytest.warns(DataConflictWarning, match="contradict the stated specificity"):
        bayes(model, n_draws=4000)
