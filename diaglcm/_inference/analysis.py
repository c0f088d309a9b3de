"""A fit's estimates as labelled tables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._inputs.accuracy import check_proportions
from .._inputs.columns import read_amounts
from .._inputs.study import read_new_rows
from .._inputs.table import listing, suggestion
from .._likelihood.jet import Jet
from .._measures import AVERAGE_KAPPAS, DEFAULT_MEASURES, MEASURES, weighting_index
from .._problem import Fit, Problem
from .._types import PREVALENCE, RATE_NAMES, Array
from ..exceptions import DataError
from . import bounds, quantities
from .bootstrap import Resampled
from .classical import Classical
from .estimates import Estimates, Inference
from .imputation import Rubin
from .posterior import Posterior
from .prediction import find_test, table_of
from .quantities import Population, Quantities


def read_measures(measures: Any, default: Sequence[str] = DEFAULT_MEASURES) -> list[str]:
    if measures is None:
        return list(default)
    if isinstance(measures, str):
        measures = MEASURES if measures == "all" else [measures]
    for name in measures:
        if name not in MEASURES:
            raise DataError(f"{name!r} is not a measure. {suggestion(name, MEASURES, 'measures')}")
    if not len(measures):
        raise DataError(f"measures is empty. Choose from {listing(MEASURES, 20)}.")
    return list(measures)


def by_test(problem: Problem, inner: Sequence[Any], name: str = "measure") -> pd.MultiIndex:
    pairs = [(test, item) for test in problem.spec.studied for item in inner]
    return pd.MultiIndex.from_tuples(pairs, names=["test", name])


def bounds_table(
    problem: Problem, over: str, measures: Any, mle: Callable[[], Array]
) -> pd.DataFrame:
    """``mle`` is called only for bounds over the dependence."""
    if over not in ("verification", "dependence"):
        raise DataError(f"over is {over!r}. Give 'verification' or 'dependence'.")
    names, tests = read_measures(measures), range(len(problem.spec.studied))
    if over == "verification":
        grids = [bounds.over_verification(problem, k, names) for k in tests]
    else:
        theta = mle()
        grids = [bounds.over_dependence(problem, theta, k, names) for k in tests]
    values = np.hstack([grid.reshape(-1, len(names)) for grid in grids])
    limits = {"lower": np.fmin.reduce(values), "upper": np.fmax.reduce(values)}
    return pd.DataFrame(limits, index=by_test(problem, names))


class Analysis:
    def __init__(self, problem: Problem, fit: Fit) -> None:
        self.problem, self.fit, self.layout = problem, fit, problem.layout
        self.classical = Classical(problem, fit)
        self.sample = quantities.sample_of(lambda: problem.likelihood)
        self.inference: Inference = self.classical
        if fit.replicates is not None:
            self.inference = Resampled(problem, fit, self.classical)
        elif fit.method == "mi":
            self.inference = Rubin(problem, fit, self.classical)
        elif fit.method == "bayes":
            self.inference = Posterior(problem, fit)

    @cached_property
    def parameters(self) -> Quantities:
        return quantities.parameters(self.layout, self.problem.unwhiten)

    @cached_property
    def on_boundary(self) -> Array:
        return self.layout.on_boundary(self.fit.theta)

    @cached_property
    def cov(self) -> Array:
        """The covariance of the user's parameters, NaN for those that have none."""
        if self.fit.replicates is not None:
            cov = np.atleast_2d(np.cov(self.problem.params(self.fit.replicates).T))
            absent = np.diag(cov) < 1e-300
        else:
            _, jacobian = self.parameters.linearise(self.fit.theta, np.arange(self.layout.size))
            cov, absent = jacobian @ self.fit.cov @ jacobian.T, self.on_boundary
        return np.where(absent | absent[:, None], np.nan, (cov + cov.T) / 2)

    def information_criterion(self, penalty: float) -> float:
        return float(penalty * self.layout.size - 2 * self.fit.llf)

    def frame(self, table: Estimates, index: Any) -> pd.DataFrame:
        columns = {"estimate": table.estimate, "se": table.se, "ci_lower": table.lower}
        columns |= {"ci_upper": table.upper, "method": table.method}
        return pd.DataFrame(
            columns | ({"fmi": table.fmi} if self.fit.method == "mi" else {}), index=index
        )

    def parameter_table(self, alpha: float, method: str, which: Array | None = None) -> Estimates:
        which = np.arange(self.layout.size) if which is None else which
        table = self.inference.table(self.parameters.subset(which), alpha, method)
        table.se[np.isnan(np.diag(self.cov))[which]] = np.nan
        loading = self.layout.kinds[which] == "loading"  # the largest loading stands for infinity
        table.upper[loading & (table.upper >= self.layout.upper[which])] = np.inf
        table.lower[loading & (table.lower <= -self.layout.upper[which])] = -np.inf
        return table

    def measures(
        self, wanted: Sequence[tuple[int, str | float]], alpha: float, method: str
    ) -> Estimates:
        return self.inference.table(
            quantities.accuracy(self.layout, wanted, self.sample), alpha, method
        )

    def each_test(
        self, inner: Sequence[Any], alpha: float, method: str, name: str = "measure"
    ) -> pd.DataFrame:
        wanted = [(k, item) for k in range(len(self.problem.spec.studied)) for item in inner]
        return self.frame(self.measures(wanted, alpha, method), by_test(self.problem, inner, name))

    def weighted_kappa(self, c: Any, alpha: float, method: str) -> pd.DataFrame:
        indices = check_proportions(c, "The weighting index c").ravel()
        return self.each_test(list(map(float, indices)), alpha, method, "c")

    def average_kappa(self, alpha: float, method: str) -> pd.DataFrame:
        table, indices = self.each_test(AVERAGE_KAPPAS, alpha, method), []
        for k in range(len(self.problem.spec.studied)):
            wanted = [(k, name) for name in (*RATE_NAMES, "prevalence")]
            rates = self.inference.estimate(quantities.accuracy(self.layout, wanted, self.sample))
            se, sp, p = (Jet.linear(rate, rate, 0) for rate in rates[:, None])
            with np.errstate(all="ignore"):
                indices += [weighting_index(se, sp, p, name)[0] for name in AVERAGE_KAPPAS]
        table["weighting_index"] = indices
        table["loss_ratio"] = table["weighting_index"] / (1 - table["weighting_index"])
        return table

    def _population(self, population: Any, weights: Any) -> Population:
        if population is None and weights is not None:
            raise DataError(
                "weights= weighs the rows of population=, which was not given. For survey weights "
                "use PrevalenceEstimator's sample_weights=."
            )
        if population is None:
            return self.sample
        table = table_of(self.problem, population)
        matrices, rows = read_new_rows(self.problem.spec, table, [PREVALENCE])
        shares = np.ones(len(table))
        if weights is not None:
            shares = read_amounts(*table.lookup(weights, "weights"), whole=False)
        incomplete = np.setdiff1d(np.flatnonzero(shares), rows)
        if len(incomplete):
            raise DataError(
                f"The population lacks one of {listing(self.problem.spec.columns)} in "
                f"{len(incomplete)} rows, such as row {listing(table.index[incomplete[:1]])}. "
                "Fill them in or drop them."
            )
        if not shares.sum():
            raise DataError("The population is empty: it has no rows, or its weights add up to 0.")
        designs = self.problem.whiten(matrices)
        return lambda: (designs, shares[rows] / shares.sum())

    def prevalence(self, population: Any, weights: Any, alpha: float, method: str) -> pd.Series:
        wanted = quantities.accuracy(
            self.layout, [(0, "prevalence")], self._population(population, weights)
        )
        return self.frame(self.inference.table(wanted, alpha, method), ["prevalence"]).iloc[0]

    def compare_tests(
        self, a: Any, b: Any, measures: Any, alpha: float, method: str
    ) -> pd.DataFrame:
        tests, names = (
            [find_test(self.problem, t) for t in (a, b)],
            read_measures(measures, RATE_NAMES),
        )
        if tests[0] == tests[1]:
            raise DataError(f"Both tests are {a!r}. Name two different ones.")
        for name in (name for name in names if name not in DEFAULT_MEASURES):
            raise DataError(
                f"{name!r} cannot be compared. Choose from {listing(DEFAULT_MEASURES)}."
            )
        sides = [
            quantities.accuracy(self.layout, [(k, n) for n in names], self.sample) for k in tests
        ]
        gap, members = quantities.differences(*sides), np.arange(len(names))
        # Wald's test is the familiar one, but it would take a rate on the boundary as known.
        stuck = np.logical_or.reduce([self.classical.is_stuck(side, members) for side in sides])
        plain = method == "auto" and self.inference is self.classical
        table = self.inference.table(gap, alpha, "wald" if plain and not stuck.any() else method)
        if plain and stuck.any():
            table.put(stuck, self.inference.table(gap.subset(members[stuck]), alpha, "profile"))
            table.put(~stuck, self.inference.table(gap.subset(members[~stuck]), alpha, "wald"))
        with np.errstate(all="ignore"):
            z = abs(table.estimate / table.se)
        profiled = np.flatnonzero(np.char.endswith(table.method.astype(str), "profile"))
        if len(profiled):
            z[profiled] = self.classical.root_deviance_at_zero(gap, profiled)
        frame = self.frame(table, pd.Index(names, name="measure"))
        return frame.assign(pvalue=np.where(table.method == "known", np.nan, 2 * special.ndtr(-z)))

    def profile_curve(self, name: str, height: float) -> tuple[Array, Array]:
        """Values of a parameter, or of the mean prevalence, and the deviance up to ``height``."""
        if name in self.problem.names:
            target = self.parameters.subset(np.array([self.problem.names.index(name)]))
        elif name == "prevalence":
            target = quantities.accuracy(self.layout, [(0, name)], self.sample)
        else:
            hint = suggestion(name, self.problem.names, "parameters")
            raise DataError(f"{name!r} is not a parameter. {hint}")
        z = np.linspace(-1, 1, 48) * np.sqrt(height)
        members, first = np.zeros(len(z), dtype=int), np.arange(1)
        end = np.where(z < 0, target.lower[0], target.upper[0])
        values, roots = self.classical.profiler.walk(target, members, np.sign(z), abs(z), end)
        centre = target.values(self.fit.mle[None], first)[0]
        values, roots = np.insert(values, len(z) // 2, centre), np.insert(roots, len(z) // 2, 0)
        effect = self.classical.design_effects(*self.classical.delta(target, first)[1:])
        return values[np.isfinite(values)], (roots**2 / effect)[np.isfinite(values)]
