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
from pm_agents.ranking.store import RESULTS, Record

OWN_INSTANCE = "local"  # Ray's address for a new instance.
OBJECT_STORE_BYTES = 100 * 2**20  # Only jobs and results pass through it.


def ray_address(ray: bool | str) -> str | None:
    """Check the `ray` argument of `leaderboard`, and return the address to use, or None for no Ray."""
    if not isinstance(ray, bool | str) or ray == "":
        raise ValueError(f"ray: must be True, False or a cluster's address, got {ray!r}")
    if ray is False:
        return None
    if find_spec("ray") is None:
        raise ValueError("ray: Ray is not installed; install the ray extra, or pip install ray")
    return OWN_INSTANCE if ray is True else ray


@contextmanager
def own_instance(cpus: int) -> Iterator[Any]:
    """Start Ray on the loopback address, with no dashboard and no contact with anything else.

    Ray has no public switch for two of these steps, so pyproject.toml bounds its version.
    """
    with ExitStack() as stack:
        # Even with usage reporting off, Ray probes the clouds' metadata addresses unless its home folder has
        # this file. So it gets a home of its own, where it also keeps its access token.
        home = stack.enter_context(tempfile.TemporaryDirectory())
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        variables = {
            "HOME": home,
            "USERPROFILE": home,  # The home on Windows.
            "PYTHONUSERBASE": site.getuserbase(),
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # On any system, this keeps Ray to loopback.
        }
        stack.enter_context(mock.patch.dict(os.environ, variables))
        import ray

        # Ray reads the last variable on import, which may have happened before.
        stack.enter_context(mock.patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False))
        stack.callback(ray.shutdown)
        yield ray.init(
            OWN_INSTANCE,
            num_cpus=cpus,
            include_dashboard=False,
            object_store_memory=OBJECT_STORE_BYTES,
            logging_level=logging.WARNING,
        )


@cache
def _worker(home: str | None) -> Worker:
    """Ray reuses its processes, and each keeps one worker, which ends with it."""
    return Worker({"HOME": home, "USERPROFILE": home} if home else {})


def _do(job: Job, timeout: float, import_paths: list[str], home: str | None) -> Record:
    sys.path += [path for path in import_paths if path not in sys.path]
    try:
        return _worker(home).do(job, timeout)
    except BaseException:  # The task was cancelled.
        _worker(home).stop()
        raise


class RayPool:
    """Does what `LocalPool` does, on Ray.

    Args:
        address: That of a cluster, or `OWN_INSTANCE`. After the user's own `ray.init`, it must be the latter.
        size: How many jobs go at a time, or None for as many as there is room for.
        timeout: The seconds after which a job has failed.
        send_working_folder: Whether a cluster needs a copy of it, for the users' modules there.
        out: The leaderboard's folder, whose results are left out of that copy.
    """

    def __init__(
        self, address: str, size: int | None, timeout: float, send_working_folder: bool, out: Path
    ) -> None:
        self._cleanup, self._size, self._timeout = ExitStack(), size, timeout
        self._busy: dict[Any, Job] = {}
        # On an instance of our own, entrants get this process's import paths, and the user's real home.
        self._import_paths: list[str] = []
        self._home: str | None = None
        if "ray" in sys.modules and sys.modules["ray"].is_initialized():
            if address != OWN_INSTANCE:
                raise ValueError(f"ray: must be True where ray.init has been called, got {address!r}")
        elif address == OWN_INSTANCE:
            self._size = size or cores()
            self._import_paths, self._home = list(map(str, sys.path)), str(Path.home())
            self._cleanup.enter_context(own_instance(self._size))
        else:
            self._connect(address, _working_folder(out) if send_working_folder else {})

    def _connect(self, address: str, runtime_env: Record) -> None:
        import ray

        try:
            ray.init(address, runtime_env=runtime_env, logging_level=logging.WARNING)
        except Exception as error:
            ray.shutdown()
            raise ValueError(f"ray: cannot use the cluster at {address!r}: {error}") from None
        self._cleanup.callback(ray.shutdown)

    def map(self, jobs: Iterable[Job]) -> Iterator[tuple[Job, Record]]:
        """Yield each job with its answer, as they finish. Ray itself retries a job whose node is lost."""
        import ray

        task, waiting = ray.remote(num_cpus=1)(_do), iter(jobs)
        while True:
            room = None if self._size is None else self._size - len(self._busy)
            for job in islice(waiting, room):
                self._busy[task.remote(job, self._timeout, self._import_paths, self._home)] = job
            if not self._busy:
                return
            (finished,), _ = ray.wait(list(self._busy))
            try:
                answer = ray.get(finished)
            except ray.exceptions.RayError as error:
                answer = {"error": f"Ray: {str(error).strip().splitlines()[-1]}", "traceback": str(error)}
            yield self._busy.pop(finished), answer

    def close(self) -> None:
        """Cancel the jobs under way, and leave Ray."""
        import ray

        with self._cleanup:
            for task in self._busy:
                ray.cancel(task)


def _working_folder(out: Path) -> Record:
    """The `runtime_env` that sends the working folder to a cluster."""
    excludes = [".git", ".venv"]
    results = out.resolve() / RESULTS
    if results.is_relative_to(Path.cwd()):
        excludes.append(f"/{results.relative_to(Path.cwd()).as_posix()}")
    return {"working_dir": str(Path.cwd()), "excludes": excludes}
