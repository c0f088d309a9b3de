"""The probability of each pattern of results among the diseased and among the healthy."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._types import DISEASED, HEALTHY, MISSING, Array, Key
from .covariance import PairFactor
from .factors import FLOOR, Factor, LogisticFactor, Terms, weighted_gram
from .layout import Group, Layout
from .random_effect import EffectFactor


class ClassTerms(NamedTuple):
    """Both class likelihoods, for a batch of parameter values."""

    log: Array  #: (batch, class, pattern)
    zero: Array | None  #: where the likelihood is really 0, if anywhere
    right: Array  #: the plain probabilities, and
    wrong: Array  #: their complements, both floored
    groups: list[Terms]


class ClassLikelihoods:
    """A product of factors per class. A constant prevalence is one of those factors."""

    def __init__(
        self, layout: Layout, patterns: Array, designs: Mapping[Key, Array], fineness: int = 1
    ) -> None:
        self.layout, self.count = layout, len(patterns)
        positive = np.where(patterns == MISSING, 0.0, 2.0 * patterns - 1)
        #: (class, pattern, test): 1 for a right result, -1 for a wrong one, 0 for none. The
        #: extra last test, always right, is the prevalence.
        self.signs = np.ones((2, self.count, layout.n_tests + 1))
        self.signs[DISEASED, :, :-1], self.signs[HEALTHY, :, :-1] = positive, -positive
        classes, tests = np.array(layout.plain, dtype=int).reshape(-1, 2).T
        signs = self.signs[classes, :, tests]
        self.right, self.wrong = (signs > 0).astype(float), (signs < 0).astype(float)
        self.member = (classes == np.array([[DISEASED], [HEALTHY]])).astype(float)
        self.direction = np.where(layout.slot_class == DISEASED, 1.0, -1.0)
        self.factors = [self._factor(group, designs, fineness) for group in layout.groups]

    def _factor(self, group: Group, designs: Mapping[Key, Array], fineness: int) -> Factor:
        signs = self.signs[group.cls][:, group.tests]
        if group.kind == "formula":
            return LogisticFactor(signs[:, 0], designs[group.cls, group.tests[0]])
        return PairFactor(signs) if group.kind == "pair" else EffectFactor(signs, fineness)

    def _by_class(self, if_right: Array, if_wrong: Array) -> Array:
        """Add up, for each class and pattern, one value per plain probability."""
        shape = (2 * len(if_right), len(self.right))
        total = (if_right[:, None] * self.member).reshape(shape) @ self.right
        total += (if_wrong[:, None] * self.member).reshape(shape) @ self.wrong
        return total.reshape(-1, 2, self.count)

    def __call__(self, slots: Array) -> ClassTerms:
        plain = slots[:, : len(self.right)]
        right, wrong = np.maximum(plain, FLOOR), np.maximum(1 - plain, FLOOR)
        log = self._by_class(np.log(right), np.log(wrong))
        never, always = plain <= 0, plain >= 1
        groups = [
            f(slots[:, g.slots]) for f, g in zip(self.factors, self.layout.groups, strict=True)
        ]
        if not (groups or never.any() or always.any()):
            return ClassTerms(log, None, right, wrong, groups)
        zero = self._by_class(never, always) > 0
        for group, terms in zip(self.layout.groups, groups, strict=True):
            log[:, group.cls] += terms.log
            zero[:, group.cls] |= terms.zero
        return ClassTerms(log, zero, right, wrong, groups)

    def gradients(self, terms: ClassTerms) -> Array:
        """The slope of each slot's own class log-likelihood: (batch, slot, pattern)."""
        plain = self.right / terms.right[..., None] - self.wrong / terms.wrong[..., None]
        if not terms.groups:
            return plain
        return np.concatenate([plain, *(t.grad.swapaxes(1, 2) for t in terms.groups)], axis=1)

    def derivatives(
        self, terms: ClassTerms, square: Array, spread: Array
    ) -> tuple[Array, Array, Array]:
        """Score, Hessian and the slopes of the posterior log-odds, in the classes' slots.

        With t a subject's posterior of a class, ``square`` sums t^2 by class and pattern and
        ``spread`` sums t(1 - t) by pattern. The Hessian is Louis's: the variance of the complete
        score less the complete information. Within a factor those two nearly cancel beside a
        boundary, so there their difference is taken analytically.
        """
        slopes = self.gradients(terms)
        own = square[:, self.layout.slot_class]
        score = np.einsum("bsu,bsu->bs", own + spread[:, None], slopes)
        log_odds = slopes * self.direction[:, None]
        hess = (log_odds * spread[:, None]) @ log_odds.swapaxes(1, 2)
        diagonal = np.arange(slopes.shape[1])
        hess[:, diagonal, diagonal] = -np.einsum("bsu,bsu->bs", own * slopes, slopes)
        for group, part in zip(self.layout.groups, terms.groups, strict=True):
            block = part.curvature(square[:, group.cls] + spread)
            hess[:, group.slots, group.slots] = block - weighted_gram(
                part.grad, square[:, group.cls]
            )
        return score, hess, log_odds
