"""Seeded repetitions, in chunks, through joblib."""

from collections.abc import Callable, Iterator, Sequence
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


def _quietly(work: Callable[..., T], *job: object) -> T:
    with waiting("", progress=False):
        return work(*job)


def _in_order(
    work: Callable[..., T], jobs: Sequence[tuple[object, ...]], n_jobs: int | None
) -> Iterator[T]:
    """Each result as soon as the back end allows."""
    if joblib.effective_n_jobs(n_jobs) > 1:  # multiprocessing could not send a lambda by itself
        work = joblib.wrap_non_picklable_objects(work, keep_wrapper=False)
    calls = [joblib.delayed(_quietly)(work, *job) for job in jobs]
    try:
        streaming = joblib.Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # this back end can only return a whole list
        with joblib.Parallel(n_jobs=n_jobs) as parallel:
            for wave in batches(len(calls), _JOBS_PER_WORKER * joblib.effective_n_jobs(n_jobs)):
                yield from parallel(calls[wave])
    else:
        yield from streaming(calls)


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
        for result, size in zip(_in_order(work, jobs, n_jobs), sizes, strict=True):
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
