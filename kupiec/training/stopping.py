"""Stopping on time or on a signal."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def after(seconds: float | None, action: Callable[[], None]) -> Iterator[None]:
    """Call `action` from another thread if the block lasts that long."""
    if seconds is None:
        yield
        return
    timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), action)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


@contextmanager
def exit_on_sigterm(wanted: bool) -> Iterator[None]:
    """Make SIGTERM raise SystemExit, so that there is time to save; unless it has a handler."""
    is_main = threading.current_thread() is threading.main_thread()
    if not wanted or not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return

    def stop(number: int, frame: object) -> None:
        raise SystemExit(128 + number)

    signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
