"""Estimands at given covariates or assumed prevalences: the curves that `predict` draws."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from .._arrays import batches
from .._components.mixture import Mixture
from .._data.rows import Rows, collapse
from .._jet import FIRST, Jet
from .._types import DISEASED, HEALTHY, PREVALENCE, RATE_NAMES, STATUSES, Array, rate_name
from .averages import Population, average
from .estimands import FUNCTION_CELLS, Estimands, OddsForm
from .measures import MEASURES
from .overall import accuracy

#: With a point for each posterior, every point is evaluated on every pattern of its batch.
_OWN_POINTS_PER_BATCH = 64


@dataclass(frozen=True)
class Points:
    """Where curves are wanted.

    A probability with a formula but no design here is averaged over the ``population``.
    """

    mixture: Mixture
    size: int
    designs: Mapping[str, Array]  #: whitened, with a line for each point
    assumed: Array | None  #: a prevalence for each point, in place of the model's
    population: Population

    def logit(self, name: str, theta: Array, numbers: Array, order: int) -> Jet:
        own = self.mixture.where[name]
        design = self.designs[name][numbers]
        logit = self.mixture.regressions[name].logit(theta[..., own], design, order)
        return logit.among(own, self.mixture.size)

    def probability(self, name: str, theta: Array, numbers: Array, order: int) -> Jet:
        if name == PREVALENCE and self.assumed is not None:
            return Jet.constant(self.assumed[numbers], self.mixture.size, order)
        if name in self.designs:
            return self.logit(name, theta, numbers, order).expit()
        return average(self.mixture, theta, name, self.population, order)


def probabilities_needed(which: str, test: str, is_assumed: bool) -> list[str]:
    """Those that a curve of one test depends on."""
    rates = [rate_name(status, test) for status in STATUSES]
    if which == PREVALENCE:
        return [PREVALENCE]
    if which in RATE_NAMES:
        return [rates[RATE_NAMES.index(which)]]
    return rates if is_assumed else [PREVALENCE, *rates]


def _probability_curve(points: Points, name: str) -> Estimands:
    if name in points.designs:
        return Estimands.of_logits(partial(points.logit, name), points.size)
    function = partial(points.probability, name)
    return Estimands.of(function, points.size, is_prevalence=name == PREVALENCE)


def _prior_logits(points: Points) -> Estimands | None:
    """The logit of the prevalence at each point, unless it is one constant parameter."""
    if points.assumed is None:
        return _probability_curve(points, PREVALENCE) if PREVALENCE in points.designs else None
    logits = special.logit(points.assumed)

    def function(theta: Array, numbers: Array, order: int) -> Jet:
        return Jet.constant(logits[numbers], points.mixture.size, order)

    return Estimands.of_logits(function, points.size)


def _predictive_value_curve(points: Points, which: str, test: str) -> Estimands:
    def function(theta: Array, numbers: Array, order: int) -> Jet:
        se = points.probability(rate_name(DISEASED, test), theta, numbers, order)
        sp = points.probability(rate_name(HEALTHY, test), theta, numbers, order)
        p = points.probability(PREVALENCE, theta, numbers, order)
        return MEASURES[which].function(se, sp, p)

    estimands = Estimands.of(function, points.size)
    prior = _prior_logits(points)
    accuracy_varies = any(name != PREVALENCE for name in points.designs)
    if prior is None or accuracy_varies:
        return estimands
    wanted = (points.mixture.tests.index(test), "lr_positive" if which == "ppv" else "lr_negative")
    ratio = accuracy(points.mixture, [wanted], points.population)
    return replace(estimands, odds_form=OddsForm(prior, ratio, is_of_health=which == "npv"))


def curve(points: Points, which: str, test: str) -> Estimands:
    """The prevalence, or a rate or a predictive value of one test, at each point."""
    if which in ("ppv", "npv"):
        return _predictive_value_curve(points, which, test)
    (name,) = probabilities_needed(which, test, is_assumed=False)
    return _probability_curve(points, name)


def _class_likelihoods(mixture: Mixture, theta: Array, rows: Rows, order: int) -> list[Jet]:
    """P(results | diseased) and P(results | healthy) of each subject, up to a common factor.

    Second derivatives are left at 0, which costs a profile a few more steps and no accuracy.
    """
    flat = theta.reshape(-1, mixture.size)
    point = np.arange(len(flat)).reshape(theta.shape[:-1])
    pattern = rows.inverse
    term = mixture.on(rows).response_term(flat, min(order, FIRST))
    log, impossible = term.likelihoods
    scaled = np.exp(log - log.max(axis=1, keepdims=True))
    jets = []
    for status in STATUSES:
        value = scaled[point, status, pattern]
        grad = np.empty(0)
        if order >= FIRST:
            slopes = term.slopes(status)[point, :, pattern]
            of_prevalence = np.zeros((*value.shape, len(mixture.prevalence.parameters)))
            grad = value[..., None] * mixture.join([of_prevalence, slopes])
        if impossible is not None:
            value = np.where(
                np.broadcast_to(impossible, log.shape)[point, status, pattern], 0, value
            )
        jets.append(Jet.linear(value, grad, order))
    return jets


def posterior(points: Points, results: Array) -> Estimands:
    """The probability of disease given each line of ``results``, by Bayes's rule."""
    rate_designs = {name: each for name, each in points.designs.items() if name != PREVALENCE}

    def bayes(theta: Array, numbers: Array, order: int) -> Jet:
        designs = {name: design[numbers] for name, design in rate_designs.items()}
        rows = collapse(results[numbers], designs)
        if_diseased, if_healthy = _class_likelihoods(points.mixture, theta, rows, order)
        p = points.probability(PREVALENCE, theta, numbers, order)
        diseased = p * if_diseased
        return diseased / (diseased + (1 - p) * if_healthy)

    def function(theta: Array, numbers: Array, order: int) -> Jet:
        is_shared = theta.shape[-2] == 1
        step = FUNCTION_CELLS // theta.size if is_shared else _OWN_POINTS_PER_BATCH
        parts = [
            (part, bayes(theta if is_shared else theta[part], numbers[part], order))
            for part in batches(len(numbers), step)
        ]
        return Jet.assemble(len(numbers), parts)

    return Estimands.of(function, len(results))
