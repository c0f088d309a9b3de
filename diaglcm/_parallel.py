"""Seeded repetitions, in chunks, through joblib."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import joblib
import numpy as np
from tqdm import tqdm

from ._arrays import batches
from ._types import Seed

T = TypeVar("T")

#: A progress bar that was not asked for appears after this many seconds.
_SECONDS_BEFORE_BAR = 2.0


def seeds_from(rng: Seed, count: int) -> list[np.random.SeedSequence]:
    """Independent streams. A Generator is advanced, so that using it again gives new ones."""
    entropy = np.random.default_rng(rng).integers(2**63, size=4)
    return np.random.SeedSequence(entropy).spawn(count)


def progress_bar(total: int, label: str, progress: bool | None) -> tqdm:
    """progress : True shows the bar, False hides it, and None shows it once the work proves long"""
    delay = 0 if progress else _SECONDS_BEFORE_BAR
    return tqdm(total=total, desc=label, disable=progress is False, delay=delay)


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
    done = []
    with progress_bar(sum(sizes), label, progress) as bar:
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
    """``work(seed, size)`` over ``total`` repetitions, at most ``chunk`` at a time.

    The chunks and their seeds do not depend on the workers, so neither do the numbers.
    """
    sizes = [part.stop - part.start for part in batches(total, chunk)]
    seeds = seeds_from(rng, len(sizes))
    jobs = list(zip(seeds, sizes, strict=True))
    return run_jobs(work, jobs, sizes, n_jobs=n_jobs, progress=progress, label=label)
