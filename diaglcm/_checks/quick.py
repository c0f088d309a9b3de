"""The checks of fit that every summary runs unasked. They are cheap, and seldom speak in vain.

G^2 finds any kind of misfit in a table of a few tests. With many tests the table is too sparse, and
the residual correlations take over.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from .._arrays import MEMORY_CELLS, TINY, adder, cross_products
from .._components.mixture import Mixture
from .._data.study import Study
from .._fitting.maximum import Maximum
from .._fitting.sampling import Units, sampling_units
from .._likelihood.likelihood import Likelihood
from .._types import MISSING, POSITIVE, PREVALENCE, STATUSES, Array
from .cells import Cells, class_probabilities
from .freedom import count_free, least_free
from .grouping import Grouping, Split, count_patterns, spare_df
from .residuals import compare_pair
from .saturated import TooManyCompletions
from .testing_rule import ordered_tests

#: Each check speaks only when there is little doubt.
POOR_FIT_PVALUE = 0.001

#: Where cells expect only a few subjects, G^2 runs above its degrees of freedom, and in a large
#: table that adds up. So beyond a small table, it needs so many subjects for each pattern.
_SMALL_TABLE = 64
_SUBJECTS_PER_PATTERN = 20

#: A larger saturated model would be felt in the time that a summary takes.
_MOST_COMPLETIONS = 10_000

#: The relative precision of G^2 at first sight, and the p-value that earns it a second look, in
#: full precision and with its exact degrees of freedom.
_FIRST_SIGHT = 1e-2
_SECOND_LOOK_PVALUE = 0.02

#: So many pairs are tested, if their rough z reaches this share of a significant one.
_PAIRS_TESTED = 3
_SUSPECT_SHARE = 0.6

#: With more distinct rows than this, the pairs are tested on a sample of as many subjects.
_LONG_DATA = 20_000
#: G^2 of a complete table of so many times that sample finds whatever the pairs could.
_FAR_LONGER = 25


class PoorTable(NamedTuple):
    g2: float
    df: int


class PoorPair(NamedTuple):
    first: str
    second: str
    z: float


def _greatest_design_effect(study: Study, clusters: Array) -> float:
    """The most that clustering inflates the variance of any contrast of the patterns' counts.

    G^2 over this is no larger than a chi-squared. It is infinite where the table
    of clusters by patterns is too large to tell.
    """
    rows = study.rows
    units = sampling_units(study, clusters)
    n_clusters = len(units.counts)
    if n_clusters * len(rows.patterns) > MEMORY_CELLS:
        return np.inf
    counts = (units.matrix @ adder(rows.pattern, len(rows.patterns))).toarray()
    totals = counts.sum(axis=0)
    if_alike = np.outer(counts.sum(axis=1), totals / totals.sum())
    largest = np.linalg.norm((counts - if_alike) / np.sqrt(totals), ord=2)
    return max(float(largest**2 * n_clusters / (n_clusters - 1)), 1.0)


def _pooled_df(mixture: Mixture, n_free_counts: float) -> int:
    """A pooled table sees one prevalence, however many coefficients it has."""
    n_unseen = len(mixture.prevalence.parameters) - 1
    return int(spare_df(mixture, n_free_counts) + n_unseen)


def _has_table(maximum: Maximum) -> bool:
    """Whether the table pooled over all covariates is dense enough, and has df to spare."""
    mixture = maximum.problem.mixture
    n_patterns = count_patterns(mixture)
    most_patterns = max(_SMALL_TABLE, maximum.problem.study.nobs / _SUBJECTS_PER_PATTERN)
    has_rate_formula = any(name != PREVALENCE for name in mixture.regressions)
    if has_rate_formula or n_patterns > most_patterns:
        return False
    return _pooled_df(mixture, n_patterns - 1) > 0


def poor_table(maximum: Maximum, clusters: Array | None) -> PoorTable | None:
    """G^2 of the table pooled over all covariates, if the chi-squared law rejects it.

    clusters : the cluster of each of the user's rows
    """
    if not _has_table(maximum):
        return None
    study = maximum.problem.study
    mixture = maximum.problem.mixture
    grouping = Grouping.pooled(study.rows)
    if not study.designs:
        grouping = grouping._replace(split=Split.STRATA)
    likelihood = maximum.problem.likelihood
    try:
        cells = Cells(likelihood, grouping, _MOST_COMPLETIONS)
    except TooManyCompletions:
        return None
    theta = maximum.theta[None]
    weights = likelihood.weights[None]
    (g2,) = cells.discrepancy(theta, weights, _FIRST_SIGHT).g2
    if (
        special.chdtrc(max(_pooled_df(mixture, least_free(cells.seen)), 1), g2)
        > _SECOND_LOOK_PVALUE
    ):
        return None
    (g2,) = cells.discrepancy(theta, weights).g2
    df = _pooled_df(mixture, count_free(cells.seen, ordered_tests(study), mixture.n_grades))
    design_effect = 1.0 if clusters is None else _greatest_design_effect(study, clusters)
    if df <= 0 or special.chdtrc(df, g2 / design_effect) >= POOR_FIT_PVALUE:
        return None
    return PoorTable(float(g2), df)


def _chance_of_both(likelihood: Likelihood, theta: Array, first: Array, second: Array) -> Array:
    """In each class, that two tests are positive, at the mean covariates: (2, n_pairs)."""
    rows = likelihood.rows
    each = np.arange(len(first))
    results = np.full((len(first), rows.patterns.shape[1]), MISSING, dtype=np.int8)
    results[each, first] = POSITIVE
    results[each, second] = POSITIVE
    designs = {
        name: np.tile(np.average(design, axis=0, weights=rows.weights_of(name)), (len(first), 1))
        for name, design in rows.designs.items()
        if name != PREVALENCE
    }
    return class_probabilities(likelihood.mixture, theta, results, designs)[0]


def _moments(mixture: Mixture, theta: Array) -> tuple[Array, Array]:
    """The mean and the variance of each test's result in each class: (2, n_tests).

    For a grade Y, the mean is the sum of P(Y >= k), and that of Y^2 the sum of (2k - 1) P(Y >= k).
    """
    ((sensitivity, specificity),) = mixture.typical_rates(theta)
    passed = np.array([sensitivity, 1 - specificity])
    lowest = [scale.cutoffs[0] for scale in mixture.scales]
    k = np.concatenate([np.arange(1, count) for count in mixture.n_grades])
    mean = np.add.reduceat(passed, lowest, axis=1)
    return mean, np.add.reduceat((2 * k - 1) * passed, lowest, axis=1) - mean**2


def _rough_z(likelihood: Likelihood, theta: Array, first: Array, second: Array) -> Array:
    """Each pair's covariance within the classes, less the model's, over its rough error.

    It ranks all pairs by a few matrix products. The error leaves out what fitting removes, so this
    z tends to be smaller than that of `compare_pair`.

    theta : (1, n_params)
    """
    mixture = likelihood.mixture
    patterns = likelihood.rows.patterns
    (class_counts,) = likelihood.expectation(theta, likelihood.weights).counts
    chance, spreads = _moments(mixture, theta)
    covariance = np.zeros((2, len(first)))
    if mixture.has_dependence:
        both = _chance_of_both(likelihood, theta, first, second)
        are_binary = (mixture.n_grades[first] == 2) & (mixture.n_grades[second] == 2)
        covariance = (both - chance[:, first] * chance[:, second]) * are_binary

    is_done = (patterns != MISSING).astype(float)
    excess = np.zeros(len(first))
    variance = np.zeros(len(first))
    for status in STATUSES:
        deviations = is_done * (patterns - chance[status])
        products = cross_products(deviations, class_counts[status])
        n_both = cross_products(is_done, class_counts[status])[first, second]
        spread = spreads[status]
        excess += products[first, second] - n_both * covariance[status]
        variance += n_both * spread[first] * spread[second]
    return excess / np.sqrt(np.maximum(variance, TINY))


def _evenly_sampled(likelihood: Likelihood) -> tuple[Likelihood, sparse.coo_array]:
    """Evenly spaced subjects, and the share of each old row in each new: (n_rows, n_new_rows)."""
    rows = likelihood.rows
    ends = np.cumsum(rows.weights)
    places = (np.arange(_LONG_DATA) + 0.5) * ends[-1] / _LONG_DATA
    picked = np.searchsorted(ends, places)
    sample = rows.subset(picked, np.ones(_LONG_DATA))
    shape = (len(rows), len(sample))
    shares = sparse.coo_array((1 / rows.weights[picked], (picked, sample.inverse)), shape)
    return Likelihood(likelihood.mixture, sample), shares


def poor_pair(maximum: Maximum, clusters: Array | None) -> PoorPair | None:
    """A pair whose residual correlation is significant, allowing for the number of pairs.

    clusters : the cluster of each of the user's rows
    """
    study = maximum.problem.study
    tests = study.studied
    first, second = np.triu_indices(len(tests), k=1)
    is_outdone = len(study.rows) > _FAR_LONGER * _LONG_DATA and _has_table(maximum)
    if not len(first) or (is_outdone and clusters is None and not any(study.n_missing)):
        return None
    tail = POOR_FIT_PVALUE / len(first) / 2
    critical = -special.ndtri(tail)
    likelihood = maximum.problem.likelihood
    shares = None
    if len(study.rows) > _LONG_DATA and not study.has_groups:
        likelihood, shares = _evenly_sampled(likelihood)
    suspicion = abs(_rough_z(likelihood, maximum.theta[None], first, second))
    suspects = np.argsort(-suspicion)[:_PAIRS_TESTED]
    suspects = suspects[suspicion[suspects] > _SUSPECT_SHARE * critical]
    if not len(suspects):
        return None

    units = None
    if clusters is not None or study.has_groups:
        units = sampling_units(study, clusters)
        critical = -special.stdtrit(len(units.counts) - 1, tail)
        if shares is not None:
            units = Units(units.counts, units.matrix @ shares)
    scores = likelihood.scores(maximum.theta)
    for suspect in suspects:
        pair = [int(first[suspect]), int(second[suspect])]
        z = compare_pair(maximum, likelihood, scores, pair, units).z
        if abs(z) > critical:
            return PoorPair(tests[pair[0]], tests[pair[1]], z)
    return None
