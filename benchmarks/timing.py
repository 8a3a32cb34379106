"""Rows of the table, and fair timing."""

import sys
import time
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any, NamedTuple

from pm_envs import ENV_IDS
from pm_envs.core.finite import FiniteSystem
from pm_envs.registry import system_class


class Row(NamedTuple):
    """A line of the table."""

    what: str
    ours: str
    peer: str
    ratio: str
    target: str
    met: bool


def peak_bytes() -> int:
    """The most memory that this process has held, peers included. On Windows it is unknown, and 0."""
    if sys.platform == "win32":
        return 0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def measure(benchmark: str) -> list[tuple[Row, int]]:
    """Run `module:function`, and return each of its rows with the peak memory so far."""
    return [(row, peak_bytes()) for row in resolve_name(f"benchmarks.{benchmark}")()]


def finite_ids() -> list[str]:
    """The ids of the finite systems."""
    return [env_id for env_id in ENV_IDS if issubclass(system_class(env_id), FiniteSystem)]


def short(env_id: str) -> str:
    """The id without its namespace."""
    return env_id.removeprefix("pm_envs/")


def seconds(work: Callable[[], Any]) -> float:
    """How long a call takes."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best_of(rounds: int, *timers: Callable[[], float]) -> list[float]:
    """Each timer's least reading after a warm-up. They take turns, so a busy moment cannot favour one."""
    readings = [[timer() for timer in timers] for _ in range(rounds + 1)]
    return [min(column) for column in zip(*readings[1:], strict=True)]
