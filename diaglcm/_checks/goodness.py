"""Goodness of fit: G^2 and X^2, by the chi-squared law or a parametric bootstrap."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._data.study import Study
from .._fitting.maximum import Maximum
from .._fitting.refit import refit, refits_per_chunk
from .._likelihood.likelihood import Likelihood
from .._messages import warn
from .._parallel import run_chunks
from .._types import MISSING, Array, Seed
from ..exceptions import ConvergenceWarning, DataError
from .cells import Cells, Discrepancy
from .freedom import count_free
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
from .saturated import Patterns
from .statistic import Statistic, choose_statistic
from .testing_rule import Rule, learn_rule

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

#: A job's studies are refitted together, each on the rows of all. Where they share few rows, the
#: work grows with the square of their number, and so the rows are kept to about this many.
_ROWS_PER_CHUNK = 4000

#: With results missing, an empty cell is listed only if it expects this many subjects.
_LEAST_LISTED = 1e-4

#: A simulated G^2 this near the real one is the same table, fitted to another precision.
_TIED_G2 = 1e-4


@dataclass(frozen=True)
class GoodnessOfFit:
    """The result of ``goodness_of_fit()``.

    Attributes
    ----------
    g2, chi2 : float
        The likelihood-ratio and Pearson statistics, against the saturated model fitted to the
        same results, with the same holes.
    df : int
        The parameters that the data identify in the saturated model, less the model's own.
    pvalue : float
        For ``g2``. NaN for a saturated model.
    method : {"chi2", "bootstrap", "saturated"}
    table : DataFrame
        ``observed``, ``expected`` and the Pearson ``residual``, by pattern of results. The
        expected counts allow for which tests were done after which results.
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


def _table(
    maximum: Maximum, statistic: Statistic, cells: Cells, found: Discrepancy, is_listed: bool
) -> pd.DataFrame:
    """The cells that somebody fell in and, if ``is_listed``, the empty ones."""
    study = maximum.problem.study
    group, results = cells.seen
    observed = found.observed
    expected = found.expected
    if is_listed:
        unseen, still_expected = cells.unseen(maximum.theta, found)
        is_shown = (still_expected > _LEAST_LISTED) | (not any(study.n_missing))
        group = np.append(group, unseen.group[is_shown])
        results = np.vstack([results, unseen.results[is_shown]])
        observed = np.append(observed, np.zeros(is_shown.sum()))
        expected = np.append(expected, still_expected[is_shown])

    own_groups = statistic.groups_of(study.rows, slice(None))
    covariate_group = np.empty(own_groups.n_groups, dtype=np.intp)
    covariate_group[own_groups.group] = statistic.grouping.group
    labels = _group_labels(study, statistic.grouping, covariate_group[group])
    levels = [pd.arrays.IntegerArray(column, column == MISSING) for column in results.T]
    index = pd.MultiIndex.from_arrays([*labels.values(), *levels], names=[*labels, *study.tests])
    columns = {
        "observed": observed.round().astype(int),
        "expected": expected,
        "residual": (observed - expected) / np.sqrt(np.maximum(expected, _LEAST_EXPECTED)),
    }
    return pd.DataFrame(columns, index=index).sort_index()


def _is_sparse(expected: Array) -> bool:
    share_small = (expected < SUBJECTS_PER_CELL).mean()
    return bool(expected.min() < 1 or share_small > _MOST_SMALL_CELLS)


def _simulate_g2(
    likelihood: Likelihood,
    modes: Array,
    rule: Rule,
    statistic: Statistic,
    seed: np.random.SeedSequence,
    count: int,
) -> Array:
    """G^2 of those of ``count`` simulated studies that could be fitted. A worker runs this."""
    rng = np.random.default_rng(seed)
    replicas = simulate_replicas(likelihood, rule, modes[:1], count, rng)
    fits = refit(replicas.likelihood, modes, replicas.weights)
    if not fits.converged.any():
        return np.empty(0)
    return statistic.of_replicas(replicas.take(fits.converged), fits.theta[fits.converged])


def _studies_per_chunk(maximum: Maximum, grouping: Grouping) -> int:
    study = maximum.problem.study
    mixture = maximum.problem.mixture
    chunk = min(refits_per_chunk(mixture, _STUDIES_PER_CHUNK), _SUBJECTS_PER_CHUNK // study.nobs)
    n_covariate_rows = grouping.n_groups if grouping.split is Split.STRATA else len(study.rows)
    n_possible_patterns = np.where(study.n_missing, 3.0, 2.0).prod()
    if n_covariate_rows * n_possible_patterns <= _ROWS_PER_CHUNK:
        return chunk
    return min(chunk, _ROWS_PER_CHUNK // len(study.rows))


def _null_distribution(
    maximum: Maximum,
    rule: Rule,
    statistic: Statistic,
    nrep: int,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> Array:
    """G^2 in studies simulated from the fit. Those that fail are left out, with a warning."""
    work = partial(_simulate_g2, maximum.problem.likelihood, maximum.modes, rule, statistic)
    chunk = _studies_per_chunk(maximum, statistic.grouping)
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

    rule = learn_rule(study)
    patterns = study.rows.patterns
    pooled = Patterns(np.zeros(len(patterns), dtype=np.intp), patterns)
    grouping = choose_grouping(maximum, count_free(pooled, rule.ordered))
    statistic, cells = choose_statistic(maximum.problem.likelihood, grouping, rule.ordered)
    found = _discrepancy(cells, maximum)
    n_possible = grouping.n_groups * count_patterns(mixture)
    is_listed = n_possible <= _MOST_CELLS_LISTED and not statistic.apart
    table = _table(maximum, statistic, cells, found, is_listed)
    g2 = float(found.g2)
    chi2 = float(found.chi2)
    df = int(max(spare_df(mixture, count_free(cells.seen, rule.ordered)), 0))

    # Only by strata is the table all that the likelihood sees of the data.
    is_by_strata = grouping.split is Split.STRATA
    df_if_complete = spare_df(mixture, n_possible - grouping.n_groups)
    if is_by_strata and min(df, df_if_complete) <= 0:
        return GoodnessOfFit(g2, chi2, 0, np.nan, "saturated", table)

    is_dense = is_listed and not _is_sparse(table["expected"].to_numpy())
    follows_chi2 = is_by_strata and is_dense and not any(study.n_missing)
    if method == "chi2" or (method == "auto" and follows_chi2):
        return GoodnessOfFit(g2, chi2, df, float(special.chdtrc(df, g2)), "chi2", table)

    simulated = _null_distribution(maximum, rule, statistic, nrep, rng, n_jobs, progress)
    n_as_large = int((simulated >= g2 - _TIED_G2).sum())
    pvalue = (1 + n_as_large) / (1 + len(simulated))
    return GoodnessOfFit(g2, chi2, df, pvalue, "bootstrap", table, nrep, nrep - len(simulated))
