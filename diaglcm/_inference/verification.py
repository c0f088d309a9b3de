"""Who was verified, and the logistic models for a result given all that was seen."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._likelihood import rows as row_tools
from .._likelihood.rows import Rows
from .._problem import Problem
from .._types import DISEASED, HEALTHY, MISSING, PREVALENCE, Array


def verification_table(rows: Rows, test: int, weights: Array | None = None) -> Array:
    """Counts by (test positive, negative) and (reference positive, negative, not done).

    A batch of ``weights`` gives a batch of tables.
    """
    own, reference = rows.patterns[rows.pattern, test], rows.patterns[rows.pattern, -1]
    cells = [(own == t) & (reference == r) for t in (1, 0) for r in (1, 0, MISSING)]
    counts = (rows.weights if weights is None else weights[..., : len(rows)]) @ np.transpose(cells)
    return counts.reshape(*counts.shape[:-1], 2, 3)


def unverified_results(table: Array) -> Array:
    """For a test's positives and negatives: whether there are some, and none was verified."""
    return (table[..., :2].sum(-1) == 0) & (table[..., 2] > 0)


def tests_needing_verification(problem: Problem) -> list[int]:
    """The tests whose accuracy rests on verifying both their positives and their negatives."""
    rates, tests = problem.layout.rates, range(len(problem.spec.studied))
    unstated = [k for k in tests if rates[DISEASED, k].stated is rates[HEALTHY, k].stated is None]
    return unstated if problem.spec.has_reference else []


def predictors(rows: Rows, results: Array, lines: Array) -> Array:
    """Covariates and results of the tests under study, for rows ``lines`` with these results.

    A test whose accuracy has covariates interacts with them.
    """
    designs = rows.designs_of(lines)
    studied = results[:, :-1]
    parts = [np.ones((len(lines), 1)), studied == 1, studied == MISSING, *designs.values()]
    parts += [d * (studied[:, [key[1]]] == 1) for key, d in designs.items() if key != PREVALENCE]
    return np.hstack(parts)


def independent_columns(design: Array, weights: Array) -> Array:
    """Columns that span the design."""
    kept = list(range(design.shape[1]))
    while len(
        bad := np.flatnonzero(
            row_tools.redundant_columns(row_tools.triangular_root(design[:, kept], weights))
        )
    ):
        del kept[bad[0]]
    return np.array(kept, dtype=int)


class Logistic(NamedTuple):
    coefficients: Array
    cov: Array


def jeffreys_logistic(design: Array, outcome: Array, weights: Array) -> Logistic:
    """The posterior mode under Jeffreys's prior (Firth), which is finite even under separation."""
    beta = np.zeros(design.shape[1])
    for _ in range(500):
        p = special.expit(design @ beta)
        spread = weights * p * (1 - p)
        cov = np.linalg.inv((design.T * spread) @ design)
        leverage = spread * ((design @ cov) * design).sum(1)
        score = (weights * (outcome - p) + leverage * (0.5 - p)) @ design
        step = np.linalg.solve((design.T * (spread + leverage * p * (1 - p))) @ design, score)
        beta += step / max(abs(design @ step).max() / 2, 1)
        if score @ step < 1e-10:
            break
    return Logistic(beta, cov)


def draw_verification(rows: Rows, results: Array, lines: Array, rng: np.random.Generator) -> Array:
    """Whether simulated subjects are verified, by a logistic model of who really was."""
    seen = rows.results
    verified = seen[:, -1] != MISSING
    if verified.all():
        return np.ones(len(lines), dtype=bool)
    design = predictors(rows, seen, np.arange(len(rows)))
    kept = independent_columns(design, rows.weights)
    beta = jeffreys_logistic(design[:, kept], verified, rows.weights).coefficients
    return rng.random(len(lines)) < special.expit(predictors(rows, results, lines)[:, kept] @ beta)
