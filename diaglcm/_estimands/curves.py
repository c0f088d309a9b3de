"""Estimands at given covariates or assumed prevalences: the curves that `predict` draws."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._arrays import batches
from .._components.mixture import Mixture
from .._data.rows import Rows, collapse
from .._jet import FIRST, Jet
from .._types import DISEASED, HEALTHY, PREVALENCE, RATE_NAMES, STATUSES, Array, rate_name
from .averages import Averages
from .estimands import FUNCTION_CELLS, Estimands, Function, OddsForm, Query
from .measures import MEASURES
from .overall import accuracy
from .population import Population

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

    def logit(self, name: str) -> Function:
        curve, own = self.mixture.curve(name)

        def function(query: Query) -> Jet:
            design = self.designs[name][query.numbers]
            logit = curve.logit(query.theta[..., own], design, query.order)
            return logit.among(own, self.mixture.size)

        return function

    def given(self, values: Array) -> Function:
        return lambda query: Jet.constant(values[query.numbers], self.mixture.size, query.order)

    def probability(self, name: str) -> Function:
        if name == PREVALENCE and self.assumed is not None:
            return self.given(self.assumed)
        if name not in self.designs:
            return Averages(self.mixture, [name])
        logit = self.logit(name)
        return lambda query: logit(query).expit()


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
        return Estimands.of_logits(points.logit(name), points.size)
    function = points.probability(name)
    return Estimands.of(function, points.size, points.population, is_prevalence=name == PREVALENCE)


def _prior_logits(points: Points) -> Estimands | None:
    """The logit of the prevalence at each point, unless it is one constant parameter."""
    if points.assumed is not None:
        return Estimands.of_logits(points.given(special.logit(points.assumed)), points.size)
    return _probability_curve(points, PREVALENCE) if PREVALENCE in points.designs else None


def _predictive_value_curve(points: Points, which: str, test: str) -> Estimands:
    sensitivity = points.probability(rate_name(DISEASED, test))
    specificity = points.probability(rate_name(HEALTHY, test))
    prevalence = points.probability(PREVALENCE)

    def function(query: Query) -> Jet:
        return MEASURES[which].function(sensitivity(query), specificity(query), prevalence(query))

    estimands = Estimands.of(function, points.size, points.population)
    prior = _prior_logits(points)
    accuracy_varies = any(name != PREVALENCE for name in points.designs)
    if prior is None or accuracy_varies:
        return estimands
    wanted = (points.mixture.tests.index(test), "lr_positive" if which == "ppv" else "lr_negative")
    ratio = accuracy(points.mixture, [wanted], points.population)
    odds = OddsForm(
        prior, ratio, is_of_health=which == "npv", is_assumed=points.assumed is not None
    )
    return replace(estimands, odds_form=odds)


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
    prevalence = points.probability(PREVALENCE)

    def bayes(query: Query) -> Jet:
        designs = {name: design[query.numbers] for name, design in rate_designs.items()}
        rows = collapse(results[query.numbers], designs)
        if_diseased, if_healthy = _class_likelihoods(points.mixture, query.theta, rows, query.order)
        p = prevalence(query)
        diseased = p * if_diseased
        return diseased / (diseased + (1 - p) * if_healthy)

    def function(query: Query) -> Jet:
        is_shared = query.theta.shape[-2] == 1
        step = FUNCTION_CELLS // query.theta.size if is_shared else _OWN_POINTS_PER_BATCH
        parts = []
        for part in batches(len(query.numbers), step):
            theta = query.theta if is_shared else query.theta[part]
            parts.append((part, bayes(query._replace(theta=theta, numbers=query.numbers[part]))))
        return Jet.assemble(len(query.numbers), parts)

    return Estimands.of(function, len(results), points.population)
