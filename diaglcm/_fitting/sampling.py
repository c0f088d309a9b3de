"""The units that were sampled independently: subjects or clusters, and validation subjects."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import adder
from .._data.study import Study
from .._likelihood.likelihood import Likelihood
from .._types import Array, Mask

#: Up to this many units of a kind on average, picking units one by one beats a binomial per kind.
_FEW_PER_KIND = 4


class Units(NamedTuple):
    """There are ``counts`` alike of each kind of unit.

    ``matrix`` is the weight that one unit of each kind puts on each distinct row. Without it, the
    kinds are the rows themselves.
    """

    counts: Array
    matrix: sparse.csr_array | None = None
    strata: Array | None = None  #: the stratum of each kind

    def totals(self, by_row: Array) -> Array:
        """From one subject of each row to one unit of each kind."""
        return by_row if self.matrix is None else self.matrix @ by_row

    @property
    def stratum_sizes(self) -> Array:
        """For each kind, how many units were sampled in its stratum."""
        if self.strata is None:
            return np.full(len(self.counts), self.counts.sum())
        return np.bincount(self.strata, self.counts)[self.strata]

    def within_strata(self, totals: Array) -> Array:
        """Each kind's ``totals``, (n_kinds, n), less their mean in its stratum, if it has one."""
        if self.strata is None:
            return totals
        by_stratum = (totals.T * self.counts) @ adder(self.strata, self.strata.max() + 1)
        return totals - (by_stratum[:, self.strata] / self.stratum_sizes).T


def sampling_units(
    study: Study, clusters: Array | None, strata: Array | None = None, within: Mask | None = None
) -> Units:
    """Clusters if there are any, or else the groups of a random effect, or else pools or subjects.

    The arrays have an entry for each kept row of the user's table.

    within : the rows on which the units put any weight
    """
    group, pool, _ = study.subjects.hierarchy
    clusters = next((codes for codes in (clusters, group, pool) if codes is not None), None)
    if all(each is None for each in (clusters, strata, within, study.row_factors)):
        return Units(study.rows.weights)
    subjects = study.membership
    weights = np.ones(subjects.nnz)
    for factor in (study.row_factors, within):
        if factor is not None:
            weights = weights * factor[subjects.row]
    if clusters is None:
        kind = np.arange(subjects.nnz)
        counts = subjects.data.astype(float)
    else:
        kind = clusters[subjects.row]
        counts = np.ones(clusters.max() + 1)
        weights = weights * subjects.data
    matrix = sparse.csr_array((weights, (kind, subjects.col)), (len(counts), len(study.rows)))
    if strata is None:
        return Units(counts, matrix)
    stratum_of_kind = np.empty(len(counts), dtype=np.intp)
    stratum_of_kind[kind] = strata[subjects.row]
    return Units(counts, matrix, stratum_of_kind)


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


def _draw_within_strata(units: Units, rng: np.random.Generator, size: int) -> Array:
    """Rao and Wu's: n - 1 of a stratum's n units, each of which then counts n / (n - 1) times.

    Drawing all n would halve the variance of a stratum of two.
    """
    drawn = np.empty((size, len(units.counts)))
    for stratum in np.unique(units.strata):  # type: ignore[arg-type]
        own = units.strata == stratum
        n = round(units.counts[own].sum())
        drawn[:, own] = rng.multinomial(n - 1, units.counts[own] / n, size) * n / (n - 1)
    return drawn


def draw_row_weights(units: Units, rng: np.random.Generator, size: int) -> Array:
    """The subjects of each row in ``size`` resamples."""
    if units.strata is None:
        drawn = _draw_units(units.counts, rng, size)
    else:
        drawn = _draw_within_strata(units, rng, size)
    return (drawn if units.matrix is None else drawn @ units.matrix).astype(float)


def draw_weights(
    likelihood: Likelihood, units: Units, rng: np.random.Generator, size: int
) -> Array:
    """The weights of ``size`` resamples. Each validation study is resampled on its own."""
    parts = [draw_row_weights(units, rng, size)]
    for counts in likelihood.validation:
        parts.append(rng.multinomial(int(counts.sum()), counts / counts.sum(), size))
    return np.hstack(parts, dtype=float)


def centred_scores(likelihood: Likelihood, units: Units, theta: Array) -> tuple[Array, Array]:
    """The score of one unit of each kind, and how many there are. Validation subjects come last.

    The main study, its strata and each validation study were sampled apart, so each is centred on
    its own mean. At an interior maximum without validation, that of the whole study is 0.
    """
    scores, validation_scores = np.split(likelihood.scores(theta), [len(likelihood.rows)])
    mean = np.average(scores, axis=0, weights=likelihood.rows.weights)
    parts = [units.within_strata(units.totals(scores - mean))]
    by_study = validation_scores.reshape(-1, 2, len(theta))
    for own, counts in zip(by_study, likelihood.validation, strict=True):
        centred = own - counts @ own / counts.sum()
        parts.append(np.where(counts[:, None] > 0, centred, 0))  # an empty cell's may be endless
    return np.vstack(parts), np.append(units.counts, likelihood.validation)
