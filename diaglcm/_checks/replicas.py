"""Studies simulated from a fit, with the design of the real one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._components.mixture import Mixture
from .._data.hierarchy import Hierarchy
from .._data.rows import collapse
from .._likelihood.likelihood import Likelihood
from .._types import Array, Mask
from .testing_rule import Rule


def simulate_like(
    likelihood: Likelihood,
    rule: Rule,
    theta: Array,
    like: Array,
    rng: np.random.Generator,
    hierarchy: Hierarchy | None = None,
) -> tuple[Mask, Array]:
    """Whether each new subject is diseased, and their results: (n_subjects, n_tests).

    A subject has the covariates of a real one, and is tested by the real study's rule.

    theta : (1, n_params), or one line per subject
    like : (n_subjects,), the row that each resembles
    hierarchy : what each belongs to; by default the same as that row
    """
    rows = likelihood.rows
    hierarchy = rows.hierarchy.take(like) if hierarchy is None else hierarchy
    designs = rows.designs_of(like)
    diseased, results = likelihood.mixture.draw(theta, designs, len(like), rng, hierarchy)
    return diseased, rule.withhold(results, rows, like, rng)


def validation_probabilities(mixture: Mixture, theta: Array) -> Array:
    """The chances of a right and a wrong result in each validation study: (..., n_studies, 2)."""
    positions = [mixture.where[name].start for name in mixture.validated]
    rates = mixture.to_params(theta)[..., positions]
    return np.stack([rates, 1 - rates], axis=-1)


class Replicas(NamedTuple):
    """Simulated studies, as reweightings of the rows that any of them has."""

    likelihood: Likelihood  #: of those rows
    weights: Array  #: (n_replicas, n_weights)
    like: Array  #: for each of those rows, a real row that has its covariates

    def take(self, which: Array) -> Replicas:
        return self._replace(weights=self.weights[which])

    def alone(self, index: int) -> Replicas:
        """One of the studies, on its own rows only."""
        rows = self.likelihood.rows
        row_weights, validation_counts = np.split(self.weights[index], [len(rows)])
        occupied = np.flatnonzero(row_weights)
        own = rows.subset(occupied, row_weights[occupied])
        like = np.empty(len(own), dtype=np.intp)
        like[own.inverse] = self.like[occupied]
        weights = np.append(own.weights, validation_counts)
        return Replicas(Likelihood(self.likelihood.mixture, own), weights[None], like)


def simulate_replicas(
    likelihood: Likelihood, rule: Rule, theta: Array, count: int, rng: np.random.Generator
) -> Replicas:
    """Repeat the whole study ``count`` times, its validation studies included.

    theta : (1, n_params), or one line per study
    """
    rows = likelihood.rows
    row_of_subject = np.repeat(np.arange(len(rows)), rows.weights.astype(int))
    like = np.tile(row_of_subject, count)
    replica = np.repeat(np.arange(count), len(row_of_subject))
    by_subject = theta if len(theta) == 1 else theta[replica]
    hierarchy = rows.hierarchy.take(like)
    if hierarchy.group is not None:  # each study has groups of its own
        hierarchy = hierarchy._replace(group=hierarchy.refine(replica))
    _, results = simulate_like(likelihood, rule, by_subject, like, rng, hierarchy)

    union = collapse(results, rows.designs_of(like), hierarchy=hierarchy)
    subjects = np.bincount(replica * len(union) + union.inverse, minlength=count * len(union))
    weights = [subjects.reshape(count, len(union))]
    probabilities = validation_probabilities(likelihood.mixture, theta).swapaxes(0, 1)
    for size, chances in zip(likelihood.validation.sum(axis=1), probabilities, strict=True):
        weights.append(rng.multinomial(int(size), chances, count))

    real_row = np.empty(len(union), dtype=np.intp)
    real_row[union.inverse] = like
    return Replicas(
        Likelihood(likelihood.mixture, union), np.hstack(weights, dtype=float), real_row
    )
