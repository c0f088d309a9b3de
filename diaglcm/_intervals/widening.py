"""How a profile allows for a design effect, when part of the likelihood has none.

Clusters and weights make the subjects worth less, but a validation study is a simple random sample.
If the subjects' own design effect is c, the deviance should be

    D(subjects) / c + D(validation)  =  (D(subjects) + c D(validation)) / c.

So the likelihood gets c - 1 further copies of the validation studies before it is scaled. Their
counts are those that the fit expects, which leaves the maximum where it is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import TINY
from .._components.terms import Evaluation
from .._fitting.maximum import Maximum
from .._jet import SECOND
from .._types import Array

#: The subjects' own design effect is not worked out from a smaller share of a variance than this.
_LEAST_SHARE = 0.05


class Widening(NamedTuple):
    """Each field has an entry for each estimand."""

    divisor: Array  #: of the deviance
    copies: Array  #: of the validation studies, besides the real ones

    @classmethod
    def by(cls, effects: Array) -> Widening:
        return cls(effects, np.zeros(len(effects)))


class ValidationCopy:
    """The log-likelihood of one copy of the validation studies, less its value at the maximum."""

    def __init__(self, maximum: Maximum) -> None:
        self._maximum = maximum
        self._likelihood = maximum.problem.likelihood
        mixture = self._likelihood.mixture
        self._counts = {}
        for name, observed in zip(mixture.validated, self._likelihood.validation, strict=True):
            rate = maximum.params[mixture.where[name]]
            self._counts[name] = observed.sum() * np.hstack([rate, 1 - rate])
        self._at_maximum = self._loglik(maximum.theta[None]).take(0)

    def _loglik(self, theta: Array) -> Evaluation:
        batch, size = theta.shape
        total = Evaluation(np.zeros(batch), np.zeros((batch, size)), np.zeros((batch, size, size)))
        self._likelihood.add_validation(total, theta, self._counts, SECOND)
        return total

    def added_to(self, total: Evaluation, theta: Array, copies: Array) -> Evaluation:
        """theta : (batch, n_params), with so many ``copies`` for each point"""
        value, score, hessian = self._loglik(theta)
        loss = np.where(copies > 0, value - self._at_maximum.value, 0)  # it may be -inf
        return Evaluation(
            total.value + copies * loss,
            total.score + copies[:, None] * score,
            total.hessian + copies[:, None, None] * hessian,
        )

    def widening(self, effects: Array, grad: Array) -> Widening:
        """That which makes each estimand's variance ``effects`` times the model's.

        The variance splits into independent parts. Of each, the validation studies give a share s
        of the information, so k copies of them divide it by 1 + k s.

        Only the share f of the variance that comes from the subjects is inflated, so the effect is
        1 + f (c - 1), and k = c - 1 = (effect - 1) / f. The divisor, about c, is what brings the
        variance with those copies up to the effect times the model's.

        grad : (n_estimands, n_params)
        """
        values, vectors = np.linalg.eigh(self._maximum.cov)
        root = vectors * np.sqrt(values.clip(0))
        shares, directions = np.linalg.eigh(root.T @ -self._at_maximum.hessian @ root)
        shares = shares.clip(0, 1)
        parts = np.nan_to_num((grad @ root @ directions) ** 2, posinf=0)
        variance = parts.sum(axis=1) + TINY

        from_subjects = 1 - parts @ shares / variance
        copies = (effects - 1) / np.maximum(from_subjects, _LEAST_SHARE)
        with_copies = (parts / (1 + np.outer(copies, shares))).sum(axis=1) + TINY
        return Widening(effects * variance / with_copies, copies)
