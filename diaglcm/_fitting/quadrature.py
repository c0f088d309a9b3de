"""The posterior of a prevalence from one count, by deterministic quadrature.

Given the accuracy, the posterior of logit(prevalence) has one mode. It is integrated by the
trapezoid rule after a sinh map centred and scaled there, so that the nodes follow the posterior
however rare the disease or large the sample. Rates that are not known have beta priors, restricted
to Se + Sp > 1, and are integrated over Sobol' points from betas fitted to their posteriors.
A Beta(a, b) prior enters as a - 1 more correct results of a validation study, and b - 1 more wrong.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from .._arrays import TINY
from .._components.mixture import Mixture
from .._components.response import Rate
from .._data.distributions import UNIFORM, Beta
from .._types import PREVALENCE, Array
from ..exceptions import DataError

#: The steps of two bisections from 0. The first finds the mode, among logits within +-80, to 2e-8.
#: The second finds the log of a distance from the mode, within +-20, to 4%.
_MODE_STEPS = 40 * 0.5 ** np.arange(32)
_LOG_DISTANCE_STEPS = 10 * 0.5 ** np.arange(9)

#: A normal log density falls by this much in one standard deviation.
_DROP_AT_ONE_SD = 0.5

#: The nodes end where the log density has fallen by this much, to 1e-11 of its peak.
_DROP_AT_END = 25.0

#: With known accuracy all the nodes go to the prevalence, so that its quantiles are sharp.
_NODES_IF_KNOWN = 8192

#: A rate is kept this far from 0 and 1, so that its logarithms are finite.
_EDGE = 1e-15

#: Data in conflict with a validation study pull its rate far away, which takes many rounds.
_MAX_ROUNDS = 40

#: A proposal has this multiple of the posterior's variance, so that it covers the tails.
_INFLATION = 1.5

#: Effective numbers of points: too few to tell a posterior's spread, and enough to stop adapting.
_TOO_FEW_POINTS = 10
_ENOUGH_POINTS = 100

#: Floors on a proposal's a + b, and on each of a and b. Less would pile its mass on 0 and 1,
#: which is wanted only where the prior does so itself.
_MIN_CONCENTRATION = 1.0
_MIN_SHAPE = 0.7

#: The column of the Sobol' points that shifts the prevalence's nodes. A rate takes its status's.
_SHIFT_COLUMN = 2


class _Grid(NamedTuple):
    log2_points: int  #: of accuracies
    n_nodes: int  #: of prevalences for each accuracy


#: A coarse grid to fit the proposals on, and a fine one for the answer.
_PILOT_GRID = _Grid(9, 16)
_FINAL_GRID = _Grid(12, 48)


class _Survey(NamedTuple):
    positive: float
    negative: float
    prior: tuple[float, float]  #: the parameters of the prevalence's beta distribution


@dataclass(frozen=True)
class _GivenAccuracy:
    """The posterior of t = logit(p), for each of several accuracies.

    With a Beta(a, b) prior, and the apparent prevalence A = p Se + (1 - p) (1 - Sp), its density is
    proportional to

        p^a (1 - p)^b A^positive (1 - A)^negative.

    se, sp : (n_points,), which is also the last axis of every ``logit``
    """

    survey: _Survey
    se: Array
    sp: Array

    def chances_of_results(self, logit: Array) -> tuple[Array, Array]:
        """A and 1 - A. Neither comes from a subtraction, so both keep their digits near 0."""
        diseased = special.expit(logit)
        healthy = special.expit(-logit)
        p_positive = diseased * self.se + healthy * (1 - self.sp)
        p_negative = diseased * (1 - self.se) + healthy * self.sp
        return p_positive + TINY, p_negative + TINY

    def log_density(self, logit: Array) -> Array:
        positive, negative, (a, b) = self.survey
        p_positive, p_negative = self.chances_of_results(logit)
        log_prior = a * special.log_expit(logit) + b * special.log_expit(-logit)
        return log_prior + positive * np.log(p_positive) + negative * np.log(p_negative)

    def slope(self, logit: Array) -> Array:
        """The derivative of `log_density`, in which dA / dt = p (1 - p) (Se + Sp - 1)."""
        positive, negative, (a, b) = self.survey
        diseased = special.expit(logit)
        healthy = special.expit(-logit)
        p_positive, p_negative = self.chances_of_results(logit)
        prior_slope = a * healthy - b * diseased
        apparent_slope = diseased * healthy * (self.se + self.sp - 1)
        return prior_slope + apparent_slope * (positive / p_positive - negative / p_negative)

    def mode(self) -> Array:
        mode = np.zeros_like(self.se)
        for step in _MODE_STEPS:
            mode += step * np.sign(self.slope(mode))
        return mode

    def reach(self, mode: Array, drop: float) -> Array:
        """How far below and above the mode the log density is ``drop`` lower: (2, n_points)."""
        level = self.log_density(mode) - drop
        sides = np.array([[-1.0], [1.0]])
        log_distance = np.zeros((2, len(mode)))
        for step in _LOG_DISTANCE_STEPS:
            is_beyond = self.log_density(mode + sides * np.exp(log_distance)) < level
            log_distance += np.where(is_beyond, -step, step)
        return np.exp(log_distance)

    def nodes(self, n_nodes: int, shift: Array | float) -> tuple[Array, Array]:
        """Prevalences and their log weights, both (n_nodes, n_points).

        The nodes are t = mode + scale sinh(u), for evenly spaced u. Each weighs the density times
        dt = scale cosh(u) du. ``shift``, from 0 to 1, says where in its cell of u each node lies.
        """
        mode = self.mode()
        scale = self.reach(mode, _DROP_AT_ONE_SD).min(axis=0)
        below, above = np.arcsinh(self.reach(mode, _DROP_AT_END) / scale)
        du = (below + above) / n_nodes
        cells = np.arange(n_nodes)[:, None]
        u = du * (cells + shift) - below
        logit = mode + scale * np.sinh(u)
        log_weights = self.log_density(logit) + np.log(scale * np.cosh(u) * du)
        return special.expit(logit), log_weights


class _Proposal(NamedTuple):
    """The Beta(a, b) from which a rate's points come, and what is known of it beforehand."""

    a: float
    b: float
    correct: float
    wrong: float

    @classmethod
    def before_survey(cls, rate: Rate, prior: Beta) -> "_Proposal":
        """The rate's posterior from its prior and any validation study alone."""
        correct, total = rate.stated.validation_counts or (0, 0)
        a = prior.a + correct
        b = prior.b + total - correct
        return cls(a, b, a - 1, b - 1)

    def points(self, uniform: Array) -> tuple[Array, Array]:
        """Rates r, and their log importance weights up to a constant.

        The rates are quantiles at the levels u^2 (3 - 2 u). These thicken in the tails, where the
        proposal may be thinner than the posterior, and have the slope 6 u (1 - u). So a weight is

            r^correct (1 - r)^wrong / (r^(a - 1) (1 - r)^(b - 1)) * u (1 - u).
        """
        levels = uniform**2 * (3 - 2 * uniform)
        rates = special.betaincinv(self.a, self.b, levels).clip(_EDGE, 1 - _EDGE)
        from_correct = (self.correct + 1 - self.a) * np.log(rates)
        from_wrong = (self.wrong + 1 - self.b) * np.log1p(-rates)
        return rates, from_correct + from_wrong + np.log(uniform * (1 - uniform))

    @property
    def variance(self) -> float:
        concentration = self.a + self.b
        return self.a * self.b / concentration**2 / (concentration + 1)

    def refitted(self, rates: Array, weights: Array) -> "_Proposal":
        """The beta with the mean of the weighted points, and a little more than their variance."""
        mean = weights @ rates
        variance = _INFLATION * weights @ (rates - mean) ** 2
        if _effective_size(weights) < _TOO_FEW_POINTS:  # then move, but do not narrow
            variance = max(variance, self.variance)
        concentration = max(mean * (1 - mean) / variance - 1, _MIN_CONCENTRATION)
        a = max(concentration * mean, min(_MIN_SHAPE, self.correct + 1))
        b = max(concentration * (1 - mean), min(_MIN_SHAPE, self.wrong + 1))
        return self._replace(a=a, b=b)


def _effective_size(weights: Array) -> float:
    """Kish's, of weights that add up to 1."""
    return float(1 / (weights**2).sum())


class _JointNodes(NamedTuple):
    prevalences: Array  #: (n_nodes, n_points)
    rates: Array  #: the sensitivities and the specificities: (2, n_points)
    weights: Array  #: (n_nodes, n_points), adding up to 1


def _joint_nodes(
    survey: _Survey, accuracy: Array, proposals: dict[int, _Proposal], grid: _Grid
) -> _JointNodes:
    """The rate of a status with a proposal is integrated over. The other stays at ``accuracy``."""
    corners = qmc.Sobol(3, scramble=False).random_base2(grid.log2_points)
    n_points = len(corners)
    uniform = corners + 0.5 / n_points  # the middle of each cell, and so never 0

    rates = np.outer(accuracy, np.ones(n_points))
    log_importance = np.zeros(n_points)
    for status, proposal in proposals.items():
        rates[status], own_log_importance = proposal.points(uniform[:, status])
        log_importance += own_log_importance
    se, sp = rates
    if (se + sp <= 1).all():
        raise DataError(
            "The priors put next to no mass on a test that is better than chance. Check the order "
            "of each Beta's a and b, and which result is coded as positive."
        )
    log_importance[se + sp <= 1] = -np.inf

    posterior = _GivenAccuracy(survey, se, sp)
    prevalences, log_weights = posterior.nodes(grid.n_nodes, uniform[:, _SHIFT_COLUMN])
    return _JointNodes(prevalences, rates, special.softmax(log_weights + log_importance))


def _fit_proposals(
    survey: _Survey, accuracy: Array, first: Mapping[int, _Proposal]
) -> dict[int, _Proposal]:
    """By status, a proposal that is close to the posterior of each rate that is not known."""
    proposals = dict(first)
    for _ in range(_MAX_ROUNDS):
        pilot = _joint_nodes(survey, accuracy, proposals, _PILOT_GRID)
        weights = pilot.weights.sum(axis=0)
        for status, proposal in proposals.items():
            proposals[status] = proposal.refitted(pilot.rates[status], weights)
        if _effective_size(weights) > _ENOUGH_POINTS:
            break
    return proposals


def posterior_nodes(
    mixture: Mixture, positive: float, tested: float, priors: Mapping[str, Beta]
) -> tuple[Array, Array]:
    """Values of theta, (n_values, n_params), and their weights, which add up to 1.

    mixture : of one test, without covariates
    priors : by parameter. The rest are uniform.
    """
    of_prevalence = priors.get(PREVALENCE, UNIFORM)
    survey = _Survey(positive, tested - positive, (of_prevalence.a, of_prevalence.b))
    rates = mixture.rates.values()
    accuracy = np.array([rate.stated.known or np.nan for rate in rates])
    proposals = {
        rate.status: _Proposal.before_survey(rate, priors.get(rate.name, UNIFORM))
        for rate in rates
        if rate.stated.known is None
    }
    if not proposals:
        se, sp = accuracy
        posterior = _GivenAccuracy(survey, np.array([se]), np.array([sp]))
        prevalences, log_weights = posterior.nodes(_NODES_IF_KNOWN, shift=0.5)
        return prevalences, special.softmax(log_weights.ravel())

    proposals = _fit_proposals(survey, accuracy, proposals)
    nodes = _joint_nodes(survey, accuracy, proposals, _FINAL_GRID)
    free_rates = [nodes.rates[status] for status in proposals]
    columns = np.broadcast_arrays(nodes.prevalences, *free_rates)
    thetas = np.column_stack([column.ravel() for column in columns])
    return thetas, nodes.weights.ravel()
