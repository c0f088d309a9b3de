"""A fit whose standard errors and intervals come from bootstrap replicates."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .._combinations import check_combinations
from .._data.arguments import check_positive_integer
from .._estimands.estimands import Estimands
from .._fitting.sampling import centred_scores, sampling_units
from .._intervals import percentile
from .._intervals.estimates import Estimates, Limits
from .._intervals.normal import NORMAL_METHODS, normal_limits, normal_quantile
from .._messages import joined, warn
from .._types import Array, Saved, Seed
from ..exceptions import ConvergenceWarning, DataError
from .fit import Fit
from .maximum_likelihood import Clusters, DerivedFit, LikelihoodFit
from .resampling import resample

_OWN_METHODS = ("percentile", "bca")

#: A whitened coefficient beyond this was on its way to infinity.
_ENDLESS_COEFFICIENT = 10.0


class BootstrapFit(DerivedFit):
    """The original's estimates. ``replicates`` is (n_fitted, n_params)."""

    saved_as = "bootstrap"

    def __init__(
        self, original: LikelihoodFit, replicates: Array, n_failed: int, resampled_clusters: Saved
    ) -> None:
        super().__init__(original)
        self.method = original.method
        self.params = original.params
        self.llf = original.llf
        self.cov_type = "bootstrap"
        self.n_failed = n_failed
        self._replicates = replicates
        self._clusters = Clusters(**resampled_clusters)

    @property
    def replicates(self) -> Array:
        return self._replicates

    @property
    def clusters(self) -> Array | None:
        return self.original.clusters

    @property
    def is_clustered(self) -> bool:
        return self.original.is_clustered

    @cached_property
    def _thetas(self) -> Array:
        return self.problem.mixture.to_theta(self._replicates)

    @cached_property
    def cov(self) -> Array:
        cov = np.atleast_2d(np.cov(self._replicates.T))
        is_constant = np.ptp(self._replicates, axis=0) == 0
        return np.where(is_constant | is_constant[:, None], np.nan, cov)

    @property
    def method_label(self) -> str:
        return self.original.method_label

    @property
    def errors_label(self) -> str:
        return "bootstrap"

    def error_notes(self) -> Iterator[str]:
        yield from self.original.error_notes()
        mixture = self.problem.mixture
        total = len(self._replicates) + self.n_failed
        units = f"{self._clusters.count} clusters" if self._clusters.count else "subjects"
        yield (
            f"Bootstrap: {total} resamples of {units}, of which {self.n_failed} failed and were "
            "left out."
        )
        shares = zip(mixture.names, mixture.on_boundary(self._thetas).mean(axis=0), strict=True)
        piled = [f"{name} ({share:.0%})" for name, share in shares if share > percentile.PILE]
        if piled:
            yield (
                f"Replicates pile up on a boundary for {joined(piled)}, so the original fit's "
                "interval is shown there."
            )
        is_endless = abs(self._thetas[:, mixture.is_coefficient]) > _ENDLESS_COEFFICIENT
        if is_endless.any():
            yield (
                f"In {is_endless.any(axis=1).sum()} resamples a coefficient ran towards infinity, "
                "which inflates its standard error; percentile limits are hardly affected."
            )

    @property
    def cells_per_estimand(self) -> int:
        return max(len(self._replicates), super().cells_per_estimand)

    def methods(self, estimands: Estimands) -> tuple[str, ...]:
        return (*_OWN_METHODS, *self.original.methods(estimands))

    @cached_property
    def _influence(self) -> tuple[Array, Array]:
        """Each kind of unit's effect on theta (the infinitesimal jackknife), and their counts."""
        units = sampling_units(self.problem.study, self._clusters.codes)
        scores, counts = centred_scores(self.problem.likelihood, units, self.maximum.theta)
        return scores @ self.maximum.cov, counts

    def _percentiles(
        self, estimands: Estimands, working: Array, alpha: float, method: str
    ) -> Limits:
        """``working`` holds the estimands' replicates."""
        if method == "bca":
            estimate, grad = estimands.linearise(self.theta)
            acceleration = percentile.accelerations(*self._influence, grad)
            levels = percentile.bca_levels(working, estimate, acceleration, normal_quantile(alpha))
        else:
            levels = np.tile([[alpha / 2], [1 - alpha / 2]], len(estimands))
        lower, upper = percentile.quantiles(estimands.shown(working), levels)
        return Limits.named(lower, upper, "bca" if method == "bca" else "percentile")

    def intervals(self, estimands: Estimands, alpha: float, method: str) -> Estimates:
        working = estimands.values(self._thetas)
        (estimate,) = estimands.values(self.theta[None])
        se = percentile.standard_errors(estimands.shown(working))
        table = Estimates.of(estimands.shown(estimate), se)
        if method in NORMAL_METHODS:
            with np.errstate(all="ignore"):
                half_width = normal_quantile(alpha) * se / estimands.slope(estimate)
            table.offer(normal_limits(estimands, estimate, half_width, method))
            return table
        if method in ("auto", *_OWN_METHODS):
            limits = self._percentiles(estimands, working, alpha, method)
            has_no_width = ~(limits.upper > limits.lower)
            is_piled = has_no_width | percentile.piled_up(estimands, estimate, working)
            if method != "auto" and is_piled.any():
                warn(
                    f"The replicates of {is_piled.sum()} estimates pile up on a boundary, where a "
                    f"{method} interval is too short. method='auto' uses the original fit's."
                )
            chosen = ~is_piled | (method != "auto")
            table.put_limits(chosen, limits.take(chosen))
        self._fall_back(table, estimands, alpha, method)
        return table

    def save(self, with_subjects: bool) -> Saved:
        return {
            "replicates": self._replicates,
            "n_failed": self.n_failed,
            "resampled_clusters": self._clusters.save(with_subjects),
        }


def bootstrap(
    fit: Fit, nrep: int, groups: Any, *, rng: Seed, n_jobs: int | None, progress: bool | None
) -> BootstrapFit:
    """The arguments are those of the results' method."""
    nrep = check_positive_integer(nrep, "nrep", 2)
    check_combinations(fit.features | {"bootstrap"})
    original = fit.original if isinstance(fit, DerivedFit) else fit
    assert isinstance(original, LikelihoodFit)
    codes = fit.clusters if groups is None else fit.problem.study.subjects.clusters(groups)
    thetas = resample(original, nrep, codes, rng=rng, n_jobs=n_jobs, progress=progress)
    n_failed = nrep - len(thetas)
    failure = (
        f"{n_failed} of {nrep} resamples failed: they did not converge, or lacked the subjects "
        "to estimate a parameter."
    )
    if len(thetas) < 2:
        raise DataError(f"{failure} Merge rare levels, or use the profile intervals of the fit.")
    if n_failed:
        warn(
            f"{failure} They were left out, so the intervals may be too short.", ConvergenceWarning
        )
    replicates = fit.problem.mixture.to_params(thetas)
    return BootstrapFit(original, replicates, n_failed, Clusters.of(codes).save(with_subjects=True))
