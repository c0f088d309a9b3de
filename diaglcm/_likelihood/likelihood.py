"""The log-likelihood of the two-class mixture, for a batch of parameters and of row weights.

    log-likelihood = sum over rows of  weight * log(f_1 + f_0)  +  the validation studies' part

`_components.terms` defines f_1 and f_0, and gives the derivatives' formulas.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .. import _progress
from .._arrays import MEMORY_CELLS, batches, transpose
from .._components.contract import Expectation
from .._components.mixture import Mixture
from .._components.prevalence import ByRow, Effects, Mixed
from .._components.terms import ClassLikelihoods, Evaluation, Term, weighted_products
from .._components.validation import validation_loglik
from .._data.rows import Rows
from .._jet import FIRST, SECOND, VALUE
from .._types import DISEASED, HEALTHY, STATUSES, Array


def weights_of(weights: Array, which: Array | slice) -> Array:
    """The weights of part of a batch. One line of weights serves the whole batch."""
    return weights if weights.ndim == 1 else weights[which]


class Likelihood:
    """A mixture joined to rows.

    ``weights`` holds the subjects of each row, then (right, wrong) for each validation study.
    Other weights make other data sets of the same rows: resamples, imputations and simulations.
    Where the rows are in groups, other weights can only repeat or leave out whole groups.
    """

    def __init__(self, mixture: Mixture, rows: Rows) -> None:
        self.mixture = mixture.on(rows)
        self.rows = rows
        studies = [mixture.rates[name].stated.validation_counts for name in mixture.validated]
        correct, total = np.reshape(np.array(studies, dtype=float), (-1, 2)).T
        self.validation = np.column_stack([correct, total - correct])  #: (n_studies, 2)
        self.weights = np.append(rows.weights, self.validation) if studies else rows.weights
        width = max(mixture.size, len(mixture.rates))
        cells = width * (width + len(rows.patterns) * mixture.n_nodes)
        #: How many points to evaluate at once, within memory.
        self.batch_size = max(MEMORY_CELLS // cells, 1)

    @property
    def work(self) -> int:
        """That of one pass over the rows, in rows of a plain logistic prevalence."""
        return len(self.rows) * self.mixture.prevalence.work_per_row

    def row_weights(self, weights: Array) -> Array:
        return weights[..., : len(self.rows)]

    def validation_counts(self, weights: Array) -> dict[str, Array]:
        """By validated rate, (right, wrong) on the last axis."""
        starts = range(len(self.rows), weights.shape[-1], 2)
        studies = zip(self.mixture.validated, starts, strict=True)
        return {name: weights[..., start : start + 2] for name, start in studies}

    def evaluate(
        self, theta: Array, weights: Array | None = None, order: int = SECOND
    ) -> Evaluation:
        """The value and, up to ``order``, the score and the Hessian.

        theta : (batch, n_params)
        weights : (n_weights,) or (batch, n_weights); by default those of the data
        """
        weights = self.weights if weights is None else weights
        if len(theta) <= self.batch_size:
            return self._evaluate(theta, weights, order)
        parts = [
            self._evaluate(theta[part], weights_of(weights, part), order)
            for part in batches(len(theta), self.batch_size)
        ]
        return Evaluation(*map(np.concatenate, zip(*parts, strict=True)))

    def at(self, theta: Array, order: int = SECOND) -> Evaluation:
        """The same at one point, without the batch axis."""
        return self.evaluate(theta[None], order=order).take(0)

    def value(self, theta: Array) -> float:
        return float(self.at(theta, VALUE).value)

    def _mix(self, theta: Array, responses: Term, weights: Array, order: int) -> Mixed:
        own = theta[:, self.mixture.positions[0]]
        return self.mixture.prevalence.mix(own, responses, self.row_weights(weights), order)

    def _evaluate(self, theta: Array, weights: Array, order: int) -> Evaluation:
        _progress.step()
        responses = self.mixture.response_term(theta, order)
        mixed = self._mix(theta, responses, weights, order)
        total = Evaluation(mixed.own.value)
        if order >= FIRST:
            scores = [mixed.own.score, responses.score(mixed.posteriors.counts)]
            total = total._replace(score=self.mixture.join(scores))
        if order == SECOND:
            total = total._replace(hessian=self._hessian(responses, mixed))
        if self.mixture.validated:
            self.add_validation(total, theta, self.validation_counts(weights), order)
        return total

    def _hessian(self, responses: Term, mixed: Mixed) -> Array:
        slopes = responses.log_ratio_slopes()
        between = weighted_products(slopes, mixed.posteriors.variance, slopes)
        cross = mixed.cross @ transpose(slopes)
        split = cross.shape[1]
        hessian = np.empty((len(cross), self.mixture.size, self.mixture.size))
        hessian[:, :split, :split] = mixed.own.hessian
        hessian[:, :split, split:] = cross
        hessian[:, split:, :split] = transpose(cross)
        hessian[:, split:, split:] = responses.hessian(mixed.posteriors, between)
        if mixed.shared is not None:
            hessian += mixed.shared
        return self.mixture.in_order(self.mixture.in_order(hessian, axis=1), axis=2)

    def add_validation(
        self, total: Evaluation, theta: Array, counts: dict[str, Array], order: int
    ) -> None:
        """Add the terms of validation studies with these counts to ``total``, in place."""
        for component, positions in self.mixture.with_positions():
            if not component.validation_counts:
                continue
            part = validation_loglik(component, theta[:, positions], counts, order)
            total.value[:] += part.value
            if order >= FIRST:
                total.score[:, positions] += part.score
            if order == SECOND:
                total.hessian[:, positions[:, None], positions] += part.hessian

    def expectation(self, theta: Array, weights: Array) -> Expectation:
        """The E-step of EM."""
        mixed = self._mix(theta, self.mixture.response_term(theta, VALUE), weights, FIRST)
        return Expectation(
            mixed.posteriors.counts, mixed.own.score, self.validation_counts(weights)
        )

    def _given(self, theta: Array) -> tuple[Array, ClassLikelihoods]:
        """The prevalence's own theta, and P(results | class)."""
        classes = self.mixture.response_term(theta, VALUE).likelihoods
        return theta[:, self.mixture.positions[0]], classes

    def by_row(self, theta: Array) -> ByRow:
        """One subject's log-likelihood and posterior probability of disease: (batch, n_rows)."""
        return self.mixture.prevalence.given_results(*self._given(theta))

    def fitted_prevalence(self, theta: Array) -> Array:
        """That of each row, with its group's own effect: (batch, n_rows or 1)."""
        return self.mixture.prevalence.fitted(*self._given(theta))

    def effects(self, theta: Array) -> Iterator[Effects]:
        """The posterior of the groups' effects at each line of theta."""
        for part in batches(len(theta), self.batch_size):
            for effects in self.mixture.prevalence.effects(*self._given(theta[part])):
                yield effects._replace(points=part.start + effects.points)

    def _response_slopes(self, responses: Term, status: int) -> Array:
        """(n_rows, n_params of the responses)"""
        return responses.slopes(status)[0].T[self.rows.pattern]

    def log_ratio_slopes(self, theta: Array) -> Array:
        """By row, the gradient of log(f_1 / f_0) at one point: (n_rows, n_params)."""
        of_status = self.mixture.prevalence.term(theta[None, self.mixture.positions[0]], FIRST)
        responses = self.mixture.response_term(theta[None], FIRST)
        of_responses = self._response_slopes(responses, DISEASED)
        of_responses -= self._response_slopes(responses, HEALTHY)
        return self.mixture.join([of_status.log_ratio_slopes()[0].T, of_responses])

    def scores(self, theta: Array) -> Array:
        """The score of one subject behind each weight, at one point: (n_weights, n_params).

        Where subjects are not independent, these add up to their joint score.
        """
        responses = self.mixture.response_term(theta[None], FIRST)
        own = theta[None, self.mixture.positions[0]]
        of_prevalence, posteriors = self.mixture.prevalence.row_scores(own, responses.likelihoods)
        if_diseased, if_healthy = (
            self._response_slopes(responses, status) * posteriors[status, :, None]
            for status in STATUSES
        )
        scores = np.zeros((len(self.weights), self.mixture.size))
        scores[: len(self.rows)] = self.mixture.join([of_prevalence, if_diseased + if_healthy])
        if self.mixture.validated:
            scores[len(self.rows) :] = self._validation_scores(theta)
        return scores

    def _validation_scores(self, theta: Array) -> Array:
        """Each is the score of data that hold that one subject alone."""
        count = self.validation.size
        alone = np.eye(count, len(self.weights), k=len(self.rows))
        total = Evaluation(np.zeros(count), np.zeros((count, self.mixture.size)))
        self.add_validation(total, np.tile(theta, (count, 1)), self.validation_counts(alone), FIRST)
        return total.score
