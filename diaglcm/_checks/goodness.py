"""Goodness of fit: G^2 and X^2, by the chi-squared law or a parametric bootstrap."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._data.study import Study
from .._fitting.maximum import Maximum
from .._fitting.refit import refit, refits_per_chunk
from .._likelihood.likelihood import Likelihood
from .._messages import warn
from .._parallel import run_chunks
from .._types import MISSING, PREVALENCE, Array, Seed
from ..exceptions import ConvergenceWarning, DataError
from .cells import Cells, Discrepancy
from .grouping import (
    SUBJECTS_PER_CELL,
    Grouping,
    Split,
    choose_grouping,
    count_patterns,
    spare_df,
)
from .random_sample import check_random_sample
from .replicas import simulate_replicas

#: A larger table lists only the cells that somebody fell in, and counts as sparse.
_MOST_CELLS_LISTED = 5000

#: Cochran's rule: the chi-squared law holds if every cell expects a subject, and no more than this
#: share of them expects fewer than SUBJECTS_PER_CELL.
_MOST_SMALL_CELLS = 0.2

#: Keeps the Pearson residual of an impossible, empty cell at 0.
_LEAST_EXPECTED = 1e-12

#: One job simulates at most so many studies, and so many subjects in all.
_STUDIES_PER_CHUNK = 250
_SUBJECTS_PER_CHUNK = 250_000

#: A simulated G^2 this near the real one is the same table, fitted to another precision.
_TIED_G2 = 1e-6

#: With more tests, nearly every subject has a cell of their own.
_MOST_TESTS_FOR_QUICK_CHECK = 20


@dataclass(frozen=True)
class GoodnessOfFit:
    """The result of ``goodness_of_fit()``.

    Attributes
    ----------
    g2, chi2 : float
        The likelihood-ratio and Pearson statistics.
    df : int
        Free cells less parameters; 0 for a saturated model.
    pvalue : float
        For ``g2``. NaN for a saturated model.
    method : {"chi2", "bootstrap", "saturated"}
    table : DataFrame
        ``observed``, ``expected`` and the Pearson ``residual``, by pattern of results.
    nrep, n_failed : int
        The studies simulated, and those of them that could not be fitted.
    """

    g2: float
    chi2: float
    df: int
    pvalue: float
    method: str
    table: pd.DataFrame = field(repr=False)
    nrep: int = 0
    n_failed: int = 0

    def __repr__(self) -> str:
        head = f"G2 = {self.g2:.2f}, X2 = {self.chi2:.2f}, df = {self.df}"
        if self.method == "saturated":
            return f"{head}. The model is saturated, so its fit cannot be checked."
        if self.method == "chi2":
            return f"{head}, p = {self.pvalue:.3g} (chi-squared)"
        return (
            f"{head}, p = {self.pvalue:.3g} (parametric bootstrap: {self.nrep} studies, "
            f"{self.n_failed} failed)"
        )


def _discrepancy(cells: Cells, maximum: Maximum) -> Discrepancy:
    """That of the real data, without the batch axis."""
    weights = maximum.problem.likelihood.weights
    batch = cells.discrepancy(maximum.theta[None], weights[None])
    return Discrepancy(*(values[0] for values in batch))


def _group_labels(study: Study, grouping: Grouping, groups: Array) -> dict[str, Any]:
    """The columns that tell the user which of the ``groups`` is which."""
    if grouping.split is Split.RISK:
        return {"risk group": groups + 1}
    if grouping.split is Split.POOLED or not study.designs:
        return {}
    membership = study.membership
    example = np.empty(grouping.n_groups, dtype=np.intp)  # one of the user's rows in each group
    example[grouping.group[membership.col]] = membership.row
    covariates = study.subjects.covariates
    return {name: column.array[example[groups]] for name, column in covariates.items()}


def _table(study: Study, grouping: Grouping, cells: Cells, found: Discrepancy) -> pd.DataFrame:
    labels = _group_labels(study, grouping, cells.group)
    results = [pd.arrays.IntegerArray(column, column == MISSING) for column in cells.results.T]
    index = pd.MultiIndex.from_arrays([*labels.values(), *results], names=[*labels, *study.tests])
    sd = np.sqrt(np.maximum(found.expected, _LEAST_EXPECTED))
    columns = {
        "observed": found.observed.round().astype(int),
        "expected": found.expected,
        "residual": (found.observed - found.expected) / sd,
    }
    return pd.DataFrame(columns, index=index).sort_index()


def _is_sparse(expected: Array) -> bool:
    share_small = (expected < SUBJECTS_PER_CELL).mean()
    return bool(expected.min() < 1 or share_small > _MOST_SMALL_CELLS)


def _simulate_g2(
    likelihood: Likelihood,
    modes: Array,
    group: Array,
    has_reference: bool,
    seed: np.random.SeedSequence,
    count: int,
) -> Array:
    """G^2 of those of ``count`` simulated studies that could be fitted. A worker runs this."""
    rng = np.random.default_rng(seed)
    replicas = simulate_replicas(likelihood, modes[0], count, has_reference, rng)
    fits = refit(replicas.likelihood, modes, replicas.weights)
    if not fits.converged.any():
        return np.empty(0)
    cells = Cells(replicas.likelihood, group[replicas.like], has_reference)
    return cells.discrepancy(fits.theta[fits.converged], replicas.weights[fits.converged]).g2


def _null_distribution(
    maximum: Maximum,
    grouping: Grouping,
    nrep: int,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> Array:
    """G^2 in studies simulated from the fit. Those that fail are left out, with a warning."""
    problem = maximum.problem
    study = problem.study
    work = partial(
        _simulate_g2, problem.likelihood, maximum.modes, grouping.group, study.has_reference
    )
    chunk = refits_per_chunk(problem.mixture, _STUDIES_PER_CHUNK)
    chunk = min(chunk, _SUBJECTS_PER_CHUNK // study.nobs)
    chunks = run_chunks(
        work, nrep, chunk, rng=rng, n_jobs=n_jobs, progress=progress, label="goodness of fit"
    )
    simulated = np.concatenate(chunks)
    if len(simulated) < nrep:
        warn(
            f"{nrep - len(simulated)} of {nrep} simulated studies could not be fitted, and were "
            "left out of the p-value.",
            ConvergenceWarning,
        )
    return simulated


def goodness_of_fit(
    maximum: Maximum,
    method: str,
    nrep: int,
    *,
    is_clustered: bool,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> GoodnessOfFit:
    """Compare the counts of each pattern of results with those that the maximum predicts."""
    if method not in ("auto", "chi2", "bootstrap"):
        raise DataError(f"method is {method!r}. Give 'auto', 'chi2' or 'bootstrap'.")
    study = maximum.problem.study
    mixture = maximum.problem.mixture
    check_random_sample(study, is_clustered, "The goodness-of-fit test")

    grouping = choose_grouping(maximum)
    n_possible = grouping.n_groups * count_patterns(mixture)
    is_listed = n_possible <= _MOST_CELLS_LISTED
    likelihood = maximum.problem.likelihood
    cells = Cells(likelihood, grouping.group, study.has_reference, with_empty=is_listed)
    found = _discrepancy(cells, maximum)
    table = _table(study, grouping, cells, found)
    g2 = float(found.g2)
    chi2 = float(found.chi2)
    df = int(max(spare_df(mixture, cells.n_free), 0))

    # Only by strata is the table all that the likelihood sees of the data.
    is_by_strata = grouping.split is Split.STRATA
    df_if_complete = spare_df(mixture, n_possible - grouping.n_groups)
    if is_by_strata and min(df, df_if_complete) <= 0:
        return GoodnessOfFit(g2, chi2, 0, np.nan, "saturated", table)

    is_dense = is_listed and not _is_sparse(found.expected)
    follows_chi2 = is_by_strata and is_dense and not any(study.n_missing)
    if method == "chi2" or (method == "auto" and follows_chi2):
        return GoodnessOfFit(g2, chi2, df, float(special.chdtrc(df, g2)), "chi2", table)

    simulated = _null_distribution(maximum, grouping, nrep, rng, n_jobs, progress)
    n_as_large = int((simulated >= g2 - _TIED_G2).sum())
    pvalue = (1 + n_as_large) / (1 + len(simulated))
    return GoodnessOfFit(g2, chi2, df, pvalue, "bootstrap", table, nrep, nrep - len(simulated))


class QuickCheck(NamedTuple):
    g2: float
    df: int
    pvalue: float  #: by the chi-squared law


def quick_check(maximum: Maximum) -> QuickCheck | None:
    """The test of the table pooled over all covariates, where it is cheap and means something."""
    study = maximum.problem.study
    mixture = maximum.problem.mixture
    has_rate_formula = any(name != PREVALENCE for name in mixture.regressions)
    if has_rate_formula or study.is_weighted or len(study.tests) > _MOST_TESTS_FOR_QUICK_CHECK:
        return None
    # A pooled table sees one prevalence, however many coefficients it has.
    n_unseen = len(mixture.prevalence.parameters) - 1
    if spare_df(mixture, count_patterns(mixture) - 1) + n_unseen <= 0:
        return None

    pooled = Grouping.pooled(study.rows)
    cells = Cells(maximum.problem.likelihood, pooled.group, study.has_reference)
    df = int(spare_df(mixture, cells.n_free) + n_unseen)
    if df <= 0:
        return None
    g2 = float(_discrepancy(cells, maximum).g2)
    return QuickCheck(g2, df, float(special.chdtrc(df, g2)))
