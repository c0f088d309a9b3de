"""Studies simulated from a fit, with the design of the real one."""

from typing import NamedTuple

import numpy as np

from .._components.mixture import Mixture
from .._data.rows import collapse
from .._fitting.verification import draw_verification
from .._likelihood.likelihood import Likelihood
from .._types import MISSING, Array, Mask


def simulate_like(
    likelihood: Likelihood, theta: Array, like: Array, has_reference: bool, rng: np.random.Generator
) -> tuple[Mask, Array]:
    """Whether each new subject is diseased, and their results: (n_subjects, n_tests).

    A subject has the covariates of a real one, and lacks the same tests. But who gets a reference
    may depend on the other results, so that is drawn anew.

    theta : (n_params,)
    like : (n_subjects,), the row that each resembles
    """
    mixture = likelihood.mixture
    rows = likelihood.rows
    diseased, results = mixture.draw(theta[None], rows.designs_of(like), len(like), rng)
    not_done = rows.results[like] == MISSING
    if has_reference:
        before_verification = np.where(not_done, MISSING, results)
        not_done[:, -1] = ~draw_verification(mixture, rows, before_verification, like, rng)
    results[not_done] = MISSING
    return diseased, results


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


def simulate_replicas(
    likelihood: Likelihood, theta: Array, count: int, has_reference: bool, rng: np.random.Generator
) -> Replicas:
    """Repeat the whole study ``count`` times, its validation studies included."""
    rows = likelihood.rows
    row_of_subject = np.repeat(np.arange(len(rows)), rows.weights.astype(int))
    like = np.tile(row_of_subject, count)
    replica = np.repeat(np.arange(count), len(row_of_subject))
    _, results = simulate_like(likelihood, theta, like, has_reference, rng)

    union = collapse(results, rows.designs_of(like))
    subjects = np.bincount(replica * len(union) + union.inverse, minlength=count * len(union))
    weights = [subjects.reshape(count, len(union))]
    probabilities = validation_probabilities(likelihood.mixture, theta)
    for size, chances in zip(likelihood.validation.sum(axis=1), probabilities, strict=True):
        weights.append(rng.multinomial(int(size), chances, count))

    real_row = np.empty(len(union), dtype=np.intp)
    real_row[union.inverse] = like
    return Replicas(
        Likelihood(likelihood.mixture, union), np.hstack(weights, dtype=float), real_row
    )
