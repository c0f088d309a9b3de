"""statsmodels' optimisers, run on a scale without bounds."""

import warnings
from typing import Any

import numpy as np
from scipy import special
from statsmodels.base.model import LikelihoodModel

from .._arrays import TINY
from .._jet import FIRST
from .._likelihood.likelihood import Likelihood
from .._types import Array, Mask
from .em import Path

OPTIMIZERS = ("newton", "bfgs", "lbfgs", "nm", "powell", "cg", "ncg", "basinhopping", "minimize")

#: On the logit scale a start on its bound would be infinite, and one near it has no slope.
_MARGIN = 1e-6

#: How many values of the log-likelihood a method without derivatives may ask for in one run.
_MOST_VALUES = 50_000

#: The optimiser is started again, from where it ended, at most so often.
_MOST_RUNS = 6

#: About the least information that one subject gives of an unbounded coordinate.
_LEAST_INFORMATION = 1e-3

_EPSILON = np.finfo(float).eps


def _options(method: str, tol: float, likelihood: Likelihood) -> dict[str, Any]:
    """Each optimiser's own way to say that a change of ``tol`` in the log-likelihood is none.

    statsmodels divides the log-likelihood by the number of rows. At a distance x from the maximum,
    where the information is I, the slope is I x and the gain is I x^2 / 2.
    """
    information = _LEAST_INFORMATION * likelihood.rows.weights.sum()
    distance = np.sqrt(2 * tol / information)
    slope = information * distance / len(likelihood.rows)
    change = max(tol / len(likelihood.rows), _EPSILON)
    simplex = {"xtol": max(distance, np.sqrt(_EPSILON)), "ftol": change, "maxfun": _MOST_VALUES}
    options: dict[str, dict[str, Any]] = {
        "newton": {"tol": distance},
        "bfgs": {"gtol": slope},
        "cg": {"gtol": slope},
        "lbfgs": {"pgtol": slope, "factr": 0},
        "ncg": {"avextol": distance},
        "nm": simplex,
        "powell": simplex,
        "minimize": {"gtol": slope},
        # Few hops, since the start is good; and the same ones on every call.
        "basinhopping": {
            "seed": 0,
            "niter": 5,
            "minimizer": {"method": "BFGS", "options": {"gtol": slope}},
        },
    }
    return options[method]


class _Unbounded(LikelihoodModel):
    """The likelihood in x, where each bounded coordinate is theta = lower + width * expit(x).

    x has only the coordinates that are not ``held``. Those stay as they are in ``start``.
    """

    def __init__(self, likelihood: Likelihood, start: Array, held: Mask) -> None:
        super().__init__(likelihood.rows.weights)  # statsmodels scales by its length, no more
        self._likelihood = likelihood
        self._start = start
        self._free = np.flatnonzero(~held)
        lower = likelihood.mixture.lower[self._free]
        upper = likelihood.mixture.upper[self._free]
        self._is_bounded = np.isfinite(lower)
        self._lower = np.where(self._is_bounded, lower, 0)
        self._width = np.where(self._is_bounded, upper, 1) - self._lower

    def to_theta(self, x: Array) -> Array:
        inside_box = self._lower + self._width * special.expit(x)
        theta = self._start.copy()
        theta[self._free] = np.where(self._is_bounded, inside_box, x)
        return theta

    def from_theta(self, theta: Array) -> Array:
        free = theta[self._free]
        place = (free - self._lower) / np.maximum(self._width, TINY)
        place = place.clip(_MARGIN, 1 - _MARGIN)
        return np.where(self._is_bounded, special.logit(place), free)

    def _derivatives(self, x: Array) -> tuple[Array, Array]:
        """The first and the second of theta in x."""
        first = self._width * special.expit(x) * special.expit(-x)
        second = first * (1 - 2 * special.expit(x))
        return np.where(self._is_bounded, first, 1), np.where(self._is_bounded, second, 0)

    def loglike(self, params: Array) -> float:
        return self._likelihood.value(self.to_theta(params))

    def score(self, params: Array) -> Array:
        first, _ = self._derivatives(params)
        return self._likelihood.at(self.to_theta(params), FIRST).score[self._free] * first

    def hessian(self, params: Array) -> Array:
        at = self._likelihood.at(self.to_theta(params))
        first, second = self._derivatives(params)
        hessian = at.hessian[np.ix_(self._free, self._free)]
        return hessian * np.outer(first, first) + np.diag(at.score[self._free] * second)


def _optimize(
    model: _Unbounded, start: Array, method: str, maxiter: int, options: dict[str, Any]
) -> Array:
    """Where the optimiser ends. If it breaks down, the start."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the outcome is judged, and reported, by the caller
        try:
            result = model.fit(
                model.from_theta(start), method, maxiter, disp=False, skip_hessian=True, **options
            )
        except (np.linalg.LinAlgError, ValueError):
            return start
    end = model.to_theta(result.params)
    return end if np.isfinite(end).all() else start


def run_optimizer(
    likelihood: Likelihood,
    start: Array,
    method: str,
    tol: float,
    maxiter: int,
    held: Mask | None = None,
) -> Path:
    """The start, and the end of each run. Only the caller can tell whether that is a maximum.

    With ``held``, this is the last approach. Some optimisers stall short of the top, so it is then
    repeated while it gains more than ``tol``.
    """
    n_runs = 1 if held is None else _MOST_RUNS
    held = np.zeros(len(start), dtype=bool) if held is None else held
    model = _Unbounded(likelihood, start, held)
    thetas = [start]
    llfs = [likelihood.value(start)]
    gain = 0 if held.all() else np.inf
    while gain > tol and len(thetas) <= n_runs:
        end = _optimize(model, thetas[-1], method, maxiter, _options(method, tol, likelihood))
        thetas.append(end)
        llfs.append(likelihood.value(end))
        gain = llfs[-1] - llfs[-2]
    return Path(np.array(thetas), np.array(llfs), converged=True)
