"""The routes to the maximum: Newton's method from many starts, or EM or an optimiser from one."""

from __future__ import annotations

import numpy as np

from .._fitting import labels
from .._fitting.climb import climb
from .._fitting.closed_forms import closed_form
from .._fitting.em import MonteCarlo, Path, rough_steps, run_em
from .._fitting.maximum import Maximum
from .._fitting.newton import DEFAULT_MAXITER, DEFAULT_TOL, Solution
from .._fitting.optimizers import OPTIMIZERS, run_optimizer
from .._fitting.search import NEAR_MARGIN, SAME_HEIGHT, search
from .._fitting.separation import endless_directions
from .._fitting.starts import default_start_count, starting_values
from .._likelihood.likelihood import Likelihood
from .._likelihood.problem import Problem
from .._messages import listing
from .._types import Array
from ..exceptions import DataError
from .options import Options

#: A user's start may lie this far outside the box, as rounded estimates do.
_START_SLACK = 1e-3

#: The least curvature in every direction of a maximum that is no plateau.
_LEAST_CURVATURE = 1e-6

#: The defaults of the methods that take many cheap steps, and of statsmodels' Newton.
_MANY_ITERATIONS = 20_000
_NEWTON_ITERATIONS = 100
_MCEM_DRAWS = 10_000
_MCEM_TOL = 1e-7

#: An optimiser starts after so many rough EM steps. From afar it may stop at a saddle.
_STEPS_BEFORE_OPTIMIZER = 10

#: An optimiser has arrived if it ends within this log-likelihood of the maximum, or within so many
#: times a ``tol`` that the user gave.
_ARRIVED = 1e-3
_ARRIVED_PER_TOL = 100

#: Without a ``tol``, the last run goes on to nearly all the digits: EM until the estimates have so
#: little way left to go, and an optimiser until the log-likelihood changes by less.
_FULL_EM_PRECISION = 1e-10
_FULL_TOL = 1e-20

#: How far inside the box a second run starts, and the last climb.
_BESIDE_MARGIN = 1e-3
_LAST_MARGIN = 1e-9


def read_start(problem: Problem, start_params: object) -> Array:
    """The user's start, as a theta inside the box."""
    mixture = problem.mixture
    params = problem.read_params(start_params, "start_params")
    is_open = np.isnan(params) & mixture.is_probability
    if is_open.any() and np.isfinite(problem.loglike(params)):  # its value makes no difference
        params = np.where(is_open, 0.5, params)
    theta = mixture.to_theta(params)
    is_inside = (theta >= mixture.lower - _START_SLACK) & (theta <= mixture.upper + _START_SLACK)
    is_valid = is_inside & np.isfinite(theta)
    if not is_valid.all():
        raise DataError(
            f"start_params is out of range for {listing(np.array(mixture.names)[~is_valid])}. Give "
            "probabilities between 0 and 1, covariances within their bounds, and cut-offs whose "
            "sensitivities fall and specificities rise."
        )
    return mixture.interior(theta, NEAR_MARGIN)


def _is_maximum(likelihood: Likelihood, found: Solution) -> bool:
    """Whether the best solution converged, and not to a saddle or a plateau."""
    best = found.take(0)
    mixture = likelihood.mixture
    is_inert = best.inert & ~mixture.is_coefficient & ~mixture.is_idle(best.theta)
    if not best.converged or is_inert.any():
        return False
    endless = endless_directions(mixture, best.theta)  # which a climb has already tried to leave
    information = endless.T @ endless - likelihood.at(best.theta).hessian
    free = ~mixture.on_boundary(best.theta)
    return bool((np.linalg.eigvalsh(information[np.ix_(free, free)]) > _LEAST_CURVATURE).all())


def _search(likelihood: Likelihood, options: Options, tol: float, maxiter: int) -> Solution:
    count = options.n_starts or default_start_count(likelihood.mixture)
    return search(likelihood, count, tol=tol, maxiter=maxiter)


def by_newton(problem: Problem, options: Options) -> Solution:
    """The maxima, best first: from one start if there is one, unless that leads nowhere."""
    likelihood = problem.likelihood
    tol = options.tol or DEFAULT_TOL
    maxiter = DEFAULT_MAXITER if options.maxiter is None else options.maxiter
    if options.start_params is None:
        start = closed_form(problem)
    else:
        start = read_start(problem, options.start_params)
    if start is not None:
        found = climb(likelihood, start[None], tol=tol, maxiter=maxiter)
        was_cut_short = maxiter <= found.iterations[0] < DEFAULT_MAXITER
        if was_cut_short or _is_maximum(likelihood, found):
            return found
    return _search(likelihood, options, tol, maxiter)


def _maxiter(options: Options) -> int:
    if options.maxiter is not None:
        return options.maxiter
    return _NEWTON_ITERATIONS if options.method == "newton" else _MANY_ITERATIONS


def _run(likelihood: Likelihood, start: Array, options: Options, rng: np.random.Generator) -> Path:
    """One run of EM or an optimiser, with the diseased class labelled as such."""
    maxiter = _maxiter(options)
    if options.method in OPTIMIZERS:
        path = run_optimizer(likelihood, start, options.method, options.tol or DEFAULT_TOL, maxiter)
    elif options.method == "em":
        path = run_em(likelihood, start, tol=options.tol or DEFAULT_TOL, maxiter=maxiter)
    else:
        monte_carlo = MonteCarlo(likelihood, options.n_draws or _MCEM_DRAWS, rng)
        tol = options.tol or _MCEM_TOL
        path = run_em(likelihood, start, tol=tol, maxiter=maxiter, monte_carlo=monte_carlo)
    if labels.is_swapped(likelihood.mixture, path.theta[-1:]).item():
        return path._replace(theta=labels.mirror(likelihood.mixture, path.theta))
    return path


def _first_start(problem: Problem, options: Options, beside_best: Array) -> Array:
    likelihood = problem.likelihood
    if options.start_params is not None:
        return read_start(problem, options.start_params)
    if likelihood.mixture.has_dependence:  # from afar this takes minutes, and finds a lower mode
        return beside_best
    steps = _STEPS_BEFORE_OPTIMIZER if options.method in OPTIMIZERS else 0
    return rough_steps(likelihood, starting_values(likelihood.mixture, 1), None, steps)[0]


def by_iteration(
    problem: Problem, options: Options, rng: np.random.Generator
) -> tuple[Path, Solution]:
    """Run EM or an optimiser, and find the maxima, with the one that it was approaching first.

    These methods only tend to a boundary, so Newton's method finds which rates belong on it. If
    they head for a saddle or a lower mode, they are run again from beside the highest.
    """
    likelihood = problem.likelihood
    mixture = likelihood.mixture
    best = _search(likelihood, options, DEFAULT_TOL, DEFAULT_MAXITER)
    beside_best = mixture.interior(best.theta[0], _BESIDE_MARGIN)
    for start in (_first_start(problem, options, beside_best), beside_best):
        path = _run(likelihood, start, options, rng)
        approached = climb(likelihood, mixture.interior(path.theta[-1:], _LAST_MARGIN))
        is_highest = approached.value[0] >= best.value[0] - SAME_HEIGHT
        has_arrived = path.converged
        if options.method in OPTIMIZERS:  # their own verdicts are unreliable
            allowed = max(_ARRIVED, _ARRIVED_PER_TOL * (options.tol or 0))
            has_arrived = approached.value[0] - path.llf[-1] < allowed
        was_cut_short = not has_arrived and options.maxiter is not None
        if was_cut_short or (has_arrived and is_highest):
            break
        # The user's own start may lead to a lower maximum.
        if has_arrived and options.start_params is not None and _is_maximum(likelihood, approached):
            break
    converged = bool(has_arrived and approached.converged[0])
    return path._replace(converged=converged), best if is_highest else approached


def finish_on_boundary(path: Path, maximum: Maximum, options: Options) -> Path:
    """Put on its boundary whatever the run was tending to, and let the same method fit the rest."""
    if not path.converged or options.method == "mcem":
        return path
    likelihood = maximum.problem.likelihood
    start = maximum.onto_boundary(path.theta[-1])
    held = maximum.on_boundary | maximum.uninformed
    if options.method in OPTIMIZERS:
        tol = options.tol or _FULL_TOL
        rest = run_optimizer(likelihood, start, options.method, tol, _maxiter(options), held)
    else:
        rest = run_em(
            likelihood,
            start,
            tol=options.tol or DEFAULT_TOL,
            maxiter=_maxiter(options) - (len(path.llf) - 1),
            held=held,
            precision=np.inf if options.tol else _FULL_EM_PRECISION,
        )
    theta = np.vstack([path.theta, rest.theta[1:]])
    return path._replace(theta=theta, llf=np.append(path.llf, rest.llf[1:]))
