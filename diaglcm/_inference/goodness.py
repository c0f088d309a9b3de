"""Goodness of fit: G^2 and X^2, by the chi-squared law or a parametric bootstrap."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from .._estimation.refit import refit
from .._likelihood.draw import draw_from_fit
from .._likelihood.mixture import Likelihood
from .._likelihood.rows import Rows, collapse, distinct_lines
from .._parallel import run_chunks
from .._problem import Fit, Problem
from .._types import MISSING, PREVALENCE, Array, Seed
from ..exceptions import ConvergenceWarning, DataError, _warn
from .cells import Cells
from .verification import draw_verification

_MOST_LISTED = 5000
_RISK_GROUPS = 6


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


def _strata(rows: Rows) -> tuple[Array, int]:
    """Each row's combination of covariates, and how many there are."""
    designs = list(rows.designs_of(slice(None)).values())
    codes, lines = distinct_lines(designs, np.zeros(len(rows), dtype=np.intp))
    return codes, len(lines)


def _spare(problem: Problem, dimension: float) -> float:
    return dimension + len(problem.layout.validated) - problem.layout.size


def _groups(problem: Problem, fit: Fit) -> tuple[Array, str]:
    """Split the table by covariates if they are discrete; else pool it if that leaves a test."""
    rows, nobs = problem.likelihood.rows, problem.tally.nobs
    codes, count = _strata(rows)
    free = 2.0**problem.layout.n_tests - 1
    testable = _spare(problem, free) > 1
    per_stratum = 5 if not testable else 10 if count <= 12 else 5 * (free + 1)
    if count * per_stratum <= nobs or _spare(problem, free * count) <= 0 or count == 1:
        return codes, "strata"
    if testable:
        return np.zeros(len(rows), dtype=np.intp), "pooled"
    key = problem.layout.formulas[0]
    risk = rows.designs_of(slice(None))[key] @ fit.mle[problem.layout.index[key]]
    order = np.argsort(risk)
    running = np.cumsum(rows.weights[order]) / rows.weights.sum()
    cuts = risk[order][np.searchsorted(running, np.arange(1, _RISK_GROUPS) / _RISK_GROUPS)]
    return np.searchsorted(cuts + 1e-9, risk), "risk"


def _statistics(cells: Cells, theta: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
    """G^2, X^2, observed and expected counts. Validation studies count in the statistics."""
    likelihood, size = cells.likelihood, len(cells.likelihood.rows)
    observed, expected = cells.observed(weights[:, :size]), cells.expected(theta, weights[:, :size])
    layout = likelihood.layout
    rates = layout.expand(theta)[0][:, [layout.slot[key] for key in layout.validated], None]
    studies = likelihood.validation.sum(1, keepdims=True) * np.concatenate([rates, 1 - rates], -1)
    o = np.hstack([observed, weights[:, size:]])
    ratio = o / np.maximum(np.hstack([expected, studies.reshape(len(theta), -1)]), 1e-300)
    g2, chi2 = 2 * special.xlogy(o, ratio).sum(1), (o * (ratio - 1)).sum(1)
    return g2.clip(0), chi2.clip(0), observed, expected


def simulate_like(
    likelihood: Likelihood, theta: Array, lines: Array, reference: bool, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Status and results for subjects like the rows ``lines``, with the same tests not done."""
    rows = likelihood.rows
    status, results = draw_from_fit(
        rng, likelihood.layout, theta, rows.designs_of(lines), len(lines)
    )
    absent = rows.results[lines] == MISSING
    if reference:
        absent[:, -1] = False
        absent[:, -1] = ~draw_verification(rows, np.where(absent, MISSING, results), lines, rng)
    results[absent] = MISSING
    return status, results


def _simulated_g2(
    likelihood: Likelihood,
    modes: Array,
    group: Array,
    reference: bool,
    seed: np.random.SeedSequence,
    size: int,
) -> Array:
    """Simulate ``size`` studies, and fit them as reweightings of the rows that any of them has."""
    rng, rows, layout = np.random.default_rng(seed), likelihood.rows, likelihood.layout
    subjects = np.repeat(np.arange(len(rows)), rows.weights.astype(int))
    lines = np.tile(subjects, size)
    _, results = simulate_like(likelihood, modes[0], lines, reference, rng)
    union = collapse(results, rows.designs_of(lines))
    study = np.repeat(np.arange(size), len(subjects))
    parts = [
        np.bincount(study * len(union) + union.inverse, minlength=size * len(union)).reshape(
            size, -1
        )
    ]
    for key, counts in zip(layout.validated, likelihood.validation, strict=True):
        rate = layout.expand(modes[0])[0][layout.slot[key]]
        parts.append(rng.multinomial(int(counts.sum()), [rate, 1 - rate], size))
    weights, simulated = np.hstack(parts, dtype=float), Likelihood(layout, union)
    found = refit(simulated, modes, weights)
    own_group = np.empty(len(union), dtype=np.intp)
    own_group[union.inverse] = group[lines]
    if not found.converged.any():
        return np.empty(0)
    cells = Cells(simulated, own_group, reference, complete=False)
    return _statistics(cells, found.theta[found.converged], weights[found.converged])[0]


def _table(
    problem: Problem, cells: Cells, group: Array, kind: str, counts: tuple[Array, Array]
) -> pd.DataFrame:
    levels = [pd.array(np.where(c == MISSING, None, c), dtype="Int8") for c in cells.results.T]
    names = list(problem.spec.tests)
    if kind == "risk":
        levels, names = [cells.group + 1, *levels], ["risk group", *names]
    elif kind == "strata" and problem.spec.designs:
        rows = np.empty(group.max() + 1, dtype=np.intp)
        rows[group[problem.likelihood.rows.inverse]] = np.arange(len(problem.subjects.results))[
            problem.lines.row
        ]
        levels = [
            *(c.array[rows[cells.group]] for c in problem.subjects.covariates.values()),
            *levels,
        ]
        names = [*problem.subjects.covariates, *names]
    observed, expected = counts
    residual = (observed - expected) / np.sqrt(np.maximum(expected, 1e-12))
    columns = {"observed": observed.round().astype(int), "expected": expected, "residual": residual}
    return pd.DataFrame(columns, index=pd.MultiIndex.from_arrays(levels, names=names)).sort_index()


def check_unweighted(problem: Problem, fit: Fit, what: str) -> None:
    if problem.tally.weighted:
        raise DataError(
            f"{what} assumes a simple random sample, so it does not apply with sample_weights. "
            "Use wald_test, or check a fit without the weights."
        )
    if fit.cov_type == "cluster":
        _warn(f"{what} takes the subjects as independent, so with clusters it rejects too often.")


def goodness_of_fit(
    problem: Problem,
    fit: Fit,
    method: str,
    nrep: int,
    *,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> GoodnessOfFit:
    if method not in ("auto", "chi2", "bootstrap"):
        raise DataError(f"method is {method!r}. Give 'auto', 'chi2' or 'bootstrap'.")
    check_unweighted(problem, fit, "The goodness-of-fit test")
    likelihood, reference = problem.likelihood, problem.spec.has_reference
    group, kind = _groups(problem, fit)
    size = (group.max() + 1) * 2.0**problem.layout.n_tests
    cells = Cells(likelihood, group, reference, complete=size <= _MOST_LISTED)
    g2, chi2, observed, expected = (
        a[0] for a in _statistics(cells, fit.mle[None], likelihood.weights[None])
    )
    df = int(max(_spare(problem, cells.dimension), 0))
    result = partial(
        GoodnessOfFit,
        float(g2),
        float(chi2),
        table=_table(problem, cells, group, kind, (observed, expected)),
    )
    if kind == "strata" and (not df or _spare(problem, size - group.max() - 1) <= 0):
        return result(0, np.nan, "saturated")
    sparse = size > _MOST_LISTED or expected.min() < 1 or (expected < 5).mean() > 0.2
    irregular = kind != "strata" or sparse or any(problem.tally.missing)
    if method == "chi2" or (method == "auto" and not irregular):
        return result(df, float(special.chdtrc(df, g2)), "chi2")
    work = partial(_simulated_g2, likelihood, fit.modes, group, reference)
    chunk = min(50 if problem.layout.effect else 250, 250_000 // problem.tally.nobs)
    simulated = np.concatenate(
        run_chunks(
            work, nrep, chunk, rng=rng, n_jobs=n_jobs, progress=progress, label="goodness of fit"
        )
    )
    if len(simulated) < nrep:
        _warn(
            f"{nrep - len(simulated)} of {nrep} simulated studies could not be fitted, and were "
            "left out of the p-value.",
            ConvergenceWarning,
        )
    pvalue = (1 + (simulated >= g2 - 1e-6).sum()) / (1 + len(simulated))
    return result(df, float(pvalue), "bootstrap", nrep=nrep, n_failed=nrep - len(simulated))


def quick_check(problem: Problem, fit: Fit) -> tuple[float, int, float] | None:
    """G^2, df and a chi-squared p-value over all covariates pooled, where that is cheap and means
    something."""
    likelihood, layout = problem.likelihood, problem.layout
    accuracy = sum(layout.rates[key].width for key in layout.formulas if key != PREVALENCE)
    pooled_size = layout.size - max(layout.rates[PREVALENCE].width - 1, 0)
    free = 2.0**layout.n_tests - 1 + len(layout.validated) - pooled_size
    if free <= 0 or accuracy or layout.n_tests > 20 or problem.tally.weighted:
        return None
    cells = Cells(
        likelihood, np.zeros(len(likelihood.rows), np.intp), problem.spec.has_reference, False
    )
    g2 = float(_statistics(cells, fit.mle[None], likelihood.weights[None])[0][0])
    df = int(cells.dimension + len(layout.validated) - pooled_size)
    return (g2, df, float(special.chdtrc(df, g2))) if df > 0 else None
