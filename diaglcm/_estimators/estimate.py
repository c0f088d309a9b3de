"""From a problem and the options of ``fit`` to a fit of the type that the method asks for."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._checks.assumptions import doubtful_assumptions
from .._checks.concerns import concerns_of
from .._checks.identification import check_identified, check_maximum
from .._combinations import check_combinations
from .._data.survey import Clusters, read_survey
from .._fitting.em import Path, draw_posterior
from .._fitting.roots import root_of_params
from .._fitting.weighting import WEIGHTING_METHODS
from .._intervals.information import louis, supplemented_em
from .._likelihood.problem import Problem
from .._messages import NOT_CONVERGED, Concern, warn
from .._types import Array
from .adjusted import AdjustedFit
from .bayes import posterior
from .firth import FirthFit
from .fit import Fit
from .imputed import ImputedFit
from .maximum_likelihood import LikelihoodFit
from .options import EM_METHODS, LIKELIHOOD_METHODS, Options
from .routes import by_iteration, by_newton, finish_on_boundary
from .two_phase import TwoPhase


def _history(problem: Problem, path: Path) -> dict[str, Array]:
    history = {"llf": path.llf, "params": problem.mixture.to_params(path.theta)}
    if path.n_draws is not None:
        history["n_draws"] = path.n_draws
    return history


def _at_end_of(path: Path, fit: LikelihoodFit) -> LikelihoodFit:
    """The fit, with the record and the estimates of the run that approached its maximum."""
    problem = fit.problem
    mixture = problem.mixture
    retvals: dict[str, Any] = fit.retvals | {"converged": path.converged}
    if fit.method in EM_METHODS:
        retvals |= {"iterations": len(path.llf) - 1, "history": _history(problem, path)}
    theta = fit.maximum.onto_boundary(path.theta[-1]) if path.converged else path.theta[-1]
    at = problem.likelihood.at(theta)
    cov = fit.maximum.covariance(-at.hessian, theta)
    return replace(
        fit,
        params=mixture.to_params(theta),
        llf=float(at.value),
        cov_root=root_of_params(mixture, theta, cov),
        retvals=retvals,
    )


def _by_louis(fit: LikelihoodFit, rng: np.random.Generator) -> Array:
    """After Monte Carlo EM, the missing information is simulated too."""
    likelihood = fit.problem.likelihood
    _, posterior = likelihood.by_row(fit.theta[None])
    if fit.method == "mcem":
        n_draws = fit.retvals["history"]["n_draws"][-1]
        posterior = draw_posterior(likelihood, posterior, n_draws, rng)
    return louis(fit.maximum, fit.theta, posterior[0])


def _design(problem: Problem, options: Options) -> tuple[Clusters, bool]:
    """The clusters and strata, and whether the sandwich gets its small-sample factor."""
    keywords = options.cov_kwds or {}
    return read_survey(problem.study.subjects, keywords), bool(keywords.get("use_correction", True))


def _with_errors(fit: LikelihoodFit, options: Options, rng: np.random.Generator) -> LikelihoodFit:
    study = fit.problem.study
    cov_type = options.cov_type
    if cov_type in ("cluster", "HC0") or study.is_weighted:
        return fit.with_sandwich(*_design(fit.problem, options))
    if cov_type == "nonrobust":
        return fit
    cov = _by_louis(fit, rng) if cov_type == "louis" else supplemented_em(fit.maximum)
    cov_root = root_of_params(fit.problem.mixture, fit.theta, cov)
    return replace(fit, cov_root=cov_root, cov_type=cov_type)


def _maximum_likelihood(problem: Problem, options: Options) -> tuple[LikelihoodFit, list[Concern]]:
    method = options.method if options.method in LIKELIHOOD_METHODS else "ml"
    rng = np.random.default_rng(options.rng if method == "mcem" else 0)
    if method == "ml":
        found = by_newton(problem, options)
        fit = LikelihoodFit.at_maximum(problem, found, method)
    else:
        path, found = by_iteration(problem, options, rng)
        fit = LikelihoodFit.at_maximum(problem, found, method)
        fit = _at_end_of(finish_on_boundary(path, fit.maximum, options), fit)
    if fit.converged:
        check_maximum(fit.maximum)
    fit = _with_errors(fit, options, rng)
    concerns = [NOT_CONVERGED]
    if fit.converged:
        concerns = list(concerns_of(fit.maximum, found))
        concerns += doubtful_assumptions(fit.maximum, fit.clusters)
    fit.concerns = [concern.text for concern in concerns]
    return fit, concerns


def _derived(original: LikelihoodFit, options: Options) -> Fit:
    if options.method == "amle":
        return AdjustedFit.from_fit(original)
    if options.method == "firth":
        return FirthFit.from_fit(original)
    if options.method == "mi":
        prior = options.beta_prior("jeffreys")
        return ImputedFit.from_fit(original, prior, options.n_imputations, options.rng)
    return original


def estimate(problem: Problem, options: Options) -> Fit:
    check_combinations(problem.features | options.features)
    fit: Fit
    if options.method == "bayes":
        fit, concerns = posterior(problem, options, _maximum_likelihood)
    elif options.method in WEIGHTING_METHODS:
        fit, concerns = TwoPhase(problem, options.method, *_design(problem, options)).fit()
    else:
        check_identified(problem)
        original, concerns = _maximum_likelihood(problem, options)
        fit = _derived(original, options)
    for concern in concerns:
        warn(*concern)
    return fit
