"""The contract that every component keeps. A new component adds a line to CASES."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import close, cohort
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

from diaglcm import (
    Beta,
    Covariance,
    LatentClassModel,
    Normal,
    PartialVerificationModel,
    PrevalenceEstimator,
    RandomEffect,
)
from diaglcm._components.catalogue import COMPONENTS, restore_mixture, save_mixture
from diaglcm._components.prevalence import Prevalence
from diaglcm._components.unbounded import UnboundedScale
from diaglcm._data.hierarchy import Hierarchy
from diaglcm._data.rows import collapse
from diaglcm._fitting.em import m_step
from diaglcm._fitting.joint_prior import JointPrior
from diaglcm._fitting.labels import is_swapped, mirror
from diaglcm._fitting.starts import restarts, starting_values
from diaglcm._jet import FIRST, SECOND, VALUE
from diaglcm._likelihood.complete import CompleteData
from diaglcm._likelihood.likelihood import Likelihood

pytestmark = pytest.mark.newest_only

#: Models that treat the two classes alike, so that their mirror image is exact.
SYMMETRIC = {
    "constant prevalence": {"right": "1"},
    "logistic prevalence": {"right": "x + sex"},
    "group effect": {"groups": "site"},
    "group effect alone": {"right": "1", "groups": "sex", "dependence": Covariance("a", "b")},
    "graded tests": {"categories": {"d": range(4), "b": range(3)}},
    "graded test in groups": {"categories": {"c": range(3)}, "groups": "site"},
    "rate formulas": {"sensitivity": {"a": "~ x"}, "specificity": {"a": "~ x"}},
    "estimated covariances": {"dependence": [Covariance("a", "b"), Covariance("d", "c")]},
    "fixed covariance": {"dependence": Covariance("c", "a", diseased=0.02, healthy=0.02)},
    "relative covariance": {
        "dependence": Covariance("a", "c", diseased=0.4, healthy=0.4, relative=True)
    },
    "common loading": {"right": "1", "dependence": RandomEffect()},
    "many loadings": {"dependence": RandomEffect("d", "a", loadings="per_test", by_class=True)},
    "fixed loadings": {"dependence": RandomEffect("a", "b", loadings={"a": 0.5, "b": -1})},
}
#: Models of the one test `a`, taken as that of pools.
POOLED = {
    "pools": {"right": "1", "pool_size": 1 + np.arange(150) % 4},
    "pools with covariates": {"pool_size": 1 + np.arange(150) % 3},
    "pools in groups": {"pool_size": 2, "groups": "site"},
}
#: Out of its group, a row is one subject. Only these cases still take it as a pool.
POOLS_ALONE = ["pools", "pools with covariates"]
#: Models whose test `d` is a reference.
VERIFIED = {
    "fixed disease effect": {"disease_effect": -1.2, "verification": "~ a + x"},
    "estimated disease effect": {"disease_effect": "estimate", "verification": "~ a + sex"},
}
CASES = SYMMETRIC | POOLED | VERIFIED
CASES |= {
    "known and validated": {"sensitivity": {"a": 0.9, "b": (40, 50)}, "specificity": {"c": 1}},
    "groups and stated rates": {
        "groups": "site",
        "sensitivity": {"a": "~ x", "b": (40, 50)},
        "specificity": {"c": 1},
    },
    "graded test beside others": {
        "categories": {"b": range(4)},
        "sensitivity": {"a": "~ x", "d": (40, 50)},
        "dependence": Covariance("c", "d"),
    },
    "all known": {"sensitivity": 0.8, "specificity": 0.9},
    "one formula": {"right": "1", "specificity": {"b": "~ sex"}},
    "covariance in one class": {
        "sensitivity": {"a": "~ x"},
        "specificity": {"b": 0.85},
        "dependence": Covariance("a", "b", diseased=0),
    },
    "fixed covariance of validated rates": {
        "sensitivity": {"a": (30, 40), "b": (45, 50)},
        "specificity": {"a": 0.8},
        "dependence": Covariance("a", "b", diseased=0.03, healthy=0.01),
    },
    "effect with stated rates": {
        "sensitivity": {"b": 0.8},
        "specificity": {"c": (18, 20)},
        "dependence": RandomEffect("b", "c", loadings=(0.4, 1.1)),
    },
}
STUDY = cohort(150, gaps=0.2)

each_case = pytest.mark.parametrize("case", CASES)


def model_of(case):
    options = dict(CASES[case])
    right = options.pop("right", "x")
    if case in POOLED:
        accuracy = {"sensitivity": (45, 50), "specificity": 0.9}
        return PrevalenceEstimator.from_formula(f"a ~ {right}", STUDY, **accuracy | options)
    if case in VERIFIED:
        imperfect = {"reference": "d", "reference_sensitivity": 0.9, "reference_specificity": 0.95}
        return PartialVerificationModel.from_formula(
            f"a + b ~ {right}", STUDY, **imperfect | options
        )
    formula = f"a + b + c + d ~ {right}"
    graded = {
        test: STUDY[test] + np.arange(len(STUDY)) % (len(grades) - 1)
        for test, grades in options.get("categories", {}).items()
    }
    return LatentClassModel.from_formula(formula, STUDY.assign(**graded), **options)


def likelihood_of(case):
    return model_of(case)._problem.likelihood


def one_by_one(case):
    """The likelihood of the same subjects, each alone in their group."""
    likelihood = likelihood_of(case)
    ungrouped = likelihood.rows.hierarchy._replace(group=None)
    return Likelihood(likelihood.mixture, replace(likelihood.rows, hierarchy=ungrouped))


def inside(mixture, seed=0):
    """A point with nothing special about it."""
    place = np.random.default_rng(seed).uniform(0.55, 0.85, mixture.size)
    lower = np.maximum(mixture.lower, -1)
    upper = np.minimum(mixture.upper, 1.5)
    return lower + place * (upper - lower)


def numerical(function, point):
    """The derivatives of a function of one point, on the last axis."""
    shape = np.shape(function(point))
    flat = approx_fprime(point, lambda p: np.ravel(function(p)), 1e-6, centered=True)
    return flat.reshape(*shape, len(point))


def test_every_component_has_a_case():
    used = {type(each) for case in CASES for each in likelihood_of(case).mixture.components}
    assert used == set(COMPONENTS)


@each_case
@pytest.mark.parametrize("on_user_scale", [False, True])
def test_derivatives_match_numerical_ones(case, on_user_scale):
    likelihood = likelihood_of(case)
    point = inside(likelihood.mixture)
    height = likelihood.value(point)
    if on_user_scale:
        point = likelihood.mixture.to_params(point)
        likelihood = Likelihood(likelihood.mixture.on_user_scale(), likelihood.rows)
    at = likelihood.at(point)
    close(at.value, height, 1e-9)
    close(at.score, numerical(likelihood.value, point), 1e-5, rtol=1e-6)
    close(at.hessian, numerical(lambda p: likelihood.at(p).score, point), 1e-4, rtol=1e-6)
    close(likelihood.weights @ likelihood.scores(point), at.score, 1e-8)


@each_case
def test_only_what_is_asked_for_is_computed(case):
    likelihood = likelihood_of(case)
    points = np.array([inside(likelihood.mixture, seed) for seed in range(3)])
    weights = np.random.default_rng(0).poisson(2, (3, len(likelihood.weights))).astype(float)
    group = likelihood.rows.hierarchy.group
    if group is not None:  # only whole groups can be repeated
        weights[:, : len(group)] = weights[:, group] * likelihood.rows.weights
    value, first, second = (likelihood.evaluate(points, weights, k) for k in (VALUE, FIRST, SECOND))
    close([value.value, first.value], [second.value] * 2, 1e-9)
    close(first.score, second.score, 1e-9)
    assert value.score.size == value.hessian.size == first.hessian.size == 0
    alone = likelihood.evaluate(points[1:2], weights[1])
    close(alone.hessian[0], second.hessian[1], 1e-7)


@each_case
def test_a_fast_pass_over_the_rows_equals_the_plain_one(case):
    likelihood = one_by_one(case)
    mixture = likelihood.mixture
    theta = inside(mixture)[None]
    responses = mixture.response_term(theta, SECOND)
    rows = likelihood.rows
    observations = rows.weights / rows.hierarchy.pool_size if case in POOLS_ALONE else rows.weights
    own_theta = mixture.split(theta)[0]
    own = mixture.prevalence.mix(own_theta, responses, rows.weights, SECOND)
    plain = Prevalence.mix(mixture.prevalence, own_theta, responses, observations, SECOND)
    for found, want in zip(
        [*own.own, *own.posteriors, own.cross],
        [*plain.own, *plain.posteriors, plain.cross],
        strict=True,
    ):
        close(found, want, 1e-9)


@each_case
def test_the_score_is_the_limit_from_inside_on_the_boundary(case):
    likelihood = likelihood_of(case)
    mixture = likelihood.mixture
    # Under a random effect the slope has no finite limit, and a validation study rules 1 out.
    smooth = [p for each in mixture.components if each.n_nodes == 1 for p in each.parameters]
    for parameter in smooth:
        if parameter.is_coefficient or parameter.name in mixture.validated:
            continue
        j = mixture.parameters.index(parameter)
        on = inside(mixture)
        on[j] = mixture.upper[j]
        beside = mixture.interior(on, 1e-11)
        assert mixture.on_boundary(on)[j] and not mixture.on_boundary(beside).any()
        if np.isfinite(likelihood.value(on)):
            close(likelihood.at(on).score, likelihood.at(beside).score, 1e-4, rtol=1e-4)


@each_case
def test_theta_and_params_map_onto_each_other(case):
    mixture = likelihood_of(case).mixture
    theta = inside(mixture)
    params = mixture.to_params(theta)
    close(mixture.to_theta(params), theta, 1e-12)
    assert mixture.is_admissible(params)
    assert not mixture.is_admissible(params + 2 * mixture.is_probability) or case == "all known"
    jet = mixture.weighted_params(theta, np.eye(mixture.size), SECOND)
    close(jet.value, params, 1e-12)
    close(mixture.jacobian(theta), numerical(mixture.to_params, theta), 1e-7)
    second = numerical(mixture.jacobian, theta)
    close(np.broadcast_to(jet.hess, second.shape), second, 1e-6)


@each_case
def test_starts_are_inside_and_differ(case):
    likelihood = likelihood_of(case)
    mixture = likelihood.mixture
    starts = starting_values(mixture, 8)
    assert len(np.unique(starts, axis=0)) == 8 and not is_swapped(mixture, starts[:1]).any()
    assert not mixture.on_boundary(starts).any()
    starts = np.vstack([starts, restarts(mixture, starts[0])])
    assert ((starts >= mixture.lower) & (starts <= mixture.upper)).all()
    assert np.isfinite(likelihood.evaluate(starts, order=VALUE).value).all()


@each_case
def test_typical_rates_can_be_set(case):
    mixture = likelihood_of(case).mixture
    wanted = np.linspace([0.8, 0.72], [0.75, 0.77], len(mixture.tests)).T[None]
    found = mixture.typical_rates(mixture.with_typical_rates(inside(mixture)[None], wanted))
    known = [rate.stated.known for rate in mixture.rates.values()]
    close(found.ravel(), [k or w for k, w in zip(known, wanted.ravel(), strict=True)], 1e-12)


@pytest.mark.parametrize("case", sorted(CASES.keys() - POOLED.keys()))  # pools have no EM
def test_the_m_step_is_the_maximum_of_the_complete_likelihood(case):
    likelihood = one_by_one(case)
    mixture = likelihood.mixture
    theta = inside(mixture)[None]
    _, posterior = likelihood.by_row(theta)
    data = CompleteData(likelihood, posterior, likelihood.weights)

    def complete(point):
        parts = [data.part(each, own, np.arange(1)) for each, own in mixture.each(point[None])]
        return sum(part.value[0] for part in parts)

    # Fisher's identity: where the E-step was taken, the two likelihoods have the same slope.
    close(numerical(complete, theta[0]), likelihood.at(theta[0]).score, 1e-5, rtol=1e-6)
    (new,) = m_step(likelihood, theta, posterior)
    assert likelihood.value(new) > likelihood.value(theta[0])
    for shift in 1e-3 * np.vstack([np.eye(mixture.size), -np.eye(mixture.size)]):
        assert complete((new + shift).clip(mixture.lower, mixture.upper)) <= complete(new) + 1e-9


@given(case=st.sampled_from(list(SYMMETRIC)), seed=st.integers(0, 10**6))
def test_mirroring_keeps_the_likelihood(case, seed):
    likelihood = likelihood_of(case)
    mixture = likelihood.mixture
    theta = inside(mixture, seed)[None]
    mirrored = mirror(mixture, theta)
    close(likelihood.value(mirrored[0]), likelihood.value(theta[0]), 1e-8)
    close(likelihood.by_row(mirrored)[1], 1 - likelihood.by_row(theta)[1], 1e-9)
    assert is_swapped(mixture, mirrored) != is_swapped(mixture, theta)
    close(mirror(mixture, mirrored), theta, 1e-9)


@pytest.mark.parametrize("case", SYMMETRIC)
def test_each_symmetric_case_mirrors(case):
    likelihood = likelihood_of(case)
    theta = inside(likelihood.mixture)
    (mirrored,) = mirror(likelihood.mixture, theta[None])
    close(likelihood.value(mirrored), likelihood.value(theta), 1e-8)


@each_case
def test_the_canonical_form_is_the_same_model(case):
    likelihood = likelihood_of(case)
    mixture = likelihood.mixture
    theta = np.where(mixture.lower < 0, -1, 1) * inside(mixture)
    (canonical,) = mixture.canonical(theta[None])
    close(likelihood.value(canonical), likelihood.value(theta), 1e-9)
    has_no_sign = ~mixture.is_coefficient & (np.array(mixture.names) != "disease_effect")
    assert (canonical[has_no_sign] > 0).all()


@each_case
def test_draws_match_the_probabilities(case):
    likelihood = likelihood_of(case)
    mixture = likelihood.mixture
    theta = inside(mixture)[None]
    size = 100_000
    one_row = np.zeros(size, dtype=int)
    rng = np.random.default_rng(1)
    members = 3 if case in POOLS_ALONE else 1

    def like_the_first_row(n):
        hierarchy = Hierarchy(pool_size=np.full(n, members) if case in POOLS_ALONE else None)
        designs = likelihood.rows.designs_of(one_row[:n])
        designs.pop("verification", None)  # who is verified is not drawn
        return designs, hierarchy

    designs, hierarchy = like_the_first_row(size)
    diseased, results = mixture.draw(theta, designs, size, rng, hierarchy)

    patterns = np.array(list(itertools.product(*map(range, mixture.n_grades))), dtype=np.int8)
    designs, hierarchy = like_the_first_row(len(patterns))
    rows = collapse(patterns, designs, np.full(len(patterns), members), hierarchy)
    loglik, posterior = (a[0, rows.inverse] for a in Likelihood(mixture, rows).by_row(theta))
    expected = size * np.exp(members * loglik) * np.array([1 - posterior, posterior])
    cells = np.ravel_multi_index((diseased, *results.T), (2, *mixture.n_grades))
    observed = np.bincount(cells, minlength=expected.size).reshape(expected.shape)
    possible = expected > 0
    assert not observed[~possible].any()
    assert stats.chisquare(observed[possible], expected[possible]).pvalue > 1e-3


def given_priors(mixture, is_default):
    """None, or one for every parameter."""
    given = {}
    for j, parameter in enumerate([] if is_default else mixture.parameters):
        is_share = parameter.is_probability or parameter.box == (0, 1)
        if ">=" in parameter.name:  # a graded test takes none
            continue
        given[parameter.name] = Beta(3 + j % 4, 2.5) if is_share else Normal(0, 1 + j % 3 / 2)
    return given


either_prior = pytest.mark.parametrize("is_default", [True, False], ids=["default", "given"])


@each_case
@either_prior
def test_the_gradient_of_the_prior_matches_a_numerical_one(case, is_default):
    mixture = likelihood_of(case).mixture
    prior = JointPrior(mixture, given_priors(mixture, is_default))
    x = np.random.default_rng(0).normal(size=(2, mixture.size))
    expected = numerical(lambda point: prior.log_density(point[None]).value[0], x[1])
    close(prior.log_density(x).score[1], expected, 1e-6, rtol=1e-6)
    is_given = [name in given_priors(mixture, is_default) for name in mixture.names]
    assert [not each.is_default for each in prior.descriptions] == is_given


@each_case
@either_prior
def test_draws_of_the_prior_match_its_density(case, is_default):
    """By parts, E[g(x) d log density / dx] = -E[g'(x)]. Here g is 1, and tanh of each x."""
    mixture = likelihood_of(case).mixture
    given = given_priors(mixture, is_default)
    for component, positions in mixture.with_positions():
        if not len(positions):
            continue
        prior = component.prior(given)
        theta = prior.draw(np.random.default_rng(0).random((5000, len(positions))))
        lower, upper = component.box
        theta = theta[((theta >= lower) & (theta <= upper)).all(axis=1)]
        x = UnboundedScale(lower, upper).from_theta(theta, 1e-12)
        gradient = prior.log_density(x).score
        g = np.tanh(x)[:, :, None]
        moments = g * gradient[:, None] + (1 - g**2) * np.eye(len(positions))
        zero_means = np.hstack([gradient, moments.reshape(len(x), -1)])
        assert abs(stats.ttest_1samp(zero_means, 0).statistic).max() < 4.5


@each_case
def test_saving_round_trips(case):
    likelihood = likelihood_of(case)
    mixture = likelihood.mixture
    saved = pickle.dumps(save_mixture(mixture))
    assert b"diaglcm" not in saved
    restored = restore_mixture(pickle.loads(saved))
    assert restored.parameters == mixture.parameters
    theta = inside(mixture)
    close(restored.to_params(theta), mixture.to_params(theta), 0)
    close(Likelihood(restored, likelihood.rows).at(theta).score, likelihood.at(theta).score, 0)
    for new, old in zip(restored.components, mixture.components, strict=True):
        assert list(new.notes()) == list(old.notes())


def test_results_need_not_be_binary_to_be_collapsed():
    grades = np.array([[4, 0], [2, -1], [4, 0], [0, 4]], dtype=np.int8)
    rows = collapse(grades, {})
    assert (rows.results[rows.inverse] == grades).all() and sorted(rows.weights) == [1, 1, 2]


@pytest.mark.parametrize("case", sorted(CASES.keys() - {"many loadings"}))  # not identified
@pytest.mark.filterwarnings("ignore")
def test_the_results_report_what_the_components_hold(case):
    res = model_of(case).fit(n_starts=1)
    likelihood = res.model._problem.likelihood
    mixture, rows = likelihood.mixture, likelihood.rows
    own, *_ = mixture.split(res._fit.theta[None])
    chances = mixture.prevalence.chance_of_disease(own, rows.designs_of(rows.inverse))
    close(res.predict(), np.broadcast_to(np.ravel(chances), len(res.predict())))
    for rate in ("sensitivity", "specificity"):
        assert res.predict(which=rate).notna().all(axis=None)
