"""Worker processes that are reused between jobs, and replaced when one crashes or hangs."""

import json
import math
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import IO, Any

from pm_agents.ranking.store import Record

_THREADS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")
_ENVIRONMENT = {f"{name}_NUM_THREADS": "1" for name in _THREADS}
_ENVIRONMENT |= {"VECLIB_MAXIMUM_THREADS": "1", "PYTHONHASHSEED": "0"}


@dataclass(frozen=True)
class Job:
    do: str
    """A function of `jobs`."""
    arguments: dict[str, Any]
    owner: str | None = None
    """The user's code that it runs. That may change its process, so nothing else follows it there."""


class Worker:
    """One process at a time, started when needed."""

    def __init__(self, environment: dict[str, str] | None = None) -> None:
        self._environment = _ENVIRONMENT | (environment or {})
        self._process: subprocess.Popen[str] | None = None
        self._owner: str | None = None
        self.cancelled = False

    def do(self, job: Job, timeout: float) -> Record:
        """The job's answer, which has an `error` if it failed."""
        if self._owner not in (None, job.owner) or (self._process and self._process.poll() is not None):
            self.stop()
        process, self._owner = self._process or self._start(), job.owner
        with suppress(OSError):  # If it has died, the loop below says how.
            print(json.dumps({"do": job.do, "arguments": job.arguments}), file=process.stdin, flush=True)
        deadline = math.inf
        while True:
            ended = process.poll() is not None
            with suppress(queue.Empty):
                reply = json.loads(self._replies.get(timeout=0.1))
                if "started" not in reply:
                    return reply
                deadline = time.monotonic() + timeout
                continue
            if ended or self.cancelled or time.monotonic() > deadline:
                self.stop()
                return {"error": _ending(process.returncode) if ended else f"timed out after {timeout:g} s"}

    def _start(self) -> "subprocess.Popen[str]":
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "pm_agents.ranking.worker", *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | self._environment,
            start_new_session=True,  # Ctrl-C is the driver's, and an entrant's children end with its worker.
        )
        self._replies: queue.SimpleQueue[str] = queue.SimpleQueue()
        threading.Thread(target=_relay, args=(self._process.stdout, self._replies), daemon=True).start()
        return self._process

    def stop(self) -> None:
        process, self._process, self._owner = self._process, None, None
        if process is not None and process.stdin is not None:
            process.kill()
            process.wait()
            with suppress(OSError):
                process.stdin.close()  # The worker's guard sees this, and ends the rest of its group.


def _relay(pipe: IO[str], lines: "queue.SimpleQueue[str]") -> None:
    with pipe:
        for line in pipe:
            if line.endswith("\n"):  # Not one that a crash cut short.
                lines.put(line)


def _ending(status: int) -> str:
    return f"crashed: {signal.strsignal(-status)}" if status < 0 else f"crashed with exit status {status}"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalPool:
    def __init__(self, size: int | None, timeout: float) -> None:
        self._workers = [Worker() for _ in range(size or cores())]
        self._threads = ThreadPoolExecutor(len(self._workers))
        self._timeout = timeout

    def map(self, jobs: Iterable[Job]) -> Iterator[tuple[Job, Record]]:
        """Each job with its answer, as they finish. A job is taken only when a worker is free for it."""
        waiting, idle = iter(jobs), self._workers[::-1]
        busy: dict[Future[Record], tuple[Job, Worker]] = {}
        while True:
            for job in islice(waiting, len(idle)):
                worker = idle.pop()
                busy[self._threads.submit(worker.do, job, self._timeout)] = job, worker
            if not busy:
                return
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                job, worker = busy.pop(future)
                idle.append(worker)
                yield job, future.result()

    def close(self) -> None:
        for worker in self._workers:
            worker.cancelled = True
        self._threads.shutdown()
        for worker in self._workers:
            worker.stop()
