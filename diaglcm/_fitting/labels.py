"""Which class is the diseased one. The mixtures here must know their rows."""

import numpy as np

from .._components.mixture import Mixture
from .._types import DISEASED, HEALTHY, Array, Mask

#: A sum of Youden indices this near 0 is a tie, and no reason to swap.
_TIE = 1e-12


def youden_indices(mixture: Mixture, theta: Array) -> Array:
    """Se + Sp - 1 at the mean covariates: (batch, n_scales).

    For a graded test it is 2 AUC - 1, which with two grades is the same. `_estimands.roc` gives
    the formula.
    """
    rates = mixture.typical_rates(theta)
    if not mixture.has_grades:
        return rates[:, DISEASED] + rates[:, HEALTHY] - 1
    lowest = [scale.cutoffs[0] for scale in mixture.scales]
    positives = np.array([rates[:, DISEASED], 1 - rates[:, HEALTHY]])
    below = np.roll(positives, 1, axis=2)
    below[..., lowest] = 1
    terms = positives[DISEASED] * below[HEALTHY] - below[DISEASED] * positives[HEALTHY]
    return np.add.reduceat(terms, lowest, axis=1)


def orientation(mixture: Mixture, theta: Array) -> Array:
    """The sum of the Youden indices, which is positive if the classes are the right way round.

    Tests with a known or validated rate settle the matter alone, if there are any.
    """
    youden = youden_indices(mixture, theta)
    if mixture.is_anchor.any():
        youden = youden[:, mixture.is_anchor]
    return youden.sum(axis=1)


def is_swapped(mixture: Mixture, theta: Array) -> Mask:
    return orientation(mixture, theta) < -_TIE


def mirror(mixture: Mixture, theta: Array) -> Array:
    """Exchange the classes: exactly if the model treats them alike, else as nearly as it can.

    A test's right results in one class are its wrong ones in the other.
    """
    prevalence = 1 - mixture.typical_prevalence(theta)
    rates = 1 - np.flip(mixture.typical_rates(theta), axis=1)
    swapped = mixture.split_probabilities(prevalence, rates)

    def lookup(name: str) -> Array | None:
        return theta[:, mixture.names.index(name)] if name in mixture.names else None

    parts = zip(mixture.each(theta), swapped, strict=True)
    return mixture.join([component.mirror(own, new, lookup) for (component, own), new in parts])
