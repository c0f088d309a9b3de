"""Quantities at given covariates or assumed prevalences: the curves that `predict` draws."""

from collections.abc import Callable

import numpy as np
from scipy import special

from .._likelihood.classes import ClassLikelihoods
from .._likelihood.jet import Jet
from .._likelihood.layout import Layout
from .._likelihood.mixture import batches
from .._likelihood.rows import Rows, collapse
from .._measures import MEASURES
from .._types import DISEASED, HEALTHY, PREVALENCE, Array, Key
from .quantities import CELLS, LOGIT, Designs, Evaluate, Population, Quantities, accuracy, averaged


def _logit(layout: Layout, theta: Array, key: Key, design: Array, order: int) -> Jet:
    """The linear predictor at each member's own line of ``design``."""
    grad = np.zeros((len(design), layout.size if order else 0))
    if order:
        grad[:, layout.index[key]] = design
    return Jet.linear(
        np.einsum("...j,...j->...", theta[..., layout.index[key]], design), grad, order
    )


def _logit_scale(evaluate: Evaluate, size: int) -> Quantities:
    return Quantities.of(evaluate, size, lower=-np.inf, upper=np.inf, scale=LOGIT, unit=False)


def keys_needed(which: str, test: int, assumed: bool) -> list[Key]:
    """The probabilities that a prediction depends on."""
    rates = [(DISEASED, test), (HEALTHY, test)]
    own = {"prevalence": [PREVALENCE], "sensitivity": rates[:1], "specificity": rates[1:]}
    return own.get(which, rates if assumed else [PREVALENCE, *rates])


def _probability(
    layout: Layout, designs: Designs | None, assumed: Array | None, population: Population
) -> Callable[[Key, Array, Array, int], Jet]:
    """Any one probability at each member's own point."""

    def probability(key: Key, theta: Array, members: Array, order: int) -> Jet:
        if key == PREVALENCE and assumed is not None:
            return Jet.linear(assumed[members], np.zeros(layout.size), order)
        if designs is not None and key in designs:
            return _logit(layout, theta, key, designs[key][members], order).expit()
        return averaged(layout, theta, key, population, order)

    return probability


def _class_jets(layout: Layout, theta: Array, rows: Rows, order: int) -> list[Jet]:
    """P(results | class) for each line of ``rows``, up to a common factor.

    Second derivatives are left at 0, which costs a profile a few more steps and no accuracy.
    """
    points = theta.reshape(-1, layout.size)
    slots, derived = layout.expand(points, 1)
    jacobian = np.broadcast_to(
        layout.jacobian(derived, len(points)), (len(points), *layout.matrix.shape)
    )
    first = 0 if layout.rates[PREVALENCE].width else 2  # leave a constant prevalence out
    slots[:, :first] = 1.0
    classes = ClassLikelihoods(layout, rows.patterns, rows.designs)
    terms = classes(slots)
    point, pattern = np.arange(len(points)).reshape(theta.shape[:-1]), rows.inverse
    scaled = np.exp(terms.log - terms.log.max(1, keepdims=True))
    jets = []
    for cls in (DISEASED, HEALTHY):
        value, grad = scaled[point, cls, pattern], np.empty(0)
        if order:
            mine = np.flatnonzero(layout.slot_class == cls)
            mine = mine[mine >= first]
            slopes = (jacobian[..., mine] @ classes.gradients(terms)[:, mine])[point, :, pattern]
            grad = value[..., None] * slopes
        if terms.zero is not None:
            value = np.where(terms.zero[point, cls, pattern], 0, value)
        jets.append(Jet.linear(value, grad, order))
    return jets


def posterior(
    layout: Layout, results: Array, designs: Designs, assumed: Array | None, population: Population
) -> Quantities:
    """The probability of disease given each line of ``results``."""
    probability = _probability(layout, designs, assumed, population)

    def evaluate(theta: Array, members: Array, order: int) -> Jet:
        shared, parts = theta.shape[-2] == 1, []
        for part in batches(len(members), CELLS // theta.size if shared else 64):
            own, points = members[part], theta if shared else theta[part]
            own_designs = {key: design[own] for key, design in designs.items() if key != PREVALENCE}
            ill, well = _class_jets(layout, points, collapse(results[own], own_designs), order)
            p = probability(PREVALENCE, points, own, order)
            parts.append((np.arange(part.start, part.stop), p * ill / (p * ill + (1 - p) * well)))
        return Jet.assemble(len(members), parts)

    return Quantities.of(evaluate, len(results))


def curve(
    layout: Layout,
    which: str,
    test: int,
    designs: Designs | None,
    size: int,
    assumed: Array | None,
    population: Population,
) -> Quantities:
    """A prediction at each of ``size`` points.

    Without ``designs`` the rates are the population's. ``assumed`` replaces the prevalence.
    """
    probability = _probability(layout, designs, assumed, population)

    def measure(name: str) -> Evaluate:
        keys = (DISEASED, test), (HEALTHY, test), PREVALENCE
        return lambda *args: MEASURES[name].function(*(probability(key, *args) for key in keys))

    def single(key: Key) -> Quantities:
        if designs is not None and key in designs:
            design = designs[key]
            return _logit_scale(lambda t, m, order: _logit(layout, t, key, design[m], order), size)
        return Quantities.of(
            lambda *args: probability(key, *args), size, is_prevalence=key == PREVALENCE
        )

    if which not in ("ppv", "npv"):
        return single(keys_needed(which, test, False)[0])
    result = Quantities.of(measure(which), size)
    if assumed is not None:
        logits = special.logit(assumed)
        odds = _logit_scale(lambda t, m, order: Jet.linear(logits[m], 0 * t, order), size)
    else:
        odds = single(PREVALENCE)
    if odds.scale[:1].tolist() == [LOGIT] and not set(designs or ()) - {PREVALENCE}:
        ratio = accuracy(
            layout, [(test, "lr_positive" if which == "ppv" else "lr_negative")], population
        )
        result.parts = odds, ratio, which == "npv"
    return result
