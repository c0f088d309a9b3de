"""Estimands of a test's whole scale: the area under its ROC curve, and the chance of each grade.

At the cut-off k, write TPR_k = Se_k and FPR_k = 1 - Sp_k. Both are 1 below the lowest cut-off, and
0 above the highest.
"""

from collections.abc import Sequence

import numpy as np

from .._components.mixture import Mixture, Scale
from .._jet import Jet
from .._types import DISEASED, HEALTHY, Array, rate_name
from .averages import Averages
from .estimands import PLAIN, RATIO, Estimands, Query
from .population import Population

GRADE_MEASURES = ("p_diseased", "p_healthy", "likelihood_ratio")


class _Positives:
    """TPR and FPR at chosen cut-offs, which are positions among the mixture's tests."""

    def __init__(self, mixture: Mixture) -> None:
        self._se = Averages(mixture, [rate_name(DISEASED, test) for test in mixture.tests])
        self._sp = Averages(mixture, [rate_name(HEALTHY, test) for test in mixture.tests])

    def __call__(self, query: Query, chosen: Array) -> tuple[Jet, Jet]:
        return self._se(query, chosen), 1 - self._sp(query, chosen)


def areas(mixture: Mixture, scales: Sequence[Scale], population: Population) -> Estimands:
    """The trapezoid area: 2 AUC - 1 is the sum of  TPR_k FPR_(k-1) - TPR_(k-1) FPR_k."""
    positives = _Positives(mixture)
    longest = max(len(scale.cutoffs) for scale in scales)
    # A shorter scale repeats its last cut-off, which adds nothing.
    cutoffs = np.array([np.pad(s.cutoffs, (0, longest - len(s.cutoffs)), "edge") for s in scales])

    def function(query: Query) -> Jet:
        lowest, *higher = cutoffs[query.numbers].T
        tpr, fpr = positives(query, lowest)
        total = tpr - fpr
        for chosen in higher:
            next_tpr, next_fpr = positives(query, chosen)
            total = total + next_tpr * fpr - tpr * next_fpr
            tpr = next_tpr
            fpr = next_fpr
        return Jet.assemble(len(lowest), [(slice(None), (total + 1) * 0.5)])

    return Estimands.of(function, len(scales), population)


def of_grades(mixture: Mixture, scales: Sequence[Scale], population: Population) -> Estimands:
    """The GRADE_MEASURES of each grade of each scale, in that order.

    The chance of a grade is that of passing the cut-off below it, less that of passing the next.
    """
    positives = _Positives(mixture)
    n_measures = len(GRADE_MEASURES)
    below = np.repeat([k for scale in scales for k in (-1, *scale.cutoffs)], n_measures)
    above = np.repeat([k for scale in scales for k in (*scale.cutoffs, -1)], n_measures)
    measure = np.arange(len(below)) % n_measures

    def passing(query: Query, chosen: Array, if_none: float) -> list[Jet]:
        is_cutoff = chosen >= 0
        jets = positives(query, chosen.clip(0))
        return [jet * is_cutoff + if_none * ~is_cutoff for jet in jets]

    def function(query: Query) -> Jet:
        numbers = query.numbers
        ends = zip(
            passing(query, below[numbers], 1), passing(query, above[numbers], 0), strict=True
        )
        diseased, healthy = (at_least - beyond for at_least, beyond in ends)
        ratio = diseased / (diseased + healthy)  # on the RATIO scale, r / (1 + r)
        parts = []
        for i, jet in enumerate((diseased, healthy, ratio)):
            own = np.flatnonzero(measure[numbers] == i)
            parts.append((own, jet.take(own)))
        return Jet.assemble(len(numbers), [part for part in parts if len(part[0])])

    is_ratio = measure == GRADE_MEASURES.index("likelihood_ratio")
    return Estimands.of(function, len(below), population, scale=np.where(is_ratio, RATIO, PLAIN))
