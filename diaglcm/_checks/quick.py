"""The checks of fit that every summary runs unasked. They are cheap, and seldom speak in vain.

G^2 finds any kind of misfit in a table of a few tests. With many tests the table is too sparse, and
the residual correlations take over.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import TINY
from .._fitting.maximum import Maximum
from .._fitting.sampling import sampling_units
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

#: So many pairs are tested, if their rough z is above _SUSPECT_Z. On long data a test is dear, and
#: the rough z must itself be significant.
_PAIRS_TESTED = 3
_SUSPECT_Z = 2.0
_LONG_DATA = 20_000


class PoorTable(NamedTuple):
    g2: float
    df: int


class PoorPair(NamedTuple):
    first: str
    second: str
    z: float


def poor_table(maximum: Maximum) -> PoorTable | None:
    """G^2 of the table pooled over all covariates, if the chi-squared law rejects it."""
    study = maximum.problem.study
    mixture = maximum.problem.mixture
    n_patterns = count_patterns(mixture)
    has_rate_formula = any(name != PREVALENCE for name in mixture.regressions)
    if has_rate_formula or n_patterns > max(_SMALL_TABLE, study.nobs / _SUBJECTS_PER_PATTERN):
        return None
    # A pooled table sees one prevalence, however many coefficients it has.
    n_unseen = len(mixture.prevalence.parameters) - 1

    def df_of(n_free: float) -> int:
        return int(spare_df(mixture, n_free) + n_unseen)

    if df_of(n_patterns - 1) <= 0:
        return None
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
    if special.chdtrc(max(df_of(least_free(cells.seen)), 1), g2) > _SECOND_LOOK_PVALUE:
        return None
    (g2,) = cells.discrepancy(theta, weights).g2
    df = df_of(count_free(cells.seen, ordered_tests(study)))
    if df <= 0 or special.chdtrc(df, g2) >= POOR_FIT_PVALUE:
        return None
    return PoorTable(float(g2), df)


def _chance_of_both(maximum: Maximum, first: Array, second: Array) -> Array:
    """In each class, that two tests are positive, at the mean covariates: (2, n_pairs)."""
    rows = maximum.problem.study.rows
    each = np.arange(len(first))
    results = np.full((len(first), rows.patterns.shape[1]), MISSING, dtype=np.int8)
    results[each, first] = POSITIVE
    results[each, second] = POSITIVE
    designs = {
        name: np.tile(np.average(design, axis=0, weights=rows.weights_of(name)), (len(first), 1))
        for name, design in rows.designs.items()
        if name != PREVALENCE
    }
    return class_probabilities(maximum.problem.mixture, maximum.theta[None], results, designs)[0]


def _rough_z(maximum: Maximum, first: Array, second: Array) -> Array:
    """Each pair's covariance within the classes, less the model's, over its rough error.

    It ranks all pairs by a few matrix products. The error leaves out what fitting removes, so this
    z tends to be smaller than that of `compare_pair`.
    """
    likelihood = maximum.problem.likelihood
    mixture = likelihood.mixture
    theta = maximum.theta[None]
    patterns = likelihood.rows.patterns
    (class_counts,) = likelihood.expectation(theta, likelihood.weights).counts
    ((sensitivity, specificity),) = mixture.typical_rates(theta)
    chance = np.array([sensitivity, 1 - specificity])
    covariance = np.zeros((2, len(first)))
    if mixture.has_dependence:
        covariance = _chance_of_both(maximum, first, second) - chance[:, first] * chance[:, second]

    is_done = (patterns != MISSING).astype(float)
    excess = np.zeros(len(first))
    variance = np.zeros(len(first))
    for status in STATUSES:
        deviations = is_done * (patterns - chance[status])
        products = (class_counts[status] * deviations.T) @ deviations
        n_both = ((class_counts[status] * is_done.T) @ is_done)[first, second]
        spread = chance[status] * (1 - chance[status])
        excess += products[first, second] - n_both * covariance[status]
        variance += n_both * spread[first] * spread[second]
    return excess / np.sqrt(np.maximum(variance, TINY))


def poor_pair(maximum: Maximum, clusters: Array | None) -> PoorPair | None:
    """A pair whose residual correlation is significant, allowing for the number of pairs.

    clusters : the cluster of each of the user's rows
    """
    study = maximum.problem.study
    tests = study.studied
    first, second = np.triu_indices(len(tests), k=1)
    if not len(first):
        return None
    tail = POOR_FIT_PVALUE / len(first) / 2
    critical = -special.ndtri(tail)
    suspicion = abs(_rough_z(maximum, first, second))
    least = critical if len(study.rows) > _LONG_DATA else _SUSPECT_Z
    suspects = np.argsort(-suspicion)[:_PAIRS_TESTED]
    suspects = suspects[suspicion[suspects] > least]
    if not len(suspects):
        return None

    units = None
    if clusters is not None:
        units = sampling_units(study, clusters)
        critical = -special.stdtrit(len(units.counts) - 1, tail)
    scores = maximum.problem.likelihood.scores(maximum.theta)
    for suspect in suspects:
        pair = [int(first[suspect]), int(second[suspect])]
        z = compare_pair(maximum, scores, pair, units).z
        if abs(z) > critical:
            return PoorPair(tests[pair[0]], tests[pair[1]], z)
    return None
