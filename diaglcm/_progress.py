"""Progress bars. One that was not asked for appears only once the work has proved long."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

_SECONDS_BEFORE_BAR = 2.0


class _Counter:
    """A bar for work whose length is not known. It counts passes over the data."""

    def __init__(self, label: str, progress: bool | None) -> None:
        self._label = label
        self._is_hidden = progress is False
        self._due = time.monotonic() + (0 if progress else _SECONDS_BEFORE_BAR)
        self._bar: tqdm | None = None

    def step(self) -> None:
        if self._bar is not None:
            self._bar.update()
        elif not self._is_hidden and time.monotonic() >= self._due:
            self._bar = tqdm(desc=self._label, unit=" steps", leave=False)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


_counter: ContextVar[_Counter | None] = ContextVar("counter", default=None)


@contextmanager
def _counting(counter: _Counter) -> Iterator[None]:
    token = _counter.set(counter)
    try:
        yield
    finally:
        _counter.reset(token)
        counter.close()


@contextmanager
def waiting(label: str, progress: bool | None = None) -> Iterator[None]:
    """Show each `step` of the work inside, unless it is part of work that is shown already.

    progress : True shows the bar, False hides it, and None shows it once the work proves long
    """
    if _counter.get() is not None:
        yield
        return
    with _counting(_Counter(label, progress)):
        yield


def step() -> None:
    counter = _counter.get()
    if counter is not None:
        counter.step()


@contextmanager
def progress_bar(total: int, label: str, progress: bool | None) -> Iterator[tqdm]:
    """A bar for work of a known length. Nothing inside it gets a bar of its own.

    tqdm draws only when it is updated, so a timer does that in case the first job is long.
    """
    delay = 0 if progress else _SECONDS_BEFORE_BAR
    bar = tqdm(total=total, desc=label, disable=progress is False, delay=delay)
    timer = threading.Timer(delay, bar.update, [0])
    with _counting(_Counter(label, progress=False)), bar:
        if delay and not bar.disable:
            timer.start()
        try:
            yield bar
        finally:
            timer.cancel()
