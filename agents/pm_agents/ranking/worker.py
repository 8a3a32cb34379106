"""A worker process: it reads a job as a line of JSON, and answers with one."""

import json
import os
import select
import signal
import sys
import traceback
import warnings
from typing import Any


def _die_with_driver() -> None:
    """Leave a guard that ends this process group when the driver's pipe closes.

    A thread would not do: a run that hangs in compiled code never lets it have the interpreter.
    """
    if hasattr(os, "fork") and os.getpgrp() == os.getpid() and os.fork() == 0:
        os.close(1)
        pipe = select.poll()
        pipe.register(0, select.POLLHUP)
        pipe.poll()
        os.killpg(0, signal.SIGKILL)


def main() -> None:
    _die_with_driver()
    # The pipes become private, so that an entrant may print or read as it likes.
    requests, replies = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr

    from pm_agents.learning.records import plain
    from pm_agents.ranking import jobs
    from pm_envs.core.parameters import Notice

    def send(reply: dict[str, Any]) -> None:
        print(json.dumps(plain(reply)), file=replies, flush=True)

    warnings.simplefilter("ignore", Notice)  # The report has them once.
    sys.path += [path for path in sys.argv[1:] if path not in sys.path]
    for line in requests:
        job = json.loads(line)
        try:
            send(getattr(jobs, job["do"])(lambda: send({"started": True}), **job["arguments"]))
        except BaseException as error:
            words = " ".join(f"{type(error).__name__}: {error}".split())
            message = "".join(letter if letter.isprintable() else "?" for letter in words)
            send({"error": message[:300], "traceback": traceback.format_exc()[-4000:]})


if __name__ == "__main__":
    main()
