"""Ctrl-C and SIGTERM, the signal with which a job scheduler or `kill` asks a process to end."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# The exit status of a process that a signal has ended, as shells report it.
INTERRUPTED = 128 + signal.SIGINT
TERMINATED = 128 + signal.SIGTERM


@contextmanager
def handling(number: signal.Signals, handler: Callable[[int, Any], None]) -> Iterator[None]:
    """Handle a signal within the block. Only the main thread can, so elsewhere this does nothing."""
    # None stands for a handler that was not set from Python, and so could not be put back.
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(number) is None:
        yield
        return
    earlier_handler = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, earlier_handler)


@contextmanager
def postponed_signals() -> Iterator[set[int]]:
    """Hold back Ctrl-C and SIGTERM until the block ends, so that neither tears an update or a save.

    Yields:
        The signals that have come so far. The block should end soon once there is one.

    Raises:
        KeyboardInterrupt: At the end of the block, after Ctrl-C.
        SystemExit: At the end of the block, with status 143, after SIGTERM. If the program has its own
            handler for SIGTERM, that is called first.
    """
    received: set[int] = set()

    def note(number: int, frame: Any) -> None:
        received.add(number)

    with handling(signal.SIGINT, note), handling(signal.SIGTERM, note):
        yield received
    if signal.SIGTERM in received:
        own_handler = signal.getsignal(signal.SIGTERM)
        if callable(own_handler):
            own_handler(signal.SIGTERM, None)
        raise SystemExit(TERMINATED)
    if received:
        raise KeyboardInterrupt
