"""From a problem and the options of `fit` to a fit: each estimation method and its covariance."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._estimation import em, labels, search
from .._estimation.newton import Solution
from .._inference import binomial, covariance, diagnosis, imputation, posterior, verification
from .._inference.diagnosis import Concern
from .._inputs.accuracy import check_positive_integer
from .._inputs.table import listing
from .._likelihood.mixture import Evaluation, Likelihood
from .._likelihood.rows import collapse
from .._problem import Fit, Problem
from .._types import Array, Seed
from ..exceptions import ConvergenceWarning, DataError, _warn
from .optimizers import OPTIMIZERS, run_optimizer

LIKELIHOOD_METHODS = ("ml", "em", "mcem", *OPTIMIZERS)
_OWNERS = {"n_draws": ("mcem",), "prior": ("bayes", "mi"), "n_imputations": ("mi",)}
_RIVAL_GAP, _MOST_MODES = 3.5, 4


@dataclass(frozen=True)
class Options:
    method: str
    start_params: Any
    cov_type: str
    cov_kwds: Mapping[str, Any] | None
    rng: Seed
    maxiter: int | None
    tol: float | None
    n_starts: int | None
    n_draws: int | None
    prior: Any
    n_imputations: int | None

    def check(self) -> None:
        for name, owners in _OWNERS.items():
            if getattr(self, name) is not None and self.method not in owners:
                raise DataError(
                    f"{name}= has no effect with method={self.method!r}. Leave it out, or use "
                    f"method={listing(owners)}."
                )
        for name, least in (("maxiter", 0), ("n_starts", 1), ("n_draws", 1), ("n_imputations", 2)):
            if getattr(self, name) is not None:
                object.__setattr__(
                    self, name, check_positive_integer(getattr(self, name), name, least)
                )
        if self.tol is not None and not self.tol > 0:
            raise DataError(f"tol is {self.tol!r}. Give a small positive number, such as 1e-8.")
        if self.cov_type not in covariance.COV_TYPES:
            raise DataError(
                f"cov_type is {self.cov_type!r}. Give one of {listing(covariance.COV_TYPES)}."
            )
        allowed = {"groups", "use_correction"} if self.cov_type == "cluster" else set()
        for key in set(self.cov_kwds or ()) - allowed:
            raise DataError(
                f"cov_kwds holds {key!r}, which cov_type={self.cov_type!r} does not use. Only "
                "cov_type='cluster' takes any: 'groups' and 'use_correction'."
            )
        if allowed and (self.cov_kwds or {}).get("groups") is None:
            raise DataError("cov_type='cluster' needs cov_kwds={'groups': column name or array}.")


def _start(problem: Problem, start_params: Any) -> Array:
    layout = problem.layout
    theta = layout.from_natural(problem.natural(start_params, "start_params"))
    outside = ~(
        (theta >= layout.lower - 1e-3) & (theta <= layout.upper + 1e-3) & np.isfinite(theta)
    )
    if outside.any():
        raise DataError(
            f"start_params is out of range for {listing(np.array(problem.names)[outside])}. Give "
            "probabilities between 0 and 1, and covariances within their bounds."
        )
    return em.interior(layout, theta, 1e-4)


def _is_maximum(likelihood: Likelihood, found: Solution) -> bool:
    """Whether the best solution converged, and not to a saddle or a plateau."""
    if not found.converged[0]:
        return False
    free = ~likelihood.layout.on_boundary(found.theta[0])
    curvature = np.linalg.eigvalsh(-likelihood.at(found.theta[0]).hess[free][:, free])
    return not found.inert[0].any() and bool((curvature > 1e-6).all())


def _newton(problem: Problem, options: Options, start: Array | None, limited: bool) -> Solution:
    """The maximum from ``start``, or from the default starts if that one leads nowhere."""
    likelihood = problem.likelihood
    tol = options.tol if limited and options.tol else 1e-8
    maxiter = options.maxiter if limited and options.maxiter is not None else 500
    if start is not None:
        found = search.climb(likelihood, start[None], tol=tol, maxiter=maxiter)
        if maxiter <= found.iterations[0] < 500 or _is_maximum(likelihood, found):
            return found
    count = options.n_starts or search.default_start_count(likelihood)
    return search.search(likelihood, count, tol=tol, maxiter=maxiter)


def _iterate(
    problem: Problem, options: Options, rng: np.random.Generator
) -> tuple[em.Path, Solution]:
    """Run EM or an optimiser, and find the maximum that it was approaching.

    These methods only tend to a boundary, so Newton's method takes the last step onto it. If
    they head for a saddle or a lower mode, they are run again from beside the highest.
    """
    likelihood, method, given = problem.likelihood, options.method, options.start_params is not None
    maxiter = 20_000 if options.maxiter is None else options.maxiter
    run: Callable[[Array], em.Path]
    if method in OPTIMIZERS:
        maxiter = 100 if options.maxiter is None and method == "newton" else maxiter
        run = partial(run_optimizer, likelihood, method=method, maxiter=maxiter)
    else:
        draws = (options.n_draws or 10_000) if method == "mcem" else None
        tol = options.tol or (1e-7 if draws else 1e-8)
        run = partial(em.run_em, likelihood, tol=tol, maxiter=maxiter, draws=draws, rng=rng)
    best = _newton(problem, options, None, limited=False)
    beside = em.interior(problem.layout, best.theta[0], 1e-3)
    if given:
        start = _start(problem, options.start_params)
    elif problem.layout.dependent:  # from afar these take minutes, and seldom find the best mode
        start = beside
    else:
        start = search.starting_values(likelihood, 1)
        start = em.rough_steps(likelihood, start, None, 10 * (method in OPTIMIZERS))[0]
    for attempt in (start, beside):
        path = run(attempt)
        if labels.is_swapped(likelihood, path.theta[-1:])[0]:
            path = path._replace(theta=labels.mirror(likelihood, path.theta))
        found = search.climb(likelihood, em.interior(problem.layout, path.theta[-1:], 1e-9))
        highest = found.value[0] >= best.value[0] - 1e-4
        gap = found.value[0] - path.llf[-1]
        arrived = gap < 1e-3 if method in OPTIMIZERS else path.converged
        stopped_early = not arrived and options.maxiter is not None
        if stopped_early or (arrived and (highest or (given and _is_maximum(likelihood, found)))):
            break
    return path._replace(converged=bool(arrived and found.converged[0])), best if highest else found


def _settled(likelihood: Likelihood, theta: Array) -> tuple[Array, Evaluation]:
    at = likelihood.at(theta)
    settled = search.settle(likelihood, theta, at)
    return (theta, at) if np.array_equal(theta, settled) else (settled, likelihood.at(settled))


def _maximum_likelihood(
    problem: Problem, options: Options, closed_form: Array | None
) -> tuple[Fit, list[Concern]]:
    likelihood, layout, path = problem.likelihood, problem.layout, None
    if options.method in LIKELIHOOD_METHODS[1:]:
        rng = np.random.default_rng(options.rng)
        path, found = _iterate(problem, options, rng)
    else:
        start = (
            closed_form if options.start_params is None else _start(problem, options.start_params)
        )
        found = _newton(problem, options, start, limited=True)
    mle, at = _settled(likelihood, found.theta[0])
    converged = bool(found.converged[0] if path is None else path.converged)
    retvals: dict[str, Any] = {"converged": converged, "iterations": int(found.iterations[0])}
    theta, here = mle, at
    if path is not None and (options.method == "mcem" or not converged):
        theta = np.where(layout.on_boundary(mle) & converged, mle, path.theta[-1])
        here = likelihood.at(theta)
    if path is not None and options.method not in OPTIMIZERS:
        history = {"llf": path.llf, "params": problem.params(path.theta)}
        history |= {} if path.draws is None else {"n_draws": path.draws}
        retvals |= {"iterations": len(path.llf) - 1, "history": history}
    if converged:
        diagnosis.check_maximum(problem, mle, at)
        concerns = list(diagnosis.concerns(problem, found, mle, at))
    else:
        text = (
            "The fit did not converge, so its estimates and intervals should not be reported. "
            "Raise maxiter, use method='ml' with more n_starts, or simplify the model."
        )
        concerns = [Concern(text, ConvergenceWarning)]
    held, hess = layout.on_boundary(theta), here.hess
    if options.cov_type == "louis" and path is not None and path.draws is not None:
        drawn = em.draw_posterior(
            likelihood, likelihood.by_row(theta[None])[1], path.draws[-1], rng
        )
        hess = likelihood(theta[None], posterior=drawn).hess[0]
    cov = covariance.inverse_information(hess, held)
    if options.cov_type == "sem":
        cov = covariance.supplemented_em(likelihood, mle, layout.on_boundary(mle))
    rivals = found.converged & (found.value > found.value[0] - _RIVAL_GAP)
    modes = np.vstack([mle, found.theta[1:][rivals[1:]]])[:_MOST_MODES]
    return Fit(
        options.method, theta, float(here.value), mle, at, modes, cov, options.cov_type, retvals
    ), concerns


def _with_sandwich(problem: Problem, options: Options, fit: Fit) -> Fit:
    keywords = options.cov_kwds or {}
    groups = problem.subjects.groups(keywords["groups"]) if keywords else None
    cov, effects = covariance.sandwich(
        problem, fit.theta, fit.cov, groups, keywords.get("use_correction", True)
    )
    count = 0 if groups is None else int(groups.max()) + 1
    return replace(fit, cov=cov, design_effects=effects, groups=groups, n_groups=count)


def _adjusted(problem: Problem, options: Options, fit: Fit) -> Fit:
    layout, tally = problem.layout, problem.tally
    theta = binomial.adjusted_mle(fit.mle, tally.positive, tally.nobs, layout)
    if np.array_equal(theta, fit.mle):
        return fit
    # Away from the maximum the observed information means little; use the expected one.
    both = Likelihood(layout, collapse(np.array([[0], [1]], dtype=np.int8), {}))
    expected = np.append(tally.nobs * np.exp(both.by_row(theta[None])[0]), both.validation)
    cov = covariance.inverse_information(
        both(theta[None], expected).hess[0], layout.on_boundary(theta)
    )
    return replace(fit, theta=theta, cov=cov)


def _posterior_mean(problem: Problem, options: Options, fit: Fit) -> Fit:
    prior = posterior.read_prior("uniform" if options.prior is None else options.prior)
    thetas, weights = posterior.posterior_nodes(
        problem.layout, problem.tally.positive, problem.tally.nobs, prior
    )
    theta = weights @ thetas
    note = f"The prior of the prevalence is Beta({prior[0]:g}, {prior[1]:g})"
    note += "; validated rates have uniform priors." if problem.layout.validated else "."
    cov = ((thetas - theta).T * weights) @ (thetas - theta)
    return replace(fit, theta=theta, cov=cov, prior=prior, notes=[*fit.notes, note])


def _imputed(problem: Problem, options: Options, fit: Fit) -> Fit:
    likelihood = problem.likelihood
    prior = posterior.read_prior("jeffreys" if options.prior is None else options.prior)
    count = options.n_imputations or (1000 if imputation.is_saturated(likelihood.rows) else 100)
    imputed = imputation.impute(
        likelihood, fit.mle, prior, count, np.random.default_rng(options.rng)
    )
    notes = [
        *fit.notes,
        f"{count} imputations, with a Beta({prior[0]:g}, {prior[1]:g}) or equivalent prior. "
        "FMI is the fraction of missing information.",
    ]
    tables = np.array(
        [
            verification.verification_table(likelihood.rows, k)
            for k in range(len(problem.spec.studied))
        ]
    )
    if ((tables[..., :2].min(-1) == 0) & (tables[..., 2] > 0)).any():
        notes.append(
            "A cell of the verified table is empty, so the prior matters: it alone decides how "
            "many of the unverified are imputed into that cell. Compare with method='ml'."
        )
    theta, cov = imputed.draws.mean(0), imputation.pooled_covariance(imputed)
    return replace(fit, theta=theta, cov=cov, prior=prior, notes=notes, **imputed._asdict())


_FURTHER = {"amle": _adjusted, "bayes": _posterior_mean, "mi": _imputed}


def fit_problem(problem: Problem, options: Options, closed_form: Callable[[], Array | None]) -> Fit:
    """``closed_form`` gives the maximum where there is a formula for it, or None."""
    options.check()
    if options.method in _FURTHER and (options.cov_type != "nonrobust" or problem.tally.weighted):
        raise DataError(
            f"method={options.method!r} takes the subjects as a simple random sample, so it allows "
            "neither cov_type nor sample_weights. Use method='ml'."
        )
    if problem.tally.weighted and options.cov_type in ("louis", "sem"):
        raise DataError(
            f"cov_type={options.cov_type!r} would ignore the survey design. With sample_weights "
            "use 'HC0', the default, or 'cluster'."
        )
    if problem.tally.weighted and options.cov_type == "nonrobust":
        options = replace(options, cov_type="HC0")
    diagnosis.check_identified(problem)
    fit, concerns = _maximum_likelihood(problem, options, closed_form())
    fit.notes = [concern.text for concern in concerns]
    if options.cov_type in ("HC0", "cluster"):
        fit = _with_sandwich(problem, options, fit)
    if options.method in _FURTHER:
        fit = _FURTHER[options.method](problem, options, fit)
        fit.llf = float(problem.likelihood.at(fit.theta).value)
    for concern in concerns:
        _warn(*concern)
    return fit
