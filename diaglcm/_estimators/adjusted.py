"""Rahme and Joseph's adjusted estimate of one prevalence, for when the maximum is 0 or 1."""

from __future__ import annotations

import numpy as np

from .._data.rows import collapse
from .._fitting.closed_forms import adjusted_mle
from .._fitting.inverse import covariance_from
from .._fitting.roots import root_of_params
from .._likelihood.likelihood import Likelihood
from .._likelihood.problem import Problem
from .._types import NEGATIVE, POSITIVE, Array
from .maximum_likelihood import LikelihoodFit


def _expected_information(problem: Problem, theta: Array) -> Array:
    """The observed information of the counts that theta expects."""
    rows = problem.study.rows
    like = np.repeat(np.arange(len(rows)), 2)
    results = np.resize(np.array([NEGATIVE, POSITIVE], dtype=np.int8), (len(like), 1))
    outcomes = collapse(results, {}, rows.weights[like], rows.hierarchy.take(like))
    likelihood = Likelihood(problem.mixture, outcomes)
    (by_member,), _ = likelihood.by_row(theta[None])
    sizes = outcomes.hierarchy.pool_size
    chances = np.exp(by_member if sizes is None else by_member * sizes)
    expected = np.append(outcomes.weights * chances, likelihood.validation)
    return -likelihood.evaluate(theta[None], expected).hessian[0]


class AdjustedFit(LikelihoodFit):
    """Its intervals are those of the likelihood, stretched to hold the estimate."""

    saved_as = "adjusted"
    method_name = "amle"

    @classmethod
    def from_fit(cls, original: LikelihoodFit) -> AdjustedFit:
        problem = original.problem
        mixture = problem.mixture
        (theta,) = cls.from_maxima(
            problem.likelihood, original.theta[None], problem.likelihood.weights
        )
        cov_root = original.cov_root
        if not np.array_equal(theta, original.theta):
            # Away from the maximum the observed information means little.
            cov = covariance_from(_expected_information(problem, theta), mixture.on_boundary(theta))
            cov_root = root_of_params(mixture, theta, cov)
        return cls(
            original.maximum,
            cls.method_name,
            mixture.to_params(theta),
            problem.likelihood.value(theta),
            cov_root,
            original.cov_type,
            original.retvals,
            original.concerns,
        )

    @property
    def method_label(self) -> str:
        return "adjusted MLE"

    @staticmethod
    def from_maxima(likelihood: Likelihood, theta: Array, weights: Array) -> Array:
        rows = likelihood.rows
        positive = likelihood.row_weights(weights) @ (rows.results[:, 0] == POSITIVE)
        return adjusted_mle(likelihood.mixture, theta, positive, rows.weights.sum())
