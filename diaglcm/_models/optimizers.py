"""statsmodels' optimisers, run on a scale without bounds."""

import warnings

import numpy as np
from scipy import special
from statsmodels.base.model import LikelihoodModel

from .._estimation.em import Path, interior
from .._likelihood.mixture import Likelihood
from .._types import Array

OPTIMIZERS = ("newton", "bfgs", "lbfgs", "nm", "powell", "cg", "ncg", "basinhopping", "minimize")


class _Unbounded(LikelihoodModel):
    """Each bounded coordinate is replaced by the logit of its place in its range."""

    def __init__(self, likelihood: Likelihood) -> None:
        super().__init__(likelihood.rows.weights)  # statsmodels scales by its length, no more
        self.likelihood, layout = likelihood, likelihood.layout
        self.bounded = np.isfinite(layout.lower)
        self.lower = np.where(self.bounded, layout.lower, 0)
        self.span = np.where(self.bounded, layout.upper, 1) - self.lower

    def to_theta(self, x: Array) -> Array:
        return np.where(self.bounded, self.lower + self.span * special.expit(x), x)

    def from_theta(self, theta: Array) -> Array:
        place = np.where(self.bounded, (theta - self.lower) / np.maximum(self.span, 1e-300), 0.5)
        return np.where(self.bounded, special.logit(place.clip(1e-9, 1 - 1e-9)), theta)

    def _slopes(self, x: Array) -> tuple[Array, Array]:
        first = self.span * special.expit(x) * special.expit(-x)
        return np.where(self.bounded, first, 1), self.bounded * first * (1 - 2 * special.expit(x))

    def loglike(self, params: Array) -> float:
        return float(self.likelihood.at(self.to_theta(params)).value)

    def score(self, params: Array) -> Array:
        return self.likelihood.at(self.to_theta(params)).grad * self._slopes(params)[0]

    def hessian(self, params: Array) -> Array:
        at, (first, second) = self.likelihood.at(self.to_theta(params)), self._slopes(params)
        return at.hess * np.outer(first, first) + np.diag(at.grad * second)


def run_optimizer(likelihood: Likelihood, start: Array, method: str, maxiter: int) -> Path:
    model = _Unbounded(likelihood)
    start = interior(likelihood.layout, start, 1e-3)
    options = {"seed": 0, "niter": 5} if method == "basinhopping" else {}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the outcome is judged, and reported, by the caller
        try:
            result = model.fit(
                model.from_theta(start), method, maxiter, disp=False, skip_hessian=True, **options
            )
            end, converged = (
                model.to_theta(result.params),
                result.mle_retvals.get("converged", True),
            )
        except (np.linalg.LinAlgError, ValueError):
            end, converged = start, False
    if not np.isfinite(end).all():
        end, converged = start, False
    return Path(np.array([start, end]), likelihood(np.array([start, end])).value, bool(converged))
