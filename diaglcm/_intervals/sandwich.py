"""Robust errors, for clusters, strata and survey weights: bread @ meat @ bread."""

import numpy as np

from .._arrays import cross_products
from .._data.survey import Clusters
from .._estimands.averages import influences
from .._estimands.population import Population
from .._fitting.sampling import Units, centred_scores, sampling_units
from .._likelihood.problem import Problem
from .._types import Array, Mask

#: A sum of squared scores below this is no spread at all.
_NO_SPREAD = 1e-12

#: A variance of theta below this is 0 but for rounding error.
_NO_VARIANCE = 1e-20


def corrected_counts(units: Units, counts: Array, survey: Clusters, use_correction: bool) -> Array:
    """The counts times n / (n - 1), where n units were sampled in the stratum or the study.

    Subjects outside strata get no such factor, and nor do those of a validation study.
    """
    corrected = counts.astype(float)
    if use_correction and (survey.count or survey.n_strata):
        sizes = units.stratum_sizes
        corrected[: len(sizes)] *= sizes / (sizes - 1)
    return corrected


def _meat(problem: Problem, theta: Array, survey: Clusters, use_correction: bool) -> Array:
    """The sum of the outer products of the units' scores.

    Unless strata were mentioned, clusters get statsmodels' further factor (N - 1) / (N - k).
    """
    units = sampling_units(problem.study, survey.codes, survey.strata)
    scores, counts = centred_scores(problem.likelihood, units, theta)
    counts = corrected_counts(units, counts, survey, use_correction)
    if use_correction and survey.count and not survey.n_strata:
        nobs = problem.study.nobs
        counts[: survey.count] *= (nobs - 1) / max(nobs - len(theta), 1)
    return cross_products(scores, counts)


def _score_effects(problem: Problem, theta: Array, meat: Array) -> Array:
    """By parameter, the spread of the units' scores over that of single subjects' scores."""
    likelihood = problem.likelihood
    scores, counts = centred_scores(likelihood, Units(likelihood.rows.weights), theta)
    if likelihood.rows.hierarchy.pool_size is not None:  # a member has a share of its pool's score
        counts[: len(likelihood.rows)] *= likelihood.rows.hierarchy.pool_size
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
    problem: Problem, theta: Array, bread: Array, survey: Clusters, use_correction: bool
) -> tuple[Array, Array]:
    """The robust covariance of theta, and a design effect for each parameter.

    bread : the inverse information
    """
    meat = _meat(problem, theta, survey, use_correction)
    return bread @ meat @ bread, _design_effects(problem, theta, bread, meat)


def joint_covariance(
    problem: Problem,
    theta: Array,
    bread: Array,
    survey: Clusters,
    use_correction: bool,
    members: Mask | None,
) -> Array:
    """The robust covariance of theta and of the averages over the sample, taken at a fixed theta.

    An average varies between samples because the covariates do. It comes last, for each formula.
    A mean uses up no degrees of freedom, so the small-sample factor is n / (n - 1) alone.

    members : (n_kept,), the rows that are averaged over, unless all are
    """
    study = problem.study
    design = (study, survey.codes, survey.strata)
    units = sampling_units(*design, None if members is None else np.ones_like(members))
    scores, counts = centred_scores(problem.likelihood, units, theta)
    averaged = sampling_units(*design, members)
    weights = averaged.counts if averaged.matrix is None else averaged.counts @ averaged.matrix
    sample = Population.of_rows(study.rows, weights)
    (by_row,) = influences(problem.mixture, theta[None], sample)

    on_averages = np.zeros((len(scores), len(by_row)))  # validation subjects have none
    on_averages[: len(units.counts)] = units.within_strata(averaged.totals(by_row.T))
    effects = np.hstack([scores @ bread, on_averages / weights.sum()])
    return (effects.T * corrected_counts(units, counts, survey, use_correction)) @ effects
