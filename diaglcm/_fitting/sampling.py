"""The units that were sampled independently: subjects or clusters, and validation subjects."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._data.study import Study
from .._likelihood.likelihood import Likelihood
from .._types import Array

#: Up to this many units of a kind on average, picking units one by one beats a binomial per kind.
_FEW_PER_KIND = 4


class Units(NamedTuple):
    """There are ``counts`` alike of each kind of unit.

    ``matrix`` is the weight that one unit of each kind puts on each distinct row. Without it, the
    kinds are the rows themselves.
    """

    counts: Array
    matrix: sparse.csr_array | None = None

    def totals(self, by_row: Array) -> Array:
        """From one subject of each row to one unit of each kind."""
        return by_row if self.matrix is None else self.matrix @ by_row


def sampling_units(study: Study, clusters: Array | None) -> Units:
    """``clusters`` numbers the cluster of each of the user's rows."""
    if clusters is None and study.survey_weights is None:
        return Units(study.rows.weights)
    subjects = study.membership
    weights = np.ones(subjects.nnz)
    if study.survey_weights is not None:
        weights = study.survey_weights[subjects.row]
    if clusters is None:
        kind = np.arange(subjects.nnz)
        counts = subjects.data.astype(float)
    else:
        kind = clusters[subjects.row]
        counts = np.ones(clusters.max() + 1)
        weights = weights * subjects.data
    shape = (len(counts), len(study.rows))
    return Units(counts, sparse.csr_array((weights, (kind, subjects.col)), shape))


def _draw_units(counts: Array, rng: np.random.Generator, size: int) -> Array:
    """How many of each kind each resample has: (size, n_kinds)."""
    total = round(counts.sum())
    n_kinds = len(counts)
    if total > _FEW_PER_KIND * n_kinds:
        return rng.multinomial(total, counts / counts.sum(), size)
    kind_of_unit = np.repeat(np.arange(n_kinds), np.rint(counts).astype(int))
    picked = kind_of_unit[rng.integers(total, size=(size, total))]
    cells = picked + n_kinds * np.arange(size)[:, None]
    return np.bincount(cells.ravel(), minlength=size * n_kinds).reshape(size, n_kinds)


def draw_weights(
    likelihood: Likelihood, units: Units, rng: np.random.Generator, size: int
) -> Array:
    """The weights of ``size`` resamples. Each validation study is resampled on its own."""
    drawn = _draw_units(units.counts, rng, size)
    parts = [drawn if units.matrix is None else drawn @ units.matrix]
    for counts in likelihood.validation:
        parts.append(rng.multinomial(int(counts.sum()), counts / counts.sum(), size))
    return np.hstack(parts, dtype=float)


def centred_scores(likelihood: Likelihood, units: Units, theta: Array) -> tuple[Array, Array]:
    """The score of one unit of each kind, and how many there are. Validation subjects come last.

    The main study and each validation study were sampled apart, so each is centred on its own
    mean. At an interior maximum without validation, that mean is 0.
    """
    scores, validation_scores = np.split(likelihood.scores(theta), [len(likelihood.rows)])
    mean = np.average(scores, axis=0, weights=likelihood.rows.weights)
    parts = [units.totals(scores - mean)]
    by_study = validation_scores.reshape(-1, 2, len(theta))
    for own, counts in zip(by_study, likelihood.validation, strict=True):
        centred = own - counts @ own / counts.sum()
        parts.append(np.where(counts[:, None] > 0, centred, 0))  # an empty cell's may be endless
    return np.vstack(parts), np.append(units.counts, likelihood.validation)
