"""How a table of fit is split by the covariates."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._components.mixture import Mixture
from .._data.rows import Rows, distinct_rows
from .._jet import VALUE
from .._likelihood.problem import Problem
from .._types import Array

#: The chi-squared law wants about so many subjects in a cell.
SUBJECTS_PER_CELL = 5

#: So few strata are what the user means by groups, and each needs only _SUBJECTS_PER_FEW_STRATA.
_FEW_STRATA = 12
_SUBJECTS_PER_FEW_STRATA = 10

#: As in Hosmer and Lemeshow's test, the groups of fitted risk are of equal size.
_N_RISK_GROUPS = 6

#: Logits this close are tied, and stay in one group.
_TIED_LOGITS = 1e-9


class Split(Enum):
    STRATA = auto()  #: by each combination of covariates and herd; without covariates there is one
    POOLED = auto()  #: not at all, though there are covariates
    RISK = auto()  #: by the fitted value of the first formula


class Grouping(NamedTuple):
    split: Split
    group: Array  #: (n_rows,), integers from 0

    @classmethod
    def pooled(cls, rows: Rows) -> "Grouping":
        return cls(Split.POOLED, np.zeros(len(rows), dtype=np.intp))

    @property
    def n_groups(self) -> int:
        return int(self.group.max()) + 1


def count_patterns(mixture: Mixture) -> float:
    """How many sets of results all the tests can give. It may be too large for an integer."""
    return float(np.exp2(np.log2(mixture.n_grades).sum()).round())


def spare_df(mixture: Mixture, n_free_counts: float) -> float:
    """The counts that are free to vary, and one for each validation study, less the parameters."""
    return n_free_counts + len(mixture.validated) - mixture.size


def _risk_groups(problem: Problem, theta: Array) -> Array:
    mixture = problem.mixture
    rows = problem.study.rows
    name, regression = next(iter(mixture.regressions.items()))
    design = rows.designs_of(slice(None))[name]
    logit = regression.logit(theta[mixture.where[name]], design, VALUE).value

    order = np.argsort(logit)
    cumulative_share = np.cumsum(rows.weights[order]) / rows.weights.sum()
    levels = np.arange(1, _N_RISK_GROUPS) / _N_RISK_GROUPS
    quantiles = logit[order][np.searchsorted(cumulative_share, levels)]
    return np.searchsorted(quantiles + _TIED_LOGITS, logit)


def choose_grouping(problem: Problem, theta: Array, n_free_if_pooled: float) -> Grouping:
    """Strata if the covariates are discrete; else one group if that leaves a test; else risk."""
    mixture = problem.mixture
    study = problem.study
    designs = list(study.rows.designs_of(slice(None)).values())
    pooled = Grouping.pooled(study.rows)
    stratum, examples = distinct_rows(designs, within=study.rows.hierarchy.refine(pooled.group))
    n_strata = len(examples)
    n_patterns = n_free_if_pooled + 1
    can_pool = spare_df(mixture, n_free_if_pooled) > 1
    if study.has_groups and not study.columns and not can_pool:
        return Grouping(Split.STRATA, stratum)  # however small, since they all have one fitted risk

    subjects_per_stratum: float
    if not can_pool:
        subjects_per_stratum = SUBJECTS_PER_CELL
    elif n_strata <= _FEW_STRATA:
        subjects_per_stratum = _SUBJECTS_PER_FEW_STRATA
    else:
        subjects_per_stratum = SUBJECTS_PER_CELL * n_patterns
    are_filled = study.nobs >= n_strata * subjects_per_stratum
    is_saturated = spare_df(mixture, n_strata * n_free_if_pooled) <= 0

    if n_strata == 1 or are_filled or is_saturated:
        return Grouping(Split.STRATA, stratum)
    if can_pool:
        return pooled
    return Grouping(Split.RISK, _risk_groups(problem, theta))
