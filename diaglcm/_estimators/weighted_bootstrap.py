"""The bootstrap of a weighted fit. It resamples everyone, and fits both models anew."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from .._arrays import MEMORY_CELLS
from .._estimands.estimands import Estimands
from .._fitting.roots import invertible_jacobian
from .._fitting.sampling import Units, draw_row_weights
from .._fitting.weighting import Weighting, by_grade, params_of
from .._intervals import percentile
from .._intervals.estimates import Estimates
from .._intervals.normal import NORMAL_METHODS, normal_limits, quantile
from .._parallel import run_chunks
from .._types import Array, Seed
from .two_phase import TwoPhase
from .weighted import WeightedFit

_CHUNK = 250


@dataclass(frozen=True, eq=False)  # dask hashes each job, and arrays have no hash
class Resampler:
    weighting: Weighting
    units: Units

    @property
    def cells_per_resample(self) -> int:
        widths = [design.shape[1] for design in self.weighting.designs.values()]
        return len(self.weighting.rows) * (max(widths) + 2)

    def counts(self, weights: Array) -> Array:
        """The diseased and the healthy, (batch, 2, n_rows); NaN where the fit would be refused."""
        weighting = self.weighting
        rows = weighting.rows
        solved = weighting.solve(weights)
        counts = solved.shares * weights[:, None]
        has_failed = (counts.sum(axis=2) <= 0).any(axis=1)
        for name, is_uncovered in weighting.uncovered(solved, weights).items():
            has_failed |= is_uncovered.any(axis=1) | ~solved.models[name].converged
        for column in range(rows.patterns.shape[1] - 1):
            has_none = by_grade(rows, weights * weighting.is_verified, column) == 0
            has_failed |= (has_none & (by_grade(rows, weights, column) > 0)).any(axis=1)
        return np.where(has_failed[:, None, None], np.nan, counts)

    def __call__(self, seed: np.random.SeedSequence, size: int) -> Array:
        weights = draw_row_weights(self.units, np.random.default_rng(seed), size)
        params = params_of(self.weighting.rows, self.counts(weights))
        return params[~np.isnan(params).any(axis=1)]


def resample_weighted(
    fit: WeightedFit, nrep: int, *, rng: Seed, n_jobs: int | None, progress: bool | None
) -> Array:
    """The params of each resample that could be fitted."""
    two_phase = TwoPhase.of(fit)
    resampler = Resampler(two_phase.weighting, two_phase.units)
    chunk = min(_CHUNK, MEMORY_CELLS // resampler.cells_per_resample)
    chunks = run_chunks(
        resampler, nrep, chunk, rng=rng, n_jobs=n_jobs, progress=progress, label="bootstrap"
    )
    return np.concatenate(chunks)


@dataclass(eq=False)
class WeightedBootstrap(WeightedFit):
    """The fields of the original fit, and its replicates."""

    saved_as = "weighted_bootstrap"

    resampled_params: Array
    n_failed: int

    @classmethod
    def from_fit(cls, original: WeightedFit, params: Array, n_failed: int) -> WeightedBootstrap:
        values = {each.name: getattr(original, each.name) for each in fields(WeightedFit)}
        values["cov_type"] = "bootstrap"
        return cls(**values, resampled_params=params, n_failed=n_failed)

    @property
    def replicates(self) -> Array:
        return self.resampled_params

    @cached_property
    def finite_cov(self) -> Array:
        return np.cov(self.replicates.T)

    @property
    def errors_label(self) -> str:
        return "bootstrap"

    def error_notes(self) -> Iterator[str]:
        yield from super().error_notes()
        units = f"{self.survey.count} clusters" if self.survey.count else "subjects"
        yield (
            f"Bootstrap: {len(self.replicates) + self.n_failed} resamples of {units}, of which "
            f"{self.n_failed} failed and were left out. The models were fitted anew in each."
        )

    @property
    def cells_per_estimand(self) -> int:
        return max(len(self.replicates), super().cells_per_estimand)

    def methods(self, estimands: Estimands) -> tuple[str, ...]:
        return (*percentile.METHODS, *NORMAL_METHODS)

    def _influence_on_theta(self) -> tuple[Array, Array]:
        two_phase = TwoPhase.of(self)
        jacobian = invertible_jacobian(self.problem.mixture, self.theta)
        influences = np.linalg.solve(jacobian, two_phase.by_unit(two_phase.influences).T)
        return influences.T, two_phase.units.counts

    def intervals(self, estimands: Estimands, alpha: float, method: str) -> Estimates:
        working = estimands.values(self.problem.mixture.to_theta(self.replicates))
        estimate = self.delta(estimands).value
        se = percentile.standard_errors(estimands.shown(working))
        table = Estimates.of(estimands.shown(estimate), se)
        table.df[:] = self.design_df
        if method in NORMAL_METHODS:
            with np.errstate(all="ignore"):
                half_width = quantile(alpha, self.design_df) * se / estimands.slope(estimate)
            table.offer(normal_limits(estimands, estimate, half_width, method))
            return table
        limits = percentile.limits(
            estimands, self.theta, working, alpha, method, self._influence_on_theta
        )
        is_piled = percentile.piled_up(estimands, estimate, working) | self.is_sparse(estimands)
        percentile.fill(table, limits, estimands.all_if_any(is_piled), method)
        pending = table.pending
        if pending.any():
            table.put_limits(pending, super().intervals(estimands[pending], alpha, "auto").limits)
        return table
