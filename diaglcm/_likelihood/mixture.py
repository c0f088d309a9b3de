"""The log-likelihood of the two-class mixture, for a batch of parameters and row weights."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._types import DISEASED, HEALTHY, PREVALENCE, Array
from .classes import ClassLikelihoods
from .factors import FLOOR
from .jet import Jet
from .layout import Layout
from .rows import Rows

_CACHE_CELLS = 8192  # row-by-member cells handled at once, so that temporaries stay in cache
_MEMORY_CELLS = 2_000_000
_MAX_LOGIT = 300.0
_NO_COVARIATES: tuple[Any, ...] = (0.0, 1.0, 1.0)  # the logit, the odds, and 1 + odds


def batches(size: int, step: int) -> Iterator[slice]:
    """Consecutive slices of at most ``step`` (at least one) that cover ``range(size)``."""
    step = max(int(step), 1)
    return (slice(start, min(start + step, size)) for start in range(0, size, step))


class Evaluation(NamedTuple):
    value: Array
    grad: Array
    hess: Array


class RowSums(NamedTuple):
    """What the derivatives need of the rows. t is a row's posterior, x its covariates."""

    value: Array
    square: Array  #: t^2 and (1 - t)^2, by pattern
    spread: Array  #: t(1 - t), by pattern
    spread_x: Array  #: t(1 - t) x, by pattern
    grad: Array  #: in the prevalence coefficients
    hess: Array

    @property
    def counts(self) -> Array:
        """The expected number of subjects by class and pattern."""
        return self.square + self.spread[:, None]


class Likelihood:
    """A layout joined to data.

    ``weights`` holds one count per row, then (right, wrong) for each validation study.
    """

    def __init__(self, layout: Layout, rows: Rows, fineness: int = 1) -> None:
        self.layout, self.rows = layout, rows
        self.classes = ClassLikelihoods(layout, rows.patterns, rows.designs, fineness)
        studies = [counts for key in layout.validated if (counts := layout.rates[key].counts)]
        self.validation = np.array([[c, n - c] for c, n in studies], dtype=float).reshape(-1, 2)
        self.weights = np.append(rows.weights, self.validation) if studies else rows.weights
        self._validated = np.array([layout.slot[key] for key in layout.validated], dtype=int)
        self._x = rows.designs.get(PREVALENCE, np.empty((len(rows), 0))).T
        self._split = len(layout.slot_class)
        nodes = 50 if layout.effect else 1
        cells = layout.n_slots * (layout.n_slots + len(rows.patterns) * nodes)
        #: How many members to hold in memory at once.
        self.batch_size = max(_MEMORY_CELLS // cells, 1)

    @cached_property
    def _blocks(self) -> list[tuple[slice, slice, Array, Array]]:
        """Runs of rows, each with its patterns and where in the run they start and how long."""
        pattern, blocks = self.rows.pattern, []
        edges = np.searchsorted(pattern, np.arange(len(self.rows.patterns) + 1))
        for rows in batches(len(pattern), _CACHE_CELLS):
            first, last = pattern[rows.start], pattern[rows.stop - 1] + 1
            local = np.clip(edges[first : last + 1], rows.start, rows.stop) - rows.start
            blocks.append((rows, slice(first, last), local[:-1], np.diff(local)))
        return blocks

    def row_sums(
        self,
        slots: Array,
        log: Array,
        weights: Array,
        posterior: Array | None = None,
        complete: bool = False,
    ) -> RowSums:
        """One pass over the rows, given the log class likelihoods by pattern."""
        size, width = len(slots), len(self._x)
        peak = np.maximum(log[:, DISEASED], log[:, HEALTHY])
        scaled = np.exp(log - peak[:, None])
        value, sums = np.zeros(size), np.zeros((3 + width, *peak.shape))
        grad, hess = np.zeros((size, width)), np.zeros((size, width, width))
        for rows, patterns, starts, lengths in self._blocks:
            x = self._x[:, rows]
            for part in batches(size, _CACHE_CELLS // x.shape[1]):
                w = weights[rows] if weights.ndim == 1 else weights[part, rows]
                ill, well = scaled[part, DISEASED, patterns], scaled[part, HEALTHY, patterns]
                logit, odds, one_plus = _NO_COVARIATES
                if width:
                    logit = (slots[part, self._split :] @ x).clip(-_MAX_LOGIT, _MAX_LOGIT)
                    odds = np.exp(logit)
                    one_plus = 1 + odds
                    ill, well = ill.repeat(lengths, 1) * odds, well.repeat(lengths, 1)
                total = ill + well
                if posterior is None:
                    t, rest = ill / total, well / total
                else:
                    t = posterior[part, rows]
                    rest = 1 - t
                each = t * logit - np.log(one_plus) if complete else np.log(total / one_plus)
                value[part] += np.einsum("...n,...n->...", w, each)
                stack = np.empty((3 + width, *t.shape))
                wt = w * t
                if complete:
                    stack[0], stack[1], stack[2] = wt, w * rest, 0.0
                else:
                    np.multiply(wt, t, out=stack[0])
                    np.multiply(w * rest, rest, out=stack[1])
                    np.multiply(wt, rest, out=stack[2])
                if width:
                    np.multiply(stack[2], x[:, None], out=stack[3:])
                    wp = w * (odds / one_plus)
                    grad[part] += (wt - wp) @ x.T
                    bent = ((stack[2] - wp / one_plus)[:, None] * x).reshape(-1, x.shape[1])
                    hess[part] += (bent @ x.T).reshape(-1, width, width)
                    stack = np.add.reduceat(stack, starts, axis=2)
                sums[:, part, patterns] += stack
        square = sums[:2].swapaxes(0, 1)
        if complete:
            value += (square * log).sum((1, 2))
        else:
            value += ((sums[0] + sums[1] + 2 * sums[2]) * peak).sum(1)
        return RowSums(value, square, sums[2], sums[3:].transpose(1, 2, 0), grad, hess)

    def __call__(
        self,
        theta: Array,
        weights: Array | None = None,
        *,
        natural: bool = False,
        posterior: Array | None = None,
        complete: bool = False,
    ) -> Evaluation:
        """The log-likelihood, score and Hessian at each line of ``theta``.

        ``posterior`` replaces the rows' own probabilities of disease in the derivatives. With
        ``complete``, the result is the expected complete-data log-likelihood that EM maximises.
        """
        weights = self.weights if weights is None else weights
        parts = [
            self._evaluate(
                theta[part],
                weights if weights.ndim == 1 else weights[part],
                natural,
                None if posterior is None else posterior[part],
                complete,
            )
            for part in batches(len(theta), self.batch_size)
        ]
        if len(parts) == 1:
            return parts[0]
        return Evaluation(*map(np.concatenate, zip(*parts, strict=True)))

    def at(self, theta: Array, natural: bool = False) -> Evaluation:
        """The same at one point."""
        return Evaluation(*(part[0] for part in self(theta[None], natural=natural)))

    def _evaluate(
        self, theta: Array, weights: Array, natural: bool, posterior: Array | None, complete: bool
    ) -> Evaluation:
        slots, derived = self.layout.expand(theta, 2, natural)
        terms = self.classes(slots)
        sums = self.row_sums(slots, terms.log, weights, posterior, complete)
        value, split = sums.value, self._split
        if terms.zero is not None:
            zero = terms.zero if complete else terms.zero.all(1, keepdims=True)
            value[(zero & (sums.counts > 1e-14)).any((1, 2))] = -np.inf
        grad, hess, log_odds = self.classes.derivatives(terms, sums.square, sums.spread)
        if len(self._x):
            inner, hess = hess, np.empty((len(theta), *(self.layout.n_slots,) * 2))
            cross = log_odds @ sums.spread_x
            hess[:, :split, :split], hess[:, split:, split:] = inner, sums.hess
            hess[:, :split, split:], hess[:, split:, :split] = cross, cross.swapaxes(1, 2)
            grad = np.concatenate([grad, sums.grad], axis=1)
        if len(self._validated):
            value += self.validation_loglik(theta, weights, natural)
            right, wrong = self._study_counts(weights)
            rate = slots[:, self._validated]
            rate, rest = np.maximum(rate, FLOOR), np.maximum(1 - rate, FLOOR)
            grad[:, self._validated] += right / rate - wrong / rest
            hess[:, self._validated, self._validated] -= right / rate**2 + wrong / rest**2
        return Evaluation(value, *self._to_theta(grad, hess, derived))

    def _study_counts(self, weights: Array) -> tuple[Array, Array]:
        return weights[..., len(self.rows) :: 2], weights[..., len(self.rows) + 1 :: 2]

    def validation_loglik(
        self, theta: Array, weights: Array | None = None, natural: bool = False
    ) -> Array:
        """The validation studies' part of the log-likelihood."""
        right, wrong = self._study_counts(self.weights if weights is None else weights)
        rate = self.layout.expand(theta, 0, natural)[0][:, self._validated]
        return (special.xlogy(right, rate) + special.xlogy(wrong, 1 - rate)).sum(1)

    def _to_theta(self, grad: Array, hess: Array, derived: dict[int, Jet]) -> tuple[Array, Array]:
        jacobian = self.layout.jacobian(derived, len(grad))
        if not derived:  # two large products beat a stack of small ones
            (size, slots), n = grad.shape, self.layout.size
            half = (hess.reshape(-1, slots) @ jacobian.T).reshape(size, slots, n).swapaxes(1, 2)
            return grad @ jacobian.T, (half.reshape(-1, slots) @ jacobian.T).reshape(size, n, n)
        hess = jacobian @ hess @ jacobian.swapaxes(1, 2)
        for slot, jet in derived.items():
            hess += grad[:, slot, None, None] * jet.hess
        return (jacobian @ grad[..., None])[..., 0], hess

    def by_row(self, theta: Array, natural: bool = False) -> tuple[Array, Array]:
        """Each row's log-likelihood and posterior probability of disease: (batch, rows)."""
        slots, _ = self.layout.expand(theta, 0, natural)
        terms = self.classes(slots)
        log = terms.log if terms.zero is None else np.where(terms.zero, -np.inf, terms.log)
        ill, well = log[:, DISEASED, self.rows.pattern], log[:, HEALTHY, self.rows.pattern]
        if len(self._x):
            logit = slots[:, self._split :] @ self._x
            ill, well = ill + special.log_expit(logit), well + special.log_expit(-logit)
        with np.errstate(invalid="ignore"):  # a row impossible in both classes has no posterior
            return np.logaddexp(ill, well), special.expit(ill - well)

    def scores(self, theta: Array, natural: bool = False) -> Array:
        """The score of one subject of each line of ``weights``, at one point."""
        slots, derived = self.layout.expand(theta[None], 1, natural)
        jacobian = self.layout.jacobian(derived, 1).reshape(self.layout.matrix.shape).T
        terms, pattern = self.classes(slots), self.rows.pattern
        slopes = self.classes.gradients(terms)[0].T
        logit = slots[0, self._split :] @ self._x
        log_odds = logit + (terms.log[0, DISEASED] - terms.log[0, HEALTHY])[pattern]
        scores = np.zeros((len(self.weights), self.layout.size))
        own = scores[: len(pattern)]
        for cls, sign in ((DISEASED, 1), (HEALTHY, -1)):
            mine = np.flatnonzero(self.layout.slot_class == cls)
            own += (
                special.expit(sign * log_odds)[:, None]
                * (slopes[:, mine] @ jacobian[mine])[pattern]
            )
        if len(self._x):
            residual = special.expit(log_odds) - special.expit(logit)
            own[:, self.layout.index[PREVALENCE]] = residual[:, None] * self._x.T
        rate = slots[0, self._validated, None]
        scores[len(pattern) :: 2] = jacobian[self._validated] / np.maximum(rate, FLOOR)
        scores[len(pattern) + 1 :: 2] = -jacobian[self._validated] / np.maximum(1 - rate, FLOOR)
        return scores

    @cached_property
    def centres(self) -> Array:
        """Theta with each whitened design's column means at its coefficients, and 0 elsewhere.

        The means are also the coefficients that make the linear predictor 1 for everyone.
        """
        centres = np.zeros(self.layout.size)
        for key, design in self.rows.designs.items():
            weights = self.rows.weights_of(key)
            centres[self.layout.index[key]] = weights @ design / weights.sum()
        return centres
