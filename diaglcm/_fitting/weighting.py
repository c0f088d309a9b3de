"""Four estimators that model who was verified, or who is diseased (Alonzo and Pepe 2005).

V is 1 for the verified, and D is 1 for those of them who are diseased. The *verification model*
gives pi = P(V = 1), and the *imputation model* rho = P(diseased). Each subject counts as a
diseased and b healthy subjects:

    fi    a = rho                          b = 1 - a
    msi   a = rho + V (D - rho)            b = 1 - a
    spe   a = rho + V (D - rho) / pi       b = 1 - a
    ipw   a = V D / pi                     b = V (1 - D) / pi

Every estimate is then a share of those counts.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import cross_products
from .._data.rows import Rows
from .._data.selection import IMPUTATION, PROBABILITY, VERIFICATION
from .._types import DISEASED, HEALTHY, MISSING, POSITIVE, Array, Mask
from .inverse import covariance_from
from .logistic_regression import LogisticFit, fit_logistic

WEIGHTING_METHODS = {
    "ipw": "inverse probability weighting",
    "fi": "full imputation",
    "msi": "mean score imputation",
    "spe": "doubly robust (SPE)",
}

#: The methods whose estimates use the probabilities of verification.
USE_WEIGHTS = ("ipw", "spe")


class Solved(NamedTuple):
    """Each array has a line for each line of the weights."""

    models: dict[str, LogisticFit]
    pi: Array  #: (batch, n_rows); 1 if there is no model of it
    rho: Array  #: 0 if there is no model of it
    shares: Array  #: a and b: (batch, 2, n_rows)


class Weighting:
    """One method on some rows, whose designs are the models that it has."""

    def __init__(self, rows: Rows, method: str) -> None:
        self.rows = rows
        self.method = method
        self.designs = rows.designs_of(slice(None))
        reference = rows.patterns[rows.pattern, -1]
        self.is_verified = reference != MISSING
        self.is_diseased = reference == POSITIVE

    def _observations(self, model: str) -> tuple[Mask, Mask]:
        """Its outcome, and the rows that it is fitted to."""
        if model == VERIFICATION:
            return self.is_verified, np.ones(len(self.rows), dtype=bool)
        return self.is_diseased, self.is_verified

    def _residual_weights(self, pi: Array) -> Array:
        """What multiplies D - rho in the formula for a."""
        if self.method in USE_WEIGHTS:
            return self.is_verified / np.where(pi > 0, pi, 1)
        return self.is_verified * (self.method == "msi") * np.ones_like(pi)

    def solve(self, weights: Array) -> Solved:
        """``weights`` is (batch, n_rows)."""
        models = {}
        for name in (VERIFICATION, IMPUTATION):
            if name in self.designs:
                outcome, is_fitted = self._observations(name)
                models[name] = fit_logistic(self.designs[name], outcome, weights * is_fitted)
        pi = np.ones_like(weights)
        if VERIFICATION in models:
            pi = models[VERIFICATION].chances
        elif PROBABILITY in self.designs:
            pi = pi * self.designs[PROBABILITY][:, 0]
        rho = models[IMPUTATION].chances if IMPUTATION in models else np.zeros_like(weights)

        weight = self._residual_weights(pi)
        diseased = rho + weight * (self.is_diseased - rho)
        healthy = (weight if self.method == "ipw" else 1) - diseased
        return Solved(models, pi, rho, np.stack([diseased, healthy], axis=1))

    def uncovered(self, solved: Solved, weights: Array) -> dict[str, Mask]:
        """By model, the subjects of a stratum in which nobody was verified: (batch, n_rows)."""
        found = {}
        for name, model in solved.models.items():
            has_none = model.chances == 0 if name == VERIFICATION else model.is_open
            found[name] = has_none & (weights > 0)
        return found

    # The study itself, and how each subject moves its estimates

    @cached_property
    def solved(self) -> Solved:
        return self.solve(self.rows.weights[None])

    def influence_on_model(self, name: str) -> Array:
        """That of one subject of each row on the coefficients, I^-1 s: (n_rows, n_terms)."""
        model = self.solved.models[name]
        (chances,) = model.chances
        outcome, is_fitted = self._observations(name)
        design = self.designs[name]
        variances = self.rows.weights * is_fitted * chances * (1 - chances)
        information = cross_products(design, variances) + model.endless[0]
        return (design.T * (is_fitted * (outcome - chances))).T @ covariance_from(information)

    def _slopes_in_logit(self, name: str) -> Array:
        """Those of a and b in one model's logit: (2, n_rows)."""
        _, (pi,), (rho,), (shares,) = self.solved
        weight = self._residual_weights(pi)
        if name == IMPUTATION:
            of_diseased = (1 - weight) * rho * (1 - rho)
        elif self.method == "ipw":
            return -shares * (1 - pi)
        else:
            of_diseased = -(self.method == "spe") * weight * (self.is_diseased - rho) * (1 - pi)
        return np.array([of_diseased, -of_diseased])

    def influences(self, gradients: Array) -> Array:
        """How one subject of each row moves functions of the counts: (n_rows, n_functions).

        With g and h a function's slopes in a row's diseased and healthy counts, that is

            g a + h b  +  for each fitted model,  G I^-1 s

        where s is the subject's score, I the information, and G the function's gradient in the
        model's coefficients.

        gradients : (2, n_rows, n_functions)
        """

        def change_from(counts: Array) -> Array:
            if_diseased = gradients[DISEASED] * counts[DISEASED, :, None]
            return if_diseased + gradients[HEALTHY] * counts[HEALTHY, :, None]

        influences = change_from(self.solved.shares[0])
        for name in self.solved.models:
            per_logit = change_from(self._slopes_in_logit(name) * self.rows.weights)
            influences += self.influence_on_model(name) @ (self.designs[name].T @ per_logit)
        return influences


def by_grade(rows: Rows, counts: Array, column: int) -> Array:
    """From counts by row, (..., n_rows), to those by a test's result: (..., n_grades)."""
    return counts @ np.equal.outer(rows.results[:, column], np.arange(rows.n_grades[column]))


def params_of(rows: Rows, counts: Array) -> Array:
    """The prevalence, the sensitivities and the specificities, from counts (batch, 2, n_rows).

    The doubly robust count of a class with some result can be negative. Everyone with that result
    then counts in the other class, and the prevalence is the mean over the tests' tables.
    """
    prevalences = []
    sensitivities = []
    specificities = []
    with np.errstate(invalid="ignore"):  # a resample may lack a class
        for column in range(rows.patterns.shape[1] - 1):
            cells = by_grade(rows, counts, column)
            cells = cells.clip(0, cells.sum(axis=1, keepdims=True))
            up_to = cells.cumsum(axis=2)
            totals = up_to[..., -1:]
            prevalences.append(totals[:, DISEASED] / totals.sum(axis=1))
            below = up_to[..., :-1] / totals
            sensitivities.append(1 - below[:, DISEASED])
            specificities.append(below[:, HEALTHY])
    return np.hstack([np.mean(prevalences, axis=0), *sensitivities, *specificities])


def gradients_of_params(is_positive: Mask, counts: Array) -> Array:
    """Their slopes in each row's counts: (2, n_rows, n_params).

    A share S of a total N has the slope (1 - S) / N in what it counts, and -S / N in the rest.

    is_positive : (n_rows, n_cutoffs)
    counts : (2, n_rows)
    """
    diseased, healthy = counts.sum(axis=1)
    prevalence = diseased / (diseased + healthy)
    sensitivity = counts[DISEASED] @ is_positive / diseased
    specificity = counts[HEALTHY] @ ~is_positive / healthy
    n_rows, n_cutoffs = is_positive.shape
    gradients = np.zeros((2, n_rows, 1 + 2 * n_cutoffs))
    gradients[DISEASED, :, 0] = (1 - prevalence) / (diseased + healthy)
    gradients[HEALTHY, :, 0] = -prevalence / (diseased + healthy)
    gradients[DISEASED, :, 1 : 1 + n_cutoffs] = (is_positive - sensitivity) / diseased
    gradients[HEALTHY, :, 1 + n_cutoffs :] = (~is_positive - specificity) / healthy
    return gradients
