"""The EM algorithm: exact, Monte Carlo, and in a rough form that prepares starts."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._likelihood.complete import CompleteData
from .._likelihood.likelihood import Likelihood
from .._types import Array, Mask
from .newton import maximize

#: Rough steps keep this far inside the box, since EM never leaves an exact 0 or 1.
_ROUGH_MARGIN = 1e-6

#: The most statuses in one binomial count.
_MAX_DRAWS = 2.0**60

#: Monte Carlo EM multiplies its draws by this when noise has overtaken progress.
_DRAW_GROWTH = 4

#: It keeps each rate this share of one simulated subject away from 0 and 1, and at least
#: _LEAST_MARGIN. One that chance put there could never leave.
_SHARE_OF_A_DRAW = 0.1
_LEAST_MARGIN = 1e-15

#: So many steps running must change the log-likelihood by less than the tolerance.
_CALM_STEPS = 3

#: A shorter step is rounding error.
_ROUNDING = 1e-13


class Path(NamedTuple):
    """The iterates of one run, the start included."""

    theta: Array  #: (n_steps + 1, n_params)
    llf: Array
    converged: bool
    n_draws: Array | None = None


def rough_steps(likelihood: Likelihood, theta: Array, weights: Array | None, steps: int) -> Array:
    """Cheap EM-like steps that bring a batch of starts within Newton's reach."""
    mixture = likelihood.mixture
    weights = likelihood.weights if weights is None else weights
    for _ in range(steps):
        expectation = likelihood.expectation(theta, weights)
        parts = [component.em_step(own, expectation) for component, own in mixture.each(theta)]
        theta = mixture.interior(mixture.join(parts), _ROUGH_MARGIN)
    return theta


def m_step(
    likelihood: Likelihood,
    theta: Array,
    posterior: Array,
    weights: Array | None = None,
    held: Mask | None = None,
    tol: float = 1e-9,
) -> Array:
    """Maximise the expected complete-data log-likelihood exactly, one component at a time.

    theta : (batch, n_params), where Newton's method starts if there is no closed form
    posterior : (batch, n_rows)
    held : (n_params,), the coordinates that stay as they are
    """
    mixture = likelihood.mixture
    weights = likelihood.weights if weights is None else weights
    held = np.zeros(mixture.size, dtype=bool) if held is None else held
    data = CompleteData(likelihood, posterior, weights)
    parts = []
    for component, own, is_held in mixture.each(theta, held):
        if component.has_exact_em_step:
            own = np.where(is_held, own, component.em_step(own, data.expectation))
        elif component.parameters:
            lower, upper = (np.where(is_held, own, bound) for bound in component.box)
            own = maximize(partial(data.part, component), own, lower, upper, tol=tol).theta
        parts.append(own)
    return mixture.join(parts)


def draw_posterior(
    likelihood: Likelihood, posterior: Array, n_draws: float, rng: np.random.Generator
) -> Array:
    """The diseased share of ``n_draws`` statuses per subject, from one binomial count per row."""
    trials = np.ceil(likelihood.rows.weights * n_draws).clip(1, _MAX_DRAWS).astype(np.int64)
    return rng.binomial(trials, posterior) / trials


class MonteCarlo:
    """A simulated E-step (Kang et al. 2013), whose number of draws grows as needed.

    An exact step never lowers the log-likelihood, so a fall shows that noise has overtaken
    progress. The stopping rule can thus only be met once the noise, too, is below the tolerance.
    """

    def __init__(self, likelihood: Likelihood, n_draws: float, rng: np.random.Generator) -> None:
        self._likelihood = likelihood
        self._rng = rng
        self.n_draws = [n_draws]  #: at the start, and in each step since

    def step(self, theta: Array, posterior: Array, last_gain: float) -> Array:
        n_draws = self.n_draws[-1]
        if last_gain < 0:
            n_draws = min(_DRAW_GROWTH * n_draws, _MAX_DRAWS)
        self.n_draws.append(n_draws)
        drawn = draw_posterior(self._likelihood, posterior, n_draws, self._rng)
        theta = m_step(self._likelihood, theta, drawn)
        simulated = n_draws * self._likelihood.rows.weights.sum()
        margin = max(_SHARE_OF_A_DRAW / simulated, _LEAST_MARGIN)
        return self._likelihood.mixture.interior(theta, margin)


def _e_step(likelihood: Likelihood, theta: Array) -> tuple[float, Array]:
    """The log-likelihood, and each row's posterior probability of disease."""
    loglik, posterior = likelihood.by_row(theta)
    if likelihood.mixture.validated:
        return likelihood.value(theta[0]), posterior
    return float(loglik[0] @ likelihood.rows.weights), posterior


def _way_left(first: Array, second: Array, third: Array) -> float:
    """How far EM has yet to go, from three iterates (Aitken).

    Its steps shrink by a constant ratio r, so those to come add up to r / (1 - r) times the last.
    """
    earlier = abs(second - first).max()
    last = abs(third - second).max()
    if last < _ROUNDING:
        return 0.0
    return last**2 / (earlier - last) if last < earlier else np.inf


def run_em(
    likelihood: Likelihood,
    start: Array,
    *,
    tol: float,
    maxiter: int,
    monte_carlo: MonteCarlo | None = None,
    held: Mask | None = None,
    precision: float = np.inf,
) -> Path:
    """Iterate until three steps running change the log-likelihood by less than ``tol``.

    The last of them must also leave theta less than ``precision`` to go.
    """
    theta = start[None]
    llf, posterior = _e_step(likelihood, theta)
    thetas = [start]
    llfs = [llf]
    gain = np.inf
    calm = 0
    converged = False
    while not converged and len(thetas) <= maxiter:
        if monte_carlo is None:
            theta = m_step(likelihood, theta, posterior, held=held)
        else:
            theta = monte_carlo.step(theta, posterior, gain)
        llf, posterior = _e_step(likelihood, theta)
        gain = llf - llfs[-1]
        calm = calm + 1 if abs(gain) < tol else 0
        thetas.append(theta[0])
        llfs.append(llf)
        converged = calm >= _CALM_STEPS and _way_left(*thetas[-3:]) <= precision
    n_draws = None if monte_carlo is None else np.array(monte_carlo.n_draws)
    return Path(np.array(thetas), np.array(llfs), converged, n_draws)
