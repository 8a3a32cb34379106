"""A second Python process for long calls into SciPy, which Ctrl-C can end at any moment.

Python sees Ctrl-C only between its own instructions, and a thread cannot be stopped. A process can: the
caller waits for it in short naps, and kills it if anything interrupts the wait.

The process runs this file as a script, so it needs no fork and imports neither this package nor the user's
program. Requests and replies are pickles on its standard input and output. It ends when its input closes,
which also happens if the caller is killed.
"""

import atexit
import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, BinaryIO, NamedTuple

NAP_SECONDS = 0.1  # On Windows, Ctrl-C does not end a wait that has no time limit.

# Starting a worker takes half a second, so one waits for the next call. A forked child must start its own.
_idle_by_process: dict[int, list["Worker"]] = defaultdict(list)


class Request(NamedTuple):
    """One call for a worker to make."""

    function: Callable[..., Any] | str
    """A function of SciPy or the standard library, or the name of a method of the result that was kept."""
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    keep: bool = False
    """Whether the worker keeps the result and replies None, for a result that cannot be pickled."""


class Worker:
    """A process that makes calls. Get one from `borrow`, and `give_back` when done."""

    def __init__(self) -> None:
        self._owner = os.getpid()
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        )

    @classmethod
    def borrow(cls) -> "Worker":
        """Return a worker that is ready, and that nobody else uses."""
        with contextlib.suppress(IndexError, ChildProcessError):  # None is idle, or it has been killed.
            worker = _idle_by_process[os.getpid()].pop()
            worker._wait_until_ready()
            return worker
        worker = cls()
        worker._wait_until_ready()
        return worker

    def give_back(self) -> None:
        """Leave the worker for the next caller, or end it if another one waits already."""
        if self._owner != os.getpid():
            return
        idle = _idle_by_process[self._owner]
        if idle or self._process.poll() is not None:
            self._end()
            return
        with contextlib.suppress(OSError):  # `borrow` replaces a worker that has just died.
            self._send(None)
        idle.append(self)

    def call(self, request: Request) -> Any:
        """Make a call in the worker, and return its result or raise its error.

        Raises:
            KeyboardInterrupt: On Ctrl-C, once the worker is gone.
            ChildProcessError: If the worker has been killed from outside.
        """
        with ThreadPoolExecutor(1) as thread:
            try:
                reply = thread.submit(self._exchange, request)
                while not reply.done():
                    wait([reply], NAP_SECONDS)
                result, error = reply.result()
            except BaseException:
                self._end()  # That breaks the pipes, and so ends the thread too.
                raise
        if error is not None:
            raise error
        return result

    def _wait_until_ready(self) -> None:
        self.call(Request(object, (), {}))

    def _send(self, request: Request | None) -> None:
        """Send a request, or None to free the result that was kept, which gets no reply."""
        assert self._process.stdin
        fields = None if request is None else tuple(request)  # A `Request` would import this package there.
        pickle.dump(fields, self._process.stdin, pickle.HIGHEST_PROTOCOL)
        self._process.stdin.flush()

    def _exchange(self, request: Request) -> tuple[Any, Exception | None]:
        assert self._process.stdout
        try:
            self._send(request)
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise ChildProcessError("the solver's process ended early; memory may have run out") from None

    def _end(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            assert pipe
            with contextlib.suppress(OSError):
                pipe.close()


@atexit.register
def _end_idle_workers() -> None:
    for worker in _idle_by_process[os.getpid()]:
        worker._end()


def _read_requests(requests: queue.SimpleQueue) -> None:
    """Pass requests on, and end the process when the caller is gone, even in the middle of a call."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _answer(request: Request, kept: Any, replies: BinaryIO) -> Any:
    """Make one call and reply to it. Return the result that is kept from now on."""
    result, failure = None, None
    try:
        function = getattr(kept, request.function) if isinstance(request.function, str) else request.function
        result = function(*request.args, **request.kwargs)
    except Exception as error:
        failure = error
    if request.keep:
        kept, result = result, None
    pickle.dump((result, failure), replies, pickle.HIGHEST_PROTOCOL)
    replies.flush()
    return kept


def _serve() -> None:
    """Answer requests for ever. This is the worker's main program."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # A terminal sends Ctrl-C here too, but the caller decides.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # What a solver prints must not get among the replies.

    # On Windows, loading these would hang once another thread reads the standard input.
    import scipy.optimize
    import scipy.sparse.linalg  # noqa: F401

    requests: queue.SimpleQueue = queue.SimpleQueue()
    threading.Thread(target=_read_requests, args=(requests,), daemon=True).start()
    kept = None
    while True:
        fields = requests.get()
        kept = None if fields is None else _answer(Request(*fields), kept, replies)


if __name__ == "__main__":
    _serve()
