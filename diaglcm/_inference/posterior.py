"""The posterior of a prevalence from one count, by deterministic quadrature.

Given the accuracy, the posterior of logit(prevalence) has one mode. It is integrated by the
trapezoid rule after a sinh map centred and scaled there, so that the nodes follow the posterior
however rare the disease or large the sample. Validated rates have uniform priors, restricted to
Se + Sp > 1, and are integrated over Sobol' points from beta densities fitted to their posteriors.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

from .._inputs.coding import is_number
from .._likelihood.layout import Layout
from .._types import DISEASED, HEALTHY, Array
from ..exceptions import DataError
from .binomial import stated_accuracy
from .estimates import Estimates, Inference
from .quantities import Quantities

_PRIORS = {"uniform": (1.0, 1.0), "jeffreys": (0.5, 0.5)}


def read_prior(prior: Any) -> tuple[float, float]:
    if isinstance(prior, str) and prior in _PRIORS:
        return _PRIORS[prior]
    if np.shape(prior) != (2,) or not all(is_number(v) and 0 < v < np.inf for v in prior):
        raise DataError(
            f"prior is {prior!r}. Give 'uniform', 'jeffreys', or the two positive parameters of "
            "a beta distribution."
        )
    return float(prior[0]), float(prior[1])


def _given_accuracy(
    x: float, n: float, prior: tuple[float, float], se: Array, sp: Array, shift: Array, count: int
) -> tuple[Array, Array]:
    """``count`` prevalences for each accuracy, and their log weights."""
    a, b = prior

    def rates(logit: Array) -> tuple[Array, Array, Array, Array]:
        p, q = special.expit(logit), special.expit(-logit)
        return p, q, p * se + q * (1 - sp) + 1e-300, p * (1 - se) + q * sp + 1e-300

    def log_density(logit: Array) -> Array:
        _, _, positive, negative = rates(logit)
        prior_part = a * special.log_expit(logit) + b * special.log_expit(-logit)
        return prior_part + x * np.log(positive) + (n - x) * np.log(negative)

    mode = np.zeros_like(se)
    for step in 40 * 0.5 ** np.arange(32):
        p, q, positive, negative = rates(mode)
        slope = a * q - b * p + p * q * (se + sp - 1) * (x / positive - (n - x) / negative)
        mode += step * np.sign(slope)
    peak = log_density(mode)

    def reach(side: float, drop: float) -> Array:
        """How far from the mode the log density has fallen by ``drop``."""
        log_distance = np.zeros_like(se)
        for step in 10 * 0.5 ** np.arange(9):
            beyond = log_density(mode + side * np.exp(log_distance)) < peak - drop
            log_distance += np.where(beyond, -step, step)
        return np.exp(log_distance)

    scale = np.minimum(reach(-1, 0.5), reach(1, 0.5))
    first, last = (side * np.arcsinh(reach(side, 25) / scale) for side in (-1.0, 1.0))
    width = (last - first) / count
    u = first + width * (np.arange(count)[:, None] + shift)
    logit = mode + scale * np.sinh(u)
    return special.expit(logit), log_density(logit) + np.log(scale * np.cosh(u) * width)


def posterior_nodes(
    layout: Layout, x: float, n: float, prior: tuple[float, float]
) -> tuple[Array, Array]:
    """Values of theta, and weights that add up to 1."""
    if not layout.validated:
        se, sp = np.array(stated_accuracy(layout))[:, None]
        p, log_weights = _given_accuracy(x, n, prior, se, sp, np.array([0.5]), 8192)
        return p, special.softmax(log_weights.ravel())
    studies = {cls: layout.rates[cls, test].counts or (0, 0) for cls, test in layout.validated}
    shapes = {cls: np.array([c + 1, m - c + 1]) for cls, (c, m) in studies.items()}

    def integrate(power: int, count: int) -> tuple[Array, Array, Array]:
        points = qmc.Sobol(3, scramble=False).random_base2(power) + 0.5**power / 2
        rates = np.tile(np.array(stated_accuracy(layout))[:, None], len(points))
        log_ratio = np.zeros(len(points))
        for cls, (a, b) in shapes.items():
            # Nodes thicken in the tails, where a fitted beta may be thinner than the posterior.
            u = points[:, cls]
            rates[cls] = special.betaincinv(a, b, u**2 * (3 - 2 * u)).clip(1e-15, 1 - 1e-15)
            c, m = studies[cls]
            log_ratio += (c + 1 - a) * np.log(rates[cls]) + (m - c + 1 - b) * np.log1p(-rates[cls])
            log_ratio += np.log(u * (1 - u))
        log_ratio[rates.sum(0) <= 1] = -np.inf
        p, log_weights = _given_accuracy(
            x, n, prior, rates[DISEASED], rates[HEALTHY], points[:, 2], count
        )
        return p, rates, special.softmax(log_weights + log_ratio)

    for _ in range(40):  # data in conflict with a validation study pull its rate far away
        _, rates, weights = integrate(9, 16)
        weights = weights.sum(0)
        effective = 1 / (weights**2).sum()
        for cls, (a, b) in shapes.items():
            mean = weights @ rates[cls]
            variance = 1.5 * weights @ (rates[cls] - mean) ** 2
            if effective < 10:  # too few nodes carry weight to tell the spread: only move
                variance = max(variance, a * b / (a + b) ** 2 / (a + b + 1))
            total = max(mean * (1 - mean) / variance - 1, 1.0)
            shapes[cls] = np.maximum(total * np.array([mean, 1 - mean]), 0.7)
        if effective > 100:
            break
    p, rates, weights = integrate(12, 48)
    columns = [p, *(np.broadcast_to(rates[cls], p.shape) for cls in shapes)]
    return np.stack(columns, axis=-1).reshape(-1, len(columns)), weights.ravel()


class Posterior(Inference):
    """Posterior means, standard deviations and equal-tailed credible intervals."""

    batch_size = 16

    @cached_property
    def nodes(self) -> tuple[Array, Array]:
        assert self.fit.prior is not None
        problem = self.problem
        thetas, weights = posterior_nodes(
            self.layout, problem.tally.positive, problem.tally.nobs, self.fit.prior
        )
        keep = weights > 1e-16
        return thetas[keep].clip(1e-300, 1 - 1e-16), weights[keep]

    def methods(self, quantities: Quantities) -> tuple[str, ...]:
        return ()

    def _values(self, quantities: Quantities, members: Array) -> Array:
        return quantities.shown(quantities.values(self.nodes[0], members), members)

    def point(self, quantities: Quantities, members: Array) -> Array:
        return self.nodes[1] @ self._values(quantities, members)

    def intervals(
        self, quantities: Quantities, members: Array, alpha: float, method: str
    ) -> Estimates:
        values, weights = self._values(quantities, members), self.nodes[1]
        table = Estimates.blank(len(members))
        table.estimate[:], table.method[:] = weights @ values, "credible"
        with np.errstate(invalid="ignore"):  # a ratio may be infinite
            table.se[:] = np.sqrt(weights @ (values - table.estimate) ** 2)
        for j, column in enumerate(values.T):
            distinct, codes = np.unique(column, return_inverse=True)
            mass = np.bincount(codes, weights)
            levels = [alpha / 2, 1 - alpha / 2]
            table.lower[j], table.upper[j] = np.interp(levels, np.cumsum(mass) - mass / 2, distinct)
        return table
