"""Seeded repetitions, in chunks, through joblib."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import joblib
import numpy as np
from tqdm import tqdm

from ._likelihood.mixture import batches
from ._types import Seed

T = TypeVar("T")

_PATIENCE = 2.0  # seconds before an unasked progress bar appears


def seeds_from(rng: Seed, count: int) -> list[np.random.SeedSequence]:
    """Independent streams. A Generator is advanced, so that using it again gives new ones."""
    return np.random.SeedSequence(np.random.default_rng(rng).integers(2**63, size=4)).spawn(count)


def run_jobs(
    work: Callable[..., T],
    jobs: Sequence[tuple[object, ...]],
    sizes: Sequence[int],
    *,
    n_jobs: int | None,
    progress: bool | None,
    label: str,
) -> list[T]:
    """``work(*job)`` for each job, in order. ``sizes`` says how far each moves the bar."""
    parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator")
    delay, done = 0 if progress else _PATIENCE, []
    with tqdm(total=sum(sizes), desc=label, disable=progress is False, delay=delay) as bar:
        results = parallel(joblib.delayed(work)(*job) for job in jobs)
        for result, size in zip(results, sizes, strict=True):
            done.append(result)
            bar.update(size)
    return done


def run_chunks(
    work: Callable[[np.random.SeedSequence, int], T],
    total: int,
    chunk: int,
    *,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
    label: str,
) -> list[T]:
    """``work(seed, size)`` over ``total`` repetitions.

    The chunks and their seeds do not depend on the workers, so neither do the numbers.
    """
    sizes = [part.stop - part.start for part in batches(total, chunk)]
    jobs = list(zip(seeds_from(rng, len(sizes)), sizes, strict=True))
    return run_jobs(work, jobs, sizes, n_jobs=n_jobs, progress=progress, label=label)
