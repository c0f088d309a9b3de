"""statsmodels' optimisers, run on a scale without bounds."""

import warnings

import numpy as np
from scipy import special
from statsmodels.base.model import LikelihoodModel

from .._arrays import TINY
from .._jet import FIRST, VALUE
from .._likelihood.likelihood import Likelihood
from .._types import Array
from .em import Path

OPTIMIZERS = ("newton", "bfgs", "lbfgs", "nm", "powell", "cg", "ncg", "basinhopping", "minimize")

#: On the logit scale a start on its bound would be infinite, and one near it has no slope.
_START_MARGIN = 1e-3

#: Few hops, since the start is good; and the same ones on every call.
_OPTIONS = {"basinhopping": {"seed": 0, "niter": 5}}


class _Unbounded(LikelihoodModel):
    """The likelihood in x, where each bounded coordinate is theta = lower + width * expit(x)."""

    def __init__(self, likelihood: Likelihood) -> None:
        super().__init__(likelihood.rows.weights)  # statsmodels scales by its length, no more
        self._likelihood = likelihood
        mixture = likelihood.mixture
        self._is_bounded = np.isfinite(mixture.lower)
        self._lower = np.where(self._is_bounded, mixture.lower, 0)
        self._width = np.where(self._is_bounded, mixture.upper, 1) - self._lower

    def to_theta(self, x: Array) -> Array:
        return np.where(self._is_bounded, self._lower + self._width * special.expit(x), x)

    def from_theta(self, theta: Array) -> Array:
        place = (theta - self._lower) / np.maximum(self._width, TINY)
        place = place.clip(_START_MARGIN, 1 - _START_MARGIN)
        return np.where(self._is_bounded, special.logit(place), theta)

    def _derivatives(self, x: Array) -> tuple[Array, Array]:
        """The first and the second of theta in x."""
        first = self._width * special.expit(x) * special.expit(-x)
        second = first * (1 - 2 * special.expit(x))
        return np.where(self._is_bounded, first, 1), np.where(self._is_bounded, second, 0)

    def loglike(self, params: Array) -> float:
        return self._likelihood.value(self.to_theta(params))

    def score(self, params: Array) -> Array:
        first, _ = self._derivatives(params)
        return self._likelihood.at(self.to_theta(params), FIRST).score * first

    def hessian(self, params: Array) -> Array:
        at = self._likelihood.at(self.to_theta(params))
        first, second = self._derivatives(params)
        return at.hessian * np.outer(first, first) + np.diag(at.score * second)


def _optimize(model: _Unbounded, start: Array, method: str, maxiter: int) -> tuple[Array, bool]:
    """Where the optimiser ends, and whether it claims convergence. If it breaks down, the start."""
    options = _OPTIONS.get(method, {})
    try:
        result = model.fit(
            model.from_theta(start), method, maxiter, disp=False, skip_hessian=True, **options
        )
    except (np.linalg.LinAlgError, ValueError):
        return start, False
    end = model.to_theta(result.params)
    if not np.isfinite(end).all():
        return start, False
    return end, bool(result.mle_retvals.get("converged", True))


def run_optimizer(likelihood: Likelihood, start: Array, method: str, maxiter: int) -> Path:
    start = likelihood.mixture.interior(start, _START_MARGIN)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the outcome is judged, and reported, by the caller
        end, converged = _optimize(_Unbounded(likelihood), start, method, maxiter)
    ends = np.array([start, end])
    return Path(ends, likelihood.evaluate(ends, order=VALUE).value, converged)
