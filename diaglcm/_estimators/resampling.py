"""Drawing bootstrap resamples, and fitting them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import MEMORY_CELLS, cross_products
from .._estimands.averages import influences
from .._estimands.population import Population
from .._fitting.refit import refit, refits_per_chunk
from .._fitting.sampling import Units, draw_weights, sampling_units
from .._fitting.separation import has_endless
from .._fitting.verification import by_grade, none_verified, tests_needing_verification
from .._likelihood.likelihood import Likelihood
from .._parallel import run_chunks
from .._types import Array, Mask, Seed
from .fit import Fit

#: Enough resamples at once to make the fixed cost of a NumPy call small.
_CHUNK = 1000

#: A whitened design whose cross-product has a smaller eigenvalue has lost a level.
_RANK_DEFICIENT = 1e-9


class Resamples(NamedTuple):
    """Each array has a line for each resample that could be fitted."""

    theta: Array
    ran_to_infinity: Mask  #: whether a contrast that is finite in the study is infinite there
    #: By formula, its average over the resample's covariates less that over the study's.
    average_shifts: Array


@dataclass(frozen=True, eq=False)  # dask hashes each job, and arrays have no hash
class _Resampler:
    """All that a worker needs. It holds no user's table or function, and so can be pickled."""

    likelihood: Likelihood
    units: Units
    modes: Array
    endless: Array  #: the directions in which the study's own coefficients run to infinity
    tests_to_verify: list[int]
    must_estimate: Mask  #: the parameters without which a resample has failed
    estimator: Callable[[Likelihood, Array, Array], Array]

    def _is_answerable(self, weights: Array) -> Mask:
        """Whether each resample has every level of a factor, and the verified that it needs."""
        rows = self.likelihood.rows
        row_weights = self.likelihood.row_weights(weights)
        is_answerable = np.ones(len(weights), dtype=bool)
        for design in rows.designs_of(slice(None)).values():
            products = cross_products(design, row_weights)
            is_answerable &= np.linalg.eigvalsh(products)[:, 0] > _RANK_DEFICIENT
        for test in self.tests_to_verify:
            is_answerable &= ~none_verified(by_grade(rows, test, weights)).any(axis=1)
        return is_answerable

    def _average_shifts(self, theta: Array, row_weights: Array) -> Array:
        sample = Population.of_rows(self.likelihood.rows, self.likelihood.rows.weights)
        shares = row_weights / row_weights.sum(axis=1, keepdims=True)
        return (influences(self.likelihood.mixture, theta, sample) @ shares[..., None])[..., 0]

    def __call__(self, seed: np.random.SeedSequence, size: int) -> Resamples:
        likelihood = self.likelihood
        weights = draw_weights(likelihood, self.units, np.random.default_rng(seed), size)
        weights = weights[self._is_answerable(weights)]
        found = refit(likelihood, self.modes, weights)
        is_inert = found.inert & ~likelihood.mixture.is_idle(found.theta)
        is_fitted = found.converged & ~is_inert[:, self.must_estimate].any(axis=1)
        weights = weights[is_fitted]
        theta = self.estimator(likelihood, found.theta[is_fitted], weights)
        row_weights = likelihood.row_weights(weights)
        ran_to_infinity = has_endless(likelihood.mixture, theta, row_weights, self.endless)
        return Resamples(theta, ran_to_infinity, self._average_shifts(theta, row_weights))


def resample(
    fit: Fit,
    nrep: int,
    *,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> Resamples:
    problem = fit.problem
    rows = problem.study.rows
    resampler = _Resampler(
        problem.likelihood,
        sampling_units(problem.study, fit.survey.codes, fit.survey.strata),
        fit.maximum.modes,
        fit.maximum.endless,
        tests_needing_verification(problem.study, problem.mixture),
        problem.mixture.is_probability & ~fit.uninformed,
        fit.from_maxima,
    )
    widest = max((design.shape[1] for design in rows.designs.values()), default=0)
    in_memory = MEMORY_CELLS // (len(rows) * (widest + 1))
    chunk = min(refits_per_chunk(problem.mixture, _CHUNK), in_memory)
    chunks = run_chunks(
        resampler, nrep, chunk, rng=rng, n_jobs=n_jobs, progress=progress, label="bootstrap"
    )
    return Resamples(*map(np.concatenate, zip(*chunks, strict=True)))
