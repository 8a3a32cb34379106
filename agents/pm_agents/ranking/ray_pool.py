"""Jobs on Ray. Each task hands its job to a `Worker`, so limits, crashes and scores are as in a local run."""

import logging
import os
import site
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any
from unittest import mock

from pm_agents.ranking.pool import Job, Worker, cores
from pm_agents.ranking.store import Record

OWN = "local"  # Ray's word for a new instance.


def require_ray() -> None:
    if find_spec("ray") is None:
        raise ValueError("ray: Ray is not installed; install the ray extra, or pip install ray")


@contextmanager
def own_instance(cpus: int) -> Iterator[Any]:
    """Ray on the loopback address, with no dashboard and no contact with anything else."""
    with ExitStack() as stack:
        # Even with usage reporting off, Ray probes the clouds' metadata addresses unless its home folder has
        # this file. So it gets a home of its own, where it also keeps its access token.
        home = stack.enter_context(tempfile.TemporaryDirectory())
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        quiet = {"HOME": home, "PYTHONUSERBASE": site.getuserbase(), "RAY_USAGE_STATS_ENABLED": "0"}
        quiet["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # On any system, this keeps Ray to loopback.
        stack.enter_context(mock.patch.dict(os.environ, quiet))
        import ray

        # Ray reads that variable on import, which may have happened before.
        stack.enter_context(mock.patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False))
        stack.callback(ray.shutdown)
        options: Record = {"include_dashboard": False, "object_store_memory": 100 * 2**20}
        yield ray.init(OWN, num_cpus=cpus, logging_level=logging.WARNING, **options)


@cache
def _worker(home: str | None) -> Worker:
    """Ray reuses its processes, and each keeps one worker, which ends with it."""
    return Worker({"HOME": home} if home else {})


def _do(job: Job, timeout: float, paths: list[str], home: str | None) -> Record:
    sys.path += [path for path in paths if path not in sys.path]
    try:
        return _worker(home).do(job, timeout)
    except BaseException:  # Cancelled.
        _worker(home).stop()
        raise


class RayPool:
    def __init__(self, address: str, size: int | None, timeout: float, ship: bool, out: Path) -> None:
        """With `ship`, a cluster gets a copy of the working folder, for the users' modules in it."""
        self._stack, self._size, self._timeout = ExitStack(), size, timeout
        self._busy: dict[Any, Job] = {}
        self._place: tuple[list[str], str | None] = ([], None)
        if "ray" in sys.modules and sys.modules["ray"].is_initialized():
            if address != OWN:
                raise ValueError(f"ray: must be True where ray.init has been called, got {address!r}")
        elif address == OWN:
            self._size, self._place = size or cores(), (list(map(str, sys.path)), str(Path.home()))
            self._stack.enter_context(own_instance(self._size))
        else:
            import ray

            inside = out.resolve().is_relative_to(Path.cwd())
            results = [f"/{(out.resolve() / 'results').relative_to(Path.cwd()).as_posix()}"] if inside else []
            files = {"working_dir": str(Path.cwd()), "excludes": [".git", ".venv", *results]} if ship else {}
            try:
                ray.init(address, runtime_env=files, logging_level=logging.WARNING)
            except Exception as error:
                ray.shutdown()
                raise ValueError(f"ray: cannot use the cluster at {address!r}: {error}") from None
            self._stack.callback(ray.shutdown)

    def map(self, jobs: Iterable[Job]) -> Iterator[tuple[Job, Record]]:
        """Each job with its answer, as they finish. Ray itself retries a job whose node is lost."""
        import ray

        task, waiting = ray.remote(num_cpus=1)(_do), iter(jobs)
        while True:
            for job in islice(waiting, self._size and self._size - len(self._busy)):
                self._busy[task.remote(job, self._timeout, *self._place)] = job
            if not self._busy:
                return
            (finished,), _ = ray.wait(list(self._busy))
            try:
                answer = ray.get(finished)
            except ray.exceptions.RayError as error:
                answer = {"error": f"Ray: {str(error).strip().splitlines()[-1]}", "traceback": str(error)}
            yield self._busy.pop(finished), answer

    def close(self) -> None:
        import ray

        with self._stack:
            for task in self._busy:
                ray.cancel(task)
