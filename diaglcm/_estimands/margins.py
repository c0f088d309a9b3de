"""Marginal effects of the covariates on the prevalence.

With p(x) the prevalence at a line x of the design, w the subjects' shares and d a `Change`'s
direction, an effect is a slope or a difference:

    sum w [p(x + h d) - p(x - h d)] / 2h,  for a small h          sum w [p(x0 + d) - p(x0)]

Either is a weighted sum of prevalences. So it holds for any curve p, such as the mean over groups.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.rows import distinct_rows
from .._likelihood.problem import Problem
from .._types import PREVALENCE, Array
from ..exceptions import DataError
from . import overall
from .changes import Changes
from .estimands import Estimands
from .population import Population

#: h moves no line of the whitened design further than this. The error of a slope is then about
#: 1e-9 of itself.
_NUDGE = 1e-4


class Effect(NamedTuple):
    name: str
    estimand: Estimands  #: it has no bounds, so that its interval is chosen as a coefficient's is
    is_difference: bool

    @property
    def bounded(self) -> Estimands:
        """A difference of two probabilities, which knows its range."""
        return replace(self.estimand, lower=np.array([-1.0]), upper=np.array([1.0]))


def _difference(problem: Problem, above: Array, below: Array, weights: Array) -> Estimands:
    """sum weights [p(above) - p(below)], at the lines of two whitened designs."""
    cell, examples = distinct_rows([above, below], np.zeros(len(weights), np.intp))
    totals = np.bincount(cell, weights)
    lines = np.vstack([above[examples], below[examples]])
    signed = Population.fixed({PREVALENCE: lines}, np.concatenate([totals, -totals]))
    total = overall.prevalence(problem.mixture, signed).function
    return Estimands.of(total, 1, signed, lower=-np.inf, upper=np.inf, is_proportion=False)


def marginal_effects(problem: Problem, at_mean: bool, dummy: bool) -> Iterator[Effect]:
    """One for each measurement, and for each level but the reference of each factor."""
    study = problem.study
    design = study.designs.get(PREVALENCE)
    if design is None or all(study.subjects.covariates[c].nunique() == 1 for c in design.columns):
        raise DataError(
            "get_margeff() needs a covariate of the prevalence, and this model has none. Add one "
            "to the right side of the formula."
        )
    sizes = study.totals_by_kept_row(np.ones(len(study.rows)))
    (used,) = np.nonzero(sizes)
    shares = sizes[used] / sizes.sum()
    columns = {name: study.subjects.covariates[name].iloc[used] for name in design.columns}
    changes = Changes(design, columns, shares)
    if at_mean:
        changes.hold_at_means()
    weights = np.ones(1) if at_mean else shares

    def lines(matrix: Array) -> Array:
        chosen = (shares @ matrix)[None] if at_mean else matrix
        return study.whiten({PREVALENCE: chosen})[PREVALENCE]

    here = lines(changes.matrix())
    for name, direction, start in changes:
        move = lines(direction)
        if dummy and start is not None:
            estimand = _difference(problem, lines(start) + move, lines(start), weights)
        else:
            h = _NUDGE / (np.linalg.norm(move, axis=1).max() or 1)
            estimand = _difference(problem, here + h * move, here - h * move, weights / (2 * h))
        yield Effect(name, estimand, is_difference=dummy and start is not None)
