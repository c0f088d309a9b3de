"""The likelihood of a joint table alone, for the intervals where Wald's is too short.

In each pair of results d subjects were verified as diseased, h as healthy, and u were not verified.
With m_1 and m_0 the pair's expected numbers of the diseased and the healthy,

    log-likelihood = sum over pairs of  d log m_1 + h log m_0 + u log(m_1 + m_0) - (m_1 + m_0)
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from ..._arrays import TINY
from ..._types import Array
from .joint_table import Differences

#: The solver's variables are the square roots of the expected counts, in which the log-likelihood
#: is nearly a round bowl. It has no slope at 0, so a search starts this far from there; the later
#: distances are tried if it fails.
_START_ROOTS = (0.3, 1.0, 0.05, 3.0, 10.0)
_LEAST_ROOT = 1e-7

_OPTIONS = {"ftol": 1e-9, "maxiter": 200}

#: A search has failed if it ends this far outside its constraint.
_SLACK = 1e-5

#: The prior count of each entry: Jeffreys's, which gives each rate a uniform prior.
_PRIOR_COUNT = 0.5


class TableLikelihood:
    """That of the data whose maximum is ``table``, with this share verified of each pair."""

    def __init__(self, table: Array, share_verified: Array) -> None:
        self._table = table
        self._share_verified = share_verified
        self._verified = table * share_verified
        self._unverified = table.sum(axis=0) * (1 - share_verified)

    def variances(self, gradients: Array) -> Array:
        """Those of functions with these gradients in the table: (n_functions, 2, N_PAIRS).

        In a pair of n subjects with the diseased share rho, of whom v were verified, slopes g and
        h give n (rho g + (1 - rho) h)^2 + n^2 (g - h)^2 rho (1 - rho) / v.
        """
        diseased, healthy = self._table
        totals = diseased + healthy + TINY
        of_totals = (gradients * self._table).sum(axis=1) ** 2 / totals
        contrasts = gradients[:, 0] - gradients[:, 1]
        of_shares = contrasts**2 * diseased * healthy / totals / self._share_verified
        return (of_totals + of_shares).sum(axis=1)

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Tables from the posterior under a Dirichlet prior: (count, 2, N_PAIRS)."""
        shape = (count, self._table.shape[1])
        totals = rng.gamma(self._table.sum(axis=0) + 2 * _PRIOR_COUNT, size=shape)
        diseased, healthy = self._verified + _PRIOR_COUNT
        rho = rng.beta(diseased, healthy, size=shape)
        return np.stack([totals * rho, totals * (1 - rho)], axis=1)

    def _expected(self, roots: Array) -> Array:
        return roots.reshape(self._table.shape) ** 2

    def _deviance(self, roots: Array) -> float:
        """Twice the fall of the log-likelihood from its maximum."""
        expected = self._expected(roots)
        totals = expected.sum(axis=0)
        of_verified = special.kl_div(self._verified, expected * self._share_verified)
        of_unverified = special.kl_div(self._unverified, totals * (1 - self._share_verified))
        return float(2 * (of_verified.sum() + of_unverified.sum()))

    def _deviance_gradient(self, roots: Array) -> Array:
        expected = self._expected(roots)
        score = self._verified / expected + self._unverified / expected.sum(axis=0) - 1
        return -4 * roots * score.ravel()

    def _of_roots(self, difference: Differences) -> tuple[Callable, Callable]:
        """One difference and its gradient, in units in which a standard error is about 1."""
        scale = self._scale

        def value(roots: Array) -> float:
            return float(scale * difference.values(self._expected(roots))[0])

        def gradient(roots: Array) -> Array:
            return 2 * scale * roots * difference.gradients(self._expected(roots)).ravel()

        return value, gradient

    @property
    def _scale(self) -> float:
        return float(np.sqrt(self._table.sum()))

    def _minimise(self, function: Callable, gradient: Callable, constraint: dict) -> float:
        """The least value found under the constraint, or NaN if no search could meet it."""
        least = np.nan
        for start_root in _START_ROOTS:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Values in x were outside bounds")
                found = optimize.minimize(
                    function,
                    np.maximum(np.sqrt(self._table).ravel(), start_root),
                    jac=gradient,
                    method="SLSQP",
                    bounds=optimize.Bounds(_LEAST_ROOT, np.inf),
                    constraints=constraint,
                    options=_OPTIONS,
                )
            if constraint["fun"](found.x) > -_SLACK:
                least = np.fmin(least, found.fun)
                if found.success:
                    break
        return float(least)

    def limit(self, difference: Differences, side: int, deviance: float) -> float:
        """The least (``side`` -1) or greatest (1) difference of the tables within ``deviance``.

        If the search fails, it is the end of the range.
        """
        value, gradient = self._of_roots(difference)
        is_within = {
            "type": "ineq",
            "fun": lambda roots: deviance - self._deviance(roots),
            "jac": lambda roots: -self._deviance_gradient(roots),
        }
        least = self._minimise(
            lambda roots: -side * value(roots), lambda roots: -side * gradient(roots), is_within
        )
        return float(side if np.isnan(least) else -side * least / self._scale)

    def deviance_at_zero(self, difference: Differences) -> float:
        """The likelihood-ratio statistic of no difference."""
        value, gradient = self._of_roots(difference)
        sign = np.sign(difference.values(self._table)[0])
        has_crossed = {
            "type": "ineq",
            "fun": lambda roots: -sign * value(roots),
            "jac": lambda roots: -sign * gradient(roots),
        }
        return self._minimise(self._deviance, self._deviance_gradient, has_crossed)
