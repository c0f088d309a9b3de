"""From a problem and the options of ``fit`` to a fit of the type that the method asks for."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._checks.concerns import concerns_of
from .._checks.identification import check_identified, check_maximum
from .._combinations import check_combinations
from .._fitting.em import Path, draw_posterior
from .._fitting.inverse import covariance_from
from .._fitting.maximum import Maximum
from .._fitting.newton import Solution
from .._fitting.roots import covariance_of_theta, root_of_params
from .._intervals.information import louis, supplemented_em
from .._intervals.sandwich import sandwich
from .._likelihood.problem import Problem
from .._messages import Concern, warn
from .._types import Array
from ..exceptions import ConvergenceWarning
from .adjusted import AdjustedFit
from .fit import Fit
from .imputed import ImputedFit
from .maximum_likelihood import Clusters, LikelihoodFit
from .options import EM_METHODS, LIKELIHOOD_METHODS, Options
from .posterior import PosteriorFit
from .routes import by_iteration, by_newton

_NOT_CONVERGED = Concern(
    "The fit did not converge, so its estimates and intervals should not be reported. "
    "Raise maxiter, use method='ml' with more n_starts, or simplify the model.",
    ConvergenceWarning,
)


def _history(problem: Problem, path: Path) -> dict[str, Array]:
    history = {"llf": path.llf, "params": problem.mixture.to_params(path.theta)}
    if path.n_draws is not None:
        history["n_draws"] = path.n_draws
    return history


def _at_maximum(problem: Problem, found: Solution, method: str) -> LikelihoodFit:
    maximum = Maximum.from_solution(problem, found)
    retvals = {"converged": bool(found.converged[0]), "iterations": int(found.iterations[0])}
    return LikelihoodFit(
        maximum, method, maximum.params, maximum.llf, maximum.cov_root, "nonrobust", retvals, []
    )


def _at_end_of(path: Path, fit: LikelihoodFit) -> LikelihoodFit:
    """The fit, with the record and the estimates of the run that approached its maximum."""
    problem = fit.problem
    mixture = problem.mixture
    retvals: dict[str, Any] = fit.retvals | {"converged": path.converged}
    if fit.method in EM_METHODS:
        retvals |= {"iterations": len(path.llf) - 1, "history": _history(problem, path)}
    if path.converged and fit.method != "mcem":
        return replace(fit, retvals=retvals)
    is_held = fit.maximum.on_boundary & path.converged
    theta = np.where(is_held, fit.maximum.theta, path.theta[-1])
    at = problem.likelihood.at(theta)
    cov = covariance_from(-at.hessian, mixture.on_boundary(theta))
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
    return louis(likelihood, fit.theta, posterior[0])


def _with_errors(fit: LikelihoodFit, options: Options, rng: np.random.Generator) -> LikelihoodFit:
    problem = fit.problem
    cov_type = options.cov_type
    if cov_type == "nonrobust" and problem.study.is_weighted:
        cov_type = "HC0"
    if cov_type == "nonrobust":
        return fit
    if cov_type == "louis":
        cov = _by_louis(fit, rng)
    elif cov_type == "sem":
        cov = supplemented_em(problem.likelihood, fit.maximum.theta)
    else:
        keywords = options.cov_kwds or {}
        codes = problem.study.subjects.clusters(keywords["groups"]) if keywords else None
        bread = covariance_of_theta(problem.mixture, fit.theta, fit.cov_root)
        use_correction = keywords.get("use_correction", True)
        cov, effects = sandwich(problem, fit.theta, bread, codes, use_correction)
        fit = replace(fit, design_effects=effects, sandwich_clusters=Clusters.of(codes))
    return replace(fit, cov_root=root_of_params(problem.mixture, fit.theta, cov), cov_type=cov_type)


def _maximum_likelihood(problem: Problem, options: Options) -> tuple[LikelihoodFit, list[Concern]]:
    method = options.method if options.method in LIKELIHOOD_METHODS else "ml"
    rng = np.random.default_rng(options.rng if method == "mcem" else 0)
    if method == "ml":
        found = by_newton(problem, options)
        fit = _at_maximum(problem, found, method)
    else:
        path, found = by_iteration(problem, options, rng)
        fit = _at_end_of(path, _at_maximum(problem, found, method))
    concerns = [_NOT_CONVERGED]
    if fit.converged:
        check_maximum(fit.maximum)
        concerns = list(concerns_of(fit.maximum, found))
    fit.concerns = [concern.text for concern in concerns]
    return _with_errors(fit, options, rng), concerns


def _derived(original: LikelihoodFit, options: Options) -> Fit:
    if options.method == "amle":
        return AdjustedFit.from_fit(original)
    if options.method == "bayes":
        return PosteriorFit.from_fit(original, options.beta_prior("uniform"))
    if options.method == "mi":
        prior = options.beta_prior("jeffreys")
        return ImputedFit.from_fit(original, prior, options.n_imputations, options.rng)
    return original


def estimate(problem: Problem, options: Options) -> Fit:
    check_combinations(problem.features | options.features)
    check_identified(problem)
    original, concerns = _maximum_likelihood(problem, options)
    fit = _derived(original, options)
    for concern in concerns:
        warn(*concern)
    return fit
