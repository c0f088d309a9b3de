"""Robust errors, for clusters and survey weights: bread @ meat @ bread."""

import numpy as np

from .._estimands.averages import influences
from .._estimands.prediction import sample_of
from .._fitting.sampling import Units, centred_scores, sampling_units
from .._likelihood.problem import Problem
from .._types import Array

#: A sum of squared scores below this is no spread at all.
_NO_SPREAD = 1e-12

#: A variance of theta below this is 0 but for rounding error.
_NO_VARIANCE = 1e-20


def _small_sample_factor(n_clusters: int, nobs: int, n_params: int) -> float:
    """statsmodels': G / (G - 1) * (N - 1) / (N - k)."""
    return n_clusters / (n_clusters - 1) * (nobs - 1) / max(nobs - n_params, 1)


def _meat(problem: Problem, theta: Array, clusters: Array | None, use_correction: bool) -> Array:
    """The sum of the outer products of the units' scores."""
    units = sampling_units(problem.study, clusters)
    scores, counts = centred_scores(problem.likelihood, units, theta)
    if clusters is not None and use_correction:  # to the study's own part, not the validation's
        n_clusters = len(units.counts)
        counts[:n_clusters] *= _small_sample_factor(n_clusters, problem.study.nobs, len(theta))
    return (scores.T * counts) @ scores


def _score_effects(problem: Problem, theta: Array, meat: Array) -> Array:
    """By parameter, the spread of the units' scores over that of single subjects' scores."""
    likelihood = problem.likelihood
    scores, counts = centred_scores(likelihood, Units(likelihood.rows.weights), theta)
    alone = counts @ scores**2
    return np.where(alone > _NO_SPREAD, np.diag(meat) / np.maximum(alone, _NO_SPREAD), 1)


def _design_effects(problem: Problem, theta: Array, bread: Array, meat: Array) -> Array:
    """By parameter, the robust variance over the model's; never below Kish's for the weights.

    A parameter on its boundary has no variance, so the spread of its scores is compared instead.
    """
    held = np.diag(bread) < _NO_VARIANCE
    effects = np.diag(bread @ meat @ bread) / np.where(held, 1, np.diag(bread))
    if held.any():
        usual = 1 if held.all() else effects[~held].mean()
        effects[held] = np.maximum(_score_effects(problem, theta, meat)[held], usual)
    effects = np.maximum(effects, problem.study.kish_effect)
    for name in problem.mixture.validated:  # a validation study is a simple random sample
        effects[problem.mixture.where[name]] = 1.0
    return effects


def sandwich(
    problem: Problem, theta: Array, bread: Array, clusters: Array | None, use_correction: bool
) -> tuple[Array, Array]:
    """The robust covariance of theta, and a design effect for each parameter.

    bread : the inverse information
    clusters : the cluster of each of the user's rows
    """
    meat = _meat(problem, theta, clusters, use_correction)
    return bread @ meat @ bread, _design_effects(problem, theta, bread, meat)


def joint_covariance(
    problem: Problem, theta: Array, bread: Array, clusters: Array | None, use_correction: bool
) -> Array:
    """The robust covariance of theta and of the averages over the sample, taken at a fixed theta.

    An average varies between samples because the covariates do. It comes last, for each formula.
    A mean uses up no degrees of freedom, so the small-sample factor is G / (G - 1) alone.
    """
    units = sampling_units(problem.study, clusters)
    scores, counts = centred_scores(problem.likelihood, units, theta)
    (by_row,) = influences(problem.mixture, theta[None], sample_of(problem))
    n_units = len(units.counts)
    on_averages = np.zeros((len(scores), len(by_row)))  # validation subjects have none
    on_averages[:n_units] = units.totals(by_row.T) / problem.study.nobs
    if clusters is not None and use_correction:
        counts[:n_units] *= n_units / (n_units - 1)
    effects = np.hstack([scores @ bread, on_averages])
    return (effects.T * counts) @ effects
