"""Resampling subjects or clusters, and the intervals that follow."""

from functools import cached_property, partial

import numpy as np
from scipy import special

from .._estimation.refit import refit
from .._likelihood.mixture import Likelihood
from .._parallel import run_chunks
from .._problem import Fit, Problem
from .._types import Array, Seed
from ..exceptions import _warn
from . import verification
from .binomial import adjusted_mle
from .classical import Classical
from .covariance import Units, centred_scores, sampling_units
from .estimates import NORMAL_METHODS, Estimates, Inference, normal_limits, normal_quantile
from .quantities import LOGIT, Quantities

#: Replicates have piled up when more than this share sits on a boundary.
PILE = 0.05
_CHUNK, _CELLS = 1000, 2_000_000


def draw_weights(
    likelihood: Likelihood, units: Units, rng: np.random.Generator, size: int
) -> Array:
    """Row weights of ``size`` resamples, with each validation study resampled on its own."""
    total = round(units.counts.sum())
    if total <= 4 * len(units.counts):  # picking units one by one beats a binomial per kind
        kinds = np.repeat(np.arange(len(units.counts)), np.rint(units.counts).astype(int))
        picks = kinds[rng.integers(total, size=(size, total))]
        picks += len(units.counts) * np.arange(size)[:, None]
        drawn = np.bincount(picks.ravel(), minlength=size * len(units.counts)).reshape(size, -1)
    else:
        drawn = rng.multinomial(total, units.counts / units.counts.sum(), size)
    parts = [drawn if units.matrix is None else drawn @ units.matrix]
    parts += [rng.multinomial(int(s.sum()), s / s.sum(), size) for s in likelihood.validation]
    return np.hstack(parts, dtype=float)


def _answerable(likelihood: Likelihood, weights: Array, tests: list[int]) -> Array:
    """Whether each resample has every level of a factor, and verified results of ``tests``."""
    rows = likelihood.rows
    fine = np.ones(len(weights), dtype=bool)
    for design in rows.designs_of(slice(None)).values():
        gram = (weights[:, None, : len(rows)] * design.T) @ design
        fine &= np.linalg.eigvalsh(gram)[:, 0] > 1e-9
    for test in tests:
        table = verification.verification_table(rows, test, weights)
        fine &= ~verification.unverified_results(table).any(1)
    return fine


def _chunk(
    likelihood: Likelihood,
    units: Units,
    modes: Array,
    verified_tests: list[int],
    adjusted: bool,
    seed: np.random.SeedSequence,
    size: int,
) -> Array:
    weights = draw_weights(likelihood, units, np.random.default_rng(seed), size)
    weights = weights[_answerable(likelihood, weights, verified_tests)]
    found, layout = refit(likelihood, modes, weights), likelihood.layout
    theta = found.theta
    if adjusted:
        rows = likelihood.rows
        positive = weights[:, : len(rows)] @ (rows.results[:, 0] == 1)
        theta = adjusted_mle(theta, positive, rows.weights.sum(), layout)
    return theta[found.converged & ~found.inert[:, layout.kinds == "probability"].any(1)]


def resample(
    problem: Problem,
    fit: Fit,
    nrep: int,
    groups: Array | None,
    *,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> Array:
    """Theta in each resample that could be fitted."""
    likelihood, units = problem.likelihood, sampling_units(problem, groups)
    tests = verification.tests_needing_verification(problem)
    work = partial(_chunk, likelihood, units, fit.modes, tests, fit.method == "amle")
    width = 1 + max((design.shape[1] for design in likelihood.rows.designs.values()), default=0)
    chunk = min(50 if problem.layout.effect else _CHUNK, _CELLS // (len(likelihood.rows) * width))
    return np.vstack(
        run_chunks(work, nrep, chunk, rng=rng, n_jobs=n_jobs, progress=progress, label="bootstrap")
    )


def _quantiles(values: Array, levels: Array) -> Array:
    """Each column at its own ``levels``, ignoring NaN."""
    ordered, count = np.sort(values, axis=0), (~np.isnan(values)).sum(0)
    position = np.nan_to_num(levels) * np.maximum(count - 1, 0)
    below, above = (
        np.take_along_axis(ordered, f(position).astype(int), 0) for f in (np.floor, np.ceil)
    )
    with np.errstate(invalid="ignore"):
        return np.where(below == above, below, below + (above - below) * (position % 1))


class Resampled(Inference):
    def __init__(self, problem: Problem, fit: Fit, original: Classical) -> None:
        super().__init__(problem, fit)
        assert fit.replicates is not None
        self.replicates, self.original = fit.replicates, original
        self.batch_size = max(_CELLS // len(self.replicates), 1)

    def methods(self, quantities: Quantities) -> tuple[str, ...]:
        return ("percentile", "bca", *self.original.methods(quantities))

    @cached_property
    def _influence(self) -> tuple[Array, Array]:
        """Each kind of unit's effect on theta (the infinitesimal jackknife), and their counts."""
        units = sampling_units(self.problem, self.fit.replicate_groups)
        scores, counts = centred_scores(self.problem.likelihood, units, self.fit.mle)
        return scores @ self.original.model_cov, counts

    def _bca_levels(self, values: Array, value: Array, grad: Array, z: Array) -> Array:
        influence, counts = self._influence
        acceleration = np.zeros(len(value))
        for j, direction in enumerate(grad):
            effect = influence @ direction
            acceleration[j] = counts @ effect**3 / max(6 * (counts @ effect**2) ** 1.5, 1e-300)
        edge = 0.5 / len(values)
        tied = np.isclose(values, value, rtol=0, atol=1e-9)
        bias = special.ndtri(
            (((values < value) & ~tied).mean(0) + tied.mean(0) / 2).clip(edge, 1 - edge)
        )
        return special.ndtr(bias + (bias + z) / np.maximum(1 - acceleration * (bias + z), 1e-9))

    def intervals(
        self, quantities: Quantities, members: Array, alpha: float, method: str
    ) -> Estimates:
        values = quantities.values(self.replicates, members)
        value, grad = quantities.linearise(self.fit.theta, members)
        shown, table = quantities.shown(values, members), Estimates.blank(len(members))
        table.estimate[:] = quantities.shown(value, members)
        with np.errstate(all="ignore"):  # a ratio may be infinite, a measure undefined
            defined = ~np.isnan(shown)
            count = defined.sum(0)
            deviation = np.where(defined, shown - np.where(defined, shown, 0).sum(0) / count, 0)
            se = np.sqrt((deviation**2).sum(0) / (count - 1))
        table.se[:] = np.where(se > 0, se, np.nan)
        z = normal_quantile(alpha)
        borrowed = np.full(
            len(members), method not in ("auto", "percentile", "bca", *NORMAL_METHODS)
        )
        if method in NORMAL_METHODS:
            with np.errstate(all="ignore"):
                half = z * table.se / quantities.slope(value, members)
            (lower, upper), names = normal_limits(quantities, members, value, half, method)
            served = ~np.isnan(lower)
            table.limit(served, (lower[served], upper[served]), names[served])
        elif not borrowed.any():
            levels = np.tile([[alpha / 2], [1 - alpha / 2]], len(members))
            if method == "bca":
                levels = self._bca_levels(values, value, grad, np.array([[-z], [z]]))
            lower, upper = _quantiles(shown, levels)
            table.limit(slice(None), (lower, upper), "bca" if method == "bca" else "percentile")
            piled = piled_up(quantities, members, np.vstack([value, values]))
            piled |= ~(upper > lower)
            if method == "auto":
                borrowed = piled
            elif piled.any():
                _warn(
                    f"The replicates of {piled.sum()} estimates pile up on a boundary, where a "
                    f"{method} interval is too short. method='auto' uses the original fit's."
                )
        if borrowed.any():
            other = self.original.intervals(quantities, members[borrowed], alpha, method)
            table.limit(borrowed, (other.lower, other.upper), other.method)
        return table


def piled_up(quantities: Quantities, members: Array, values: Array) -> Array:
    """Whether the estimate (the first line) or too many replicates sit on an end of the range."""
    logit = quantities.scale[members] == LOGIT
    lower = np.where(logit, -15, quantities.lower[members] + 1e-9)
    upper = np.where(logit, 15, quantities.upper[members] - 1e-9)
    edge = ~((values > lower) & (values < upper))
    return edge[0] | (edge[1:].mean(0) > PILE)
