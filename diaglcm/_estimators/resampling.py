"""Drawing bootstrap resamples, and fitting them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import MEMORY_CELLS
from .._fitting.refit import refit, refits_per_chunk
from .._fitting.sampling import Units, draw_weights, sampling_units
from .._fitting.verification import none_verified, tests_needing_verification, verification_table
from .._likelihood.likelihood import Likelihood
from .._parallel import run_chunks
from .._types import Array, Mask, Seed
from .fit import Fit

#: Enough resamples at once to make the fixed cost of a NumPy call small.
_CHUNK = 1000

#: A whitened design whose cross-product has a smaller eigenvalue has lost a level.
_RANK_DEFICIENT = 1e-9


@dataclass(frozen=True)
class _Resampler:
    """All that a worker needs. It holds no user's table or function, and so can be pickled."""

    likelihood: Likelihood
    units: Units
    modes: Array
    tests_to_verify: list[int]
    estimator: Callable[[Likelihood, Array, Array], Array]

    def _is_answerable(self, weights: Array) -> Mask:
        """Whether each resample has every level of a factor, and the verified that it needs."""
        rows = self.likelihood.rows
        row_weights = self.likelihood.row_weights(weights)
        is_answerable = np.ones(len(weights), dtype=bool)
        for design in rows.designs_of(slice(None)).values():
            cross_products = (row_weights[:, None] * design.T) @ design
            is_answerable &= np.linalg.eigvalsh(cross_products)[:, 0] > _RANK_DEFICIENT
        for test in self.tests_to_verify:
            is_answerable &= ~none_verified(verification_table(rows, test, weights)).any(axis=1)
        return is_answerable

    def __call__(self, seed: np.random.SeedSequence, size: int) -> Array:
        likelihood = self.likelihood
        weights = draw_weights(likelihood, self.units, np.random.default_rng(seed), size)
        weights = weights[self._is_answerable(weights)]
        found = refit(likelihood, self.modes, weights)
        lacks_subjects = found.inert[:, likelihood.mixture.is_probability].any(axis=1)
        theta = self.estimator(likelihood, found.theta, weights)
        return theta[found.converged & ~lacks_subjects]


def resample(
    fit: Fit,
    nrep: int,
    clusters: Array | None,
    *,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> Array:
    """Theta in each resample that could be fitted: (n_fitted, n_params)."""
    problem = fit.problem
    rows = problem.study.rows
    resampler = _Resampler(
        problem.likelihood,
        sampling_units(problem.study, clusters),
        fit.maximum.modes,
        tests_needing_verification(problem.study, problem.mixture),
        fit.from_maxima,
    )
    widest = max((design.shape[1] for design in rows.designs.values()), default=0)
    in_memory = MEMORY_CELLS // (len(rows) * (widest + 1))
    chunk = min(refits_per_chunk(problem.mixture, _CHUNK), in_memory)
    chunks = run_chunks(
        resampler, nrep, chunk, rng=rng, n_jobs=n_jobs, progress=progress, label="bootstrap"
    )
    return np.vstack(chunks)
