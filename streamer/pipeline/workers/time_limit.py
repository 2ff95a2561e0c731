"""Dask has no time limit and cannot stop a thread, so a task that hangs ends its process."""

import faulthandler
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

_STDERR = 2
_lock = threading.Lock()
_limits: dict[int, tuple[float, float]] = {}  # by thread: its start, and its seconds


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """The timer needs no GIL, so it ends a hang in compiled code too. It prints where that was."""
    _start(threading.get_ident(), seconds)
    try:
        yield
    finally:
        _start(threading.get_ident(), None)


def restarter() -> Callable[[], None]:
    """A function by which any thread of the calling task gives it its whole time again."""
    _, seconds = _limits.get(threading.get_ident(), (0, None))
    return partial(_start, threading.get_ident(), seconds) if seconds else lambda: None


def _start(thread: int, seconds: float | None) -> None:
    with _lock:
        if seconds is None:
            del _limits[thread]
        else:
            _limits[thread] = time.monotonic(), seconds
        # A process has one such timer, and a worker may have several threads.
        if _limits:
            left_s = min(map(sum, _limits.values())) - time.monotonic()
            faulthandler.dump_traceback_later(max(0.001, left_s), file=_STDERR, exit=True)
        else:
            faulthandler.cancel_dump_traceback_later()
