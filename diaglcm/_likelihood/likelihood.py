"""The log-likelihood of the two-class mixture, for a batch of parameters and of row weights.

    log-likelihood = sum over rows of  weight * log(f_1 + f_0)  +  the validation studies' part

`_components.terms` defines f_1 and f_0, and gives the derivatives' formulas.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from .._arrays import MEMORY_CELLS, batches, transpose
from .._components.contract import Expectation
from .._components.mixture import Mixture
from .._components.prevalence import Mixed
from .._components.terms import ClassLikelihoods, Evaluation, Term, product, weighted_products
from .._components.validation import validation_loglik
from .._data.rows import Rows
from .._jet import FIRST, SECOND, VALUE
from .._types import DISEASED, HEALTHY, Array


def weights_of(weights: Array, which: Array | slice) -> Array:
    """The weights of part of a batch. One line of weights serves the whole batch."""
    return weights if weights.ndim == 1 else weights[which]


class Likelihood:
    """A mixture joined to rows.

    ``weights`` holds the subjects of each row, then (right, wrong) for each validation study.
    Other weights make other data sets of the same rows: resamples, imputations and simulations.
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
        return self.mixture.prevalence.mix(
            own, responses.likelihoods, self.row_weights(weights), order
        )

    def _evaluate(self, theta: Array, weights: Array, order: int) -> Evaluation:
        responses = self.mixture.response_term(theta, order)
        mixed = self._mix(theta, responses, weights, order)
        total = Evaluation(mixed.own.value)
        if order >= FIRST:
            scores = [mixed.own.score, responses.score(mixed.posteriors.counts)]
            total = total._replace(score=self.mixture.join(scores))
        if order == SECOND:
            total = total._replace(hessian=self._hessian(responses, mixed))
        if self.mixture.validated:
            self._add_validation(total, theta, weights, order)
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
        return self.mixture.in_order(self.mixture.in_order(hessian, axis=1), axis=2)

    def _add_validation(self, total: Evaluation, theta: Array, weights: Array, order: int) -> None:
        counts = self.validation_counts(weights)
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

    def _terms(self, theta: Array, order: int) -> tuple[Term, Term, ClassLikelihoods]:
        """The prevalence's term, the responses' term, and f_1 and f_0 by row."""
        prevalence = self.mixture.prevalence
        of_status = prevalence.term(theta[:, self.mixture.positions[0]], order)
        responses = self.mixture.response_term(theta, order)
        joint = product([of_status.likelihoods, prevalence.by_row(responses.likelihoods)])
        return of_status, responses, joint

    def by_row(self, theta: Array) -> tuple[Array, Array]:
        """One subject's log-likelihood and posterior probability of disease: (batch, n_rows)."""
        _, _, joint = self._terms(theta, VALUE)
        diseased = joint.exact_log[:, DISEASED]
        healthy = joint.exact_log[:, HEALTHY]
        with np.errstate(invalid="ignore"):  # a row impossible in both classes has no posterior
            return np.logaddexp(diseased, healthy), special.expit(diseased - healthy)

    def _class_slopes(self, prior: Term, responses: Term, status: int) -> Array:
        of_prevalence = prior.slopes(status)[0].T
        of_responses = responses.slopes(status)[0].T[self.rows.pattern]
        return self.mixture.join([of_prevalence, of_responses])

    def log_ratio_slopes(self, theta: Array) -> Array:
        """By row, the gradient of log(f_1 / f_0) at one point: (n_rows, n_params)."""
        prior, responses, _ = self._terms(theta[None], FIRST)
        diseased = self._class_slopes(prior, responses, DISEASED)
        return diseased - self._class_slopes(prior, responses, HEALTHY)

    def scores(self, theta: Array) -> Array:
        """The score of one subject behind each weight, at one point: (n_weights, n_params)."""
        prior, responses, joint = self._terms(theta[None], FIRST)
        log_odds = joint.log[0, DISEASED] - joint.log[0, HEALTHY]
        scores = np.zeros((len(self.weights), self.mixture.size))
        for status, sign in ((DISEASED, 1), (HEALTHY, -1)):
            slopes = self._class_slopes(prior, responses, status)
            slopes *= special.expit(sign * log_odds)[:, None]
            scores[: len(self.rows)] += slopes
        if self.mixture.validated:
            scores[len(self.rows) :] = self._validation_scores(theta)
        return scores

    def _validation_scores(self, theta: Array) -> Array:
        """Each is the score of data that hold that one subject alone."""
        count = self.validation.size
        alone = np.eye(count, len(self.weights), k=len(self.rows))
        total = Evaluation(np.zeros(count), np.zeros((count, self.mixture.size)))
        self._add_validation(total, np.tile(theta, (count, 1)), alone, FIRST)
        return total.score
