"""Seeded repetitions, in chunks, through joblib."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import joblib
import numpy as np

from ._arrays import batches
from ._progress import progress_bar, waiting
from ._types import Seed

T = TypeVar("T")

#: Where results come in waves, each gives a worker so many jobs.
_JOBS_PER_WORKER = 4


def seeds_from(rng: Seed, count: int) -> list[np.random.SeedSequence]:
    """Independent streams. A Generator is advanced, so that using it again gives new ones."""
    entropy = np.random.default_rng(rng).integers(2**63, size=4)
    return np.random.SeedSequence(entropy).spawn(count)


def _quietly(job: Callable[[], T]) -> T:
    with waiting("", progress=False):
        return job()


def _in_waves(jobs: Sequence[Callable[[], T]], n_jobs: int | None) -> Iterator[T]:
    """For multiprocessing, which returns only whole lists and cannot send a lambda by itself."""
    sendable = [joblib.wrap_non_picklable_objects(job) for job in jobs]
    with joblib.Parallel(n_jobs=n_jobs) as parallel:
        for wave in batches(len(jobs), _JOBS_PER_WORKER * joblib.effective_n_jobs(n_jobs)):
            yield from parallel(joblib.delayed(_quietly)(job) for job in sendable[wave])


def _in_order(jobs: Sequence[Callable[[], T]], n_jobs: int | None) -> Iterator[T]:
    """Each result as soon as the back end allows."""
    try:
        streaming = joblib.Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:
        return _in_waves(jobs, n_jobs)
    return streaming(joblib.delayed(_quietly)(job) for job in jobs)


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
    done = []
    with progress_bar(sum(sizes), label, progress) as bar:
        results = _in_order([partial(work, *job) for job in jobs], n_jobs)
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
    """``work(seed, size)`` over ``total`` repetitions, at most ``chunk`` at a time.

    The chunks and their seeds do not depend on the workers, so neither do the numbers.
    """
    sizes = [part.stop - part.start for part in batches(total, chunk)]
    seeds = seeds_from(rng, len(sizes))
    jobs = list(zip(seeds, sizes, strict=True))
    return run_jobs(work, jobs, sizes, n_jobs=n_jobs, progress=progress, label=label)
