"""The complete-data log-likelihood, in which each subject's status is known or is expected.

    Q = sum over rows of  n_1 log f_1 + n_0 log f_0

where n_1 and n_0 are the row's diseased and healthy subjects. Each f is a product over the
components, so Q is a sum with one part for each, in its own parameters alone.
"""

from __future__ import annotations

import numpy as np

from .._components.contract import Component, Expectation
from .._components.prevalence import NOBODY
from .._components.terms import NOT_ASKED, Evaluation, Posteriors
from .._components.validation import validation_loglik
from .._jet import SECOND
from .._types import Array
from .likelihood import Likelihood, weights_of


class CompleteData:
    """A batch of completed data sets.

    posterior : (batch, n_rows), the diseased share of each row
    weights : as in `Likelihood.evaluate`
    """

    def __init__(self, likelihood: Likelihood, posterior: Array, weights: Array) -> None:
        self._likelihood = likelihood
        self._weights = weights
        shares = np.stack([posterior, 1 - posterior], axis=1)
        self._by_row = shares * likelihood.row_weights(weights)[..., None, :]
        self._by_pattern = likelihood.mixture.prevalence.by_pattern(self._by_row)

    @property
    def expectation(self) -> Expectation:
        """What an exact `Component.em_step` needs."""
        validation_counts = self._likelihood.validation_counts(self._weights)
        return Expectation(self._by_pattern, NOT_ASKED, validation_counts)

    def part(self, component: Component, theta: Array, which: Array) -> Evaluation:
        """One component's part of Q in the data sets ``which``, at its own ``theta``."""
        is_by_row = component is self._likelihood.mixture.prevalence
        counts = (self._by_row if is_by_row else self._by_pattern)[which]
        term = component.term(theta, SECOND)
        log, impossible = term.likelihoods
        value = (counts * log).sum(axis=(1, 2))
        if impossible is not None:
            value[(impossible & (counts > NOBODY)).any(axis=(1, 2))] = -np.inf
        between = np.zeros((*theta.shape, theta.shape[1]))  # no status is uncertain
        hessian = term.hessian(Posteriors.of_known_status(counts), between)
        total = Evaluation(value, term.score(counts), hessian)
        if not component.validation_counts:
            return total
        studies = self._likelihood.validation_counts(weights_of(self._weights, which))
        validation = validation_loglik(component, theta, studies, SECOND)
        return Evaluation(*map(np.add, total, validation))

    def information(self, theta: Array) -> Array:
        """Minus the Hessian of Q: (batch, n_params, n_params)."""
        information = np.zeros((*theta.shape, theta.shape[1]))
        every = np.arange(len(theta))
        for component, positions in self._likelihood.mixture.with_positions():
            hessian = self.part(component, theta[:, positions], every).hessian
            information[:, positions[:, None], positions] = -hessian
        return information
