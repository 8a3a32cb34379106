"""Time training alone, without the scoring and saving that interrupt it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Stopwatch:
    """Counts seconds and processor seconds, from the moment that it is made.

    Args:
        seconds: The time already spent, by an earlier part of the run.
        cpu_seconds: The processor time already spent.
        cpu_clock: What counts as processor time: by default, that of this thread.
    """

    def __init__(
        self,
        seconds: float = 0.0,
        cpu_seconds: float = 0.0,
        cpu_clock: Callable[[], float] = time.thread_time,
    ) -> None:
        self._cpu_clock = cpu_clock
        self._set(seconds, cpu_seconds)

    @property
    def seconds(self) -> float:
        """The time counted so far."""
        return time.perf_counter() - self._start

    @property
    def cpu_seconds(self) -> float:
        """The processor time counted so far."""
        return self._cpu_clock() - self._cpu_start

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave the time of the block out of the count."""
        seconds, cpu_seconds = self.seconds, self.cpu_seconds
        try:
            yield
        finally:
            self._set(seconds, cpu_seconds)

    def _set(self, seconds: float, cpu_seconds: float) -> None:
        self._start = time.perf_counter() - seconds
        self._cpu_start = self._cpu_clock() - cpu_seconds
