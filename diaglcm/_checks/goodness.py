"""Goodness of fit: G^2 and X^2, by the chi-squared law or a parametric bootstrap."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from .._combinations import check_combinations
from .._fitting.maximum import Maximum
from .._fitting.refit import refit, refits_per_chunk
from .._likelihood.likelihood import Likelihood
from .._messages import warn
from .._parallel import run_chunks
from .._types import Array, Seed
from ..exceptions import ConvergenceWarning, DataError
from .grouping import SUBJECTS_PER_CELL
from .pattern_table import PatternTable
from .random_sample import check_random_sample
from .replicas import simulate_replicas
from .statistic import TIED_G2, Statistic
from .testing_rule import Rule

#: Cochran's rule: the chi-squared law holds if every cell expects a subject, and no more than this
#: share of them expects fewer than SUBJECTS_PER_CELL.
_MOST_SMALL_CELLS = 0.2


@dataclass(frozen=True)
class GoodnessOfFit:
    """The result of ``goodness_of_fit()``.

    Attributes
    ----------
    g2, chi2 : float
        The likelihood-ratio and Pearson statistics, against the saturated model fitted to the
        same results, with the same holes. In a posterior predictive check, their posterior means.
    df : int
        The parameters that the data identify in the saturated model, less the model's own.
    pvalue : float
        For ``g2``. NaN for a saturated model.
    method : {"chi2", "bootstrap", "saturated", "posterior predictive"}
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
        if self.method == "posterior predictive":
            return (
                f"Mean G2 = {self.g2:.2f}, p = {self.pvalue:.3g} (posterior predictive: "
                f"{self.nrep} studies)"
            )
        return (
            f"{head}, p = {self.pvalue:.3g} (parametric bootstrap: {self.nrep} studies, "
            f"{self.n_failed} failed)"
        )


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


def _null_distribution(
    maximum: Maximum,
    table: PatternTable,
    nrep: int,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> Array:
    """G^2 in studies simulated from the fit. Those that fail are left out, with a warning."""
    problem = maximum.problem
    work = partial(_simulate_g2, problem.likelihood, maximum.modes, table.rule, table.statistic)
    chunk = refits_per_chunk(problem.mixture, table.studies_per_chunk)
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
    check_random_sample(study, is_clustered, "The goodness-of-fit test")
    check_combinations(maximum.problem.features | {f"goodness_of_fit(method={method!r})"})

    table = PatternTable(maximum.problem, maximum.theta)
    found = table.discrepancy(maximum.theta[None])
    frame = table.frame(maximum.theta[None], found)
    g2 = found.g2.item()
    chi2 = found.chi2.item()
    df = table.df
    if table.is_saturated:
        return GoodnessOfFit(g2, chi2, 0, np.nan, "saturated", frame)

    is_dense = table.lists_empty_cells and not _is_sparse(frame["expected"].to_numpy())
    follows_chi2 = table.is_by_strata and is_dense and not any(study.n_missing)
    if method == "chi2" or (method == "auto" and follows_chi2 and not study.has_groups):
        return GoodnessOfFit(g2, chi2, df, float(special.chdtrc(df, g2)), "chi2", frame)

    simulated = _null_distribution(maximum, table, nrep, rng, n_jobs, progress)
    n_as_large = int((simulated >= g2 - TIED_G2).sum())
    pvalue = (1 + n_as_large) / (1 + len(simulated))
    return GoodnessOfFit(g2, chi2, df, pvalue, "bootstrap", frame, nrep, nrep - len(simulated))
