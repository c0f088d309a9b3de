"""The sampler on densities whose answers are known, and its diagnostics against ArviZ."""

import numpy as np
import pytest
from helpers import close, ignoring
from scipy import signal, stats

from diaglcm._components.terms import Evaluation
from diaglcm._components.unbounded import UnboundedScale
from diaglcm._fitting.mcmc.diagnostics import errors_of_means, mixing_of
from diaglcm._fitting.mcmc.sampler import chains_and_length, sample

pytestmark = pytest.mark.newest_only


class Density:
    def __init__(self, log_density, allows=lambda x: np.ones(len(x), dtype=bool)):
        self.log_density = lambda x: Evaluation(*log_density(x))
        self.allows = allows

    def mirror(self, x):
        return x


def run(target, starts, report=lambda x: x, n_draws=None):
    options = {"n_chains": 64, "n_draws": n_draws, "progress": False}
    return sample(target, np.array(starts, float), report, rng=np.random.default_rng(0), **options)


def standard_normal(x):
    return -(x**2).sum(axis=1) / 2, -x


def assert_follows(draws, distribution):
    """A probability has a standard error of at most 0.007, from 5000 effective draws."""
    levels = np.linspace(0.02, 0.98, 25)
    close(distribution.cdf(np.quantile(draws, levels)), levels, 0.02)


def test_a_narrow_correlated_normal():
    root = np.array([[1e-4, 0, 0], [0.999, 0.04, 0], [-2, 0.5, 0.1]])
    precision = np.linalg.inv(root @ root.T)

    def normal(x):
        gradient = -(x - 3) @ precision
        return ((x - 3) * gradient).sum(axis=1) / 2, gradient

    found = run(Density(normal), [[0, 0, 0]])
    whitened = np.linalg.solve(root, found.draws.reshape(-1, 3).T - 3)
    close(np.cov(whitened), np.eye(3), 0.05)
    assert_follows(whitened[2], stats.norm)
    assert found.draws.shape == (64, 200, 3) and found.mixing.is_good.all()


@pytest.mark.slow
def test_two_far_modes_get_their_masses():
    """The higher mode is the lighter."""
    centres, sds, masses = np.array([-6, 6]), np.array([0.2, 1]), np.array([0.2, 0.8])

    def mixture(x):
        terms = masses / sds * np.exp(-(((x - centres) / sds) ** 2) / 2)
        density = terms.sum(axis=1, keepdims=True)
        slope = (terms * (centres - x) / sds**2).sum(axis=1, keepdims=True)
        return np.log(density[:, 0]), slope / density

    draws = run(Density(mixture), [[-6.1], [3]]).draws
    close((draws < 0).mean(), 0.2, 0.015)
    assert_follows(draws[draws > 0], stats.norm(6, 1))


@pytest.mark.parametrize("edge", [-0.5, 1.5])
def test_a_cut_density_even_if_its_mode_is_cut_off(edge):
    found = run(Density(standard_normal, lambda x: x[:, 0] > edge), [[2, 1]])
    assert_follows(found.draws[..., 0], stats.truncnorm(edge, np.inf))
    assert_follows(found.draws[..., 1], stats.norm)


def test_points_without_a_finite_density_are_rejected():
    def gamma(x):
        return (4 * np.log(x) - x)[:, 0], 4 / x - 1

    assert_follows(run(Density(gamma), [[1]]).draws, stats.gamma(5))


def test_each_kind_of_bound_has_its_jacobian():
    scale = UnboundedScale(np.array([-np.inf, 1, -1]), np.array([np.inf, np.inf, 2]))

    def of_x(x):
        return scale.carry(x, lambda theta: Evaluation(*standard_normal(theta)))

    start = scale.from_theta(np.array([[0.5, 1.5, 1.0]]), 1e-3)
    close(scale.at(start).theta, [[0.5, 1.5, 1.0]], 1e-12)
    draws = run(Density(of_x), start, lambda x: scale.at(x).theta).draws
    for j, ends in enumerate([(-np.inf, np.inf), (1, np.inf), (-1, 2)]):
        assert_follows(draws[..., j], stats.truncnorm(*ends))


@pytest.mark.parametrize(("n_draws", "shape"), [(None, (64, 400, 1)), (1000, (5, 200, 1))])
def test_chains_that_disagree_are_run_on(n_draws, shape):
    def apart(x):
        return x + np.arange(len(x))[:, None, None]

    found = run(Density(standard_normal), [[0]], apart, n_draws)
    assert found.draws.shape == shape and found.n_warmup > 270
    assert not found.mixing.is_good.any()


@pytest.mark.parametrize(
    ("n_draws", "expected"),
    [(16, (4, 4)), (1000, (5, 200)), (4000, (20, 200)), (100_000, (125, 800)), (1009, (5, 202))],
)
def test_the_draws_are_shared_among_long_chains(n_draws, expected):
    assert chains_and_length(n_draws, 128) == expected


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(4, 1000), (128, 200), (5, 51), (4, 10)])
def test_diagnostics_agree_with_arviz(shape):
    with ignoring(FutureWarning, UserWarning):
        arviz = pytest.importorskip("arviz")
    noise = np.random.default_rng(0).normal(size=shape)
    chain = np.arange(shape[0])[:, None]
    kinds = [signal.lfilter([1], [1, -rho], noise) for rho in (-0.6, 0, 0.5, 0.98)]
    kinds += [noise + chain / 4, noise * (1 + chain), np.exp(3 * noise), noise.round(1)]
    draws = np.stack(kinds, axis=-1)
    found = np.transpose([*mixing_of(draws), errors_of_means(draws)])
    for own, line in zip(kinds, found, strict=True):
        expected = [
            arviz.rhat(own),
            arviz.ess(own, method="bulk"),
            arviz.ess(own, method="tail", prob=(0.05, 0.95)),
            arviz.mcse(own),
        ]
        close(line, np.ravel(expected), 0, rtol=1e-9)
