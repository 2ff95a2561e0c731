"""The workers on this computer. Each loads this module and calls `dask_setup`."""

import gc
import logging
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import LocalCluster

from streamer.errors import SpinestreamError
from streamer.log_handlers import Unblocked, take_over_libraries

MOST_DEFAULT_WORKERS = 4  # each holds a stack in memory, beside the acquisition software
_CONFIG: dict[str, Any] = {
    "distributed.worker.multiprocessing-method": "spawn",
    "distributed.scheduler.allowed-failures": 0,  # `Workers` does the trying again
    # Dask gives a worker up for good if it is not back in 15 s, and a busy PC takes longer.
    "distributed.deploy.lost-worker-timeout": "3650d",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Dask's value makes every large array a fresh request to the system, which is slow.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    # The service idles most of the day, and nobody reads Dask's measurements of itself.
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "60s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.client.scheduler-info-interval": "60s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "60s",
}


@contextmanager
def local_cluster(workers: int | None) -> Iterator[LocalCluster]:
    workers = workers or min(CPU_COUNT, MOST_DEFAULT_WORKERS)
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        stack.enter_context(dask.config.set(_CONFIG | {"temporary-directory": scratch}))
        try:
            with _ctrl_c_held_back():
                cluster = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",  # Dask always listens; it has no routes here
                    scheduler_kwargs={"dashboard": False},
                    memory_limit=0,  # nothing can be spilled, and a large stack must go through
                    silence_logs=logging.CRITICAL,
                    preload=[__name__],
                )
        except RuntimeError as error:
            cause = f"They did not start ({error.__cause__ or error})."
            fix = "Try fewer with --workers." if workers > 1 else "Close other programs, and retry."
            raise SpinestreamError("Dask workers", cause, fix) from error
        yield stack.enter_context(cluster)


def dask_setup(worker: object) -> None:
    import cv2

    cv2.setNumThreads(1)
    take_over_libraries(Unblocked(logging.StreamHandler()))  # the console is the service's
    gc.set_threshold(50_000)  # as in the service
    # Ctrl+C reaches every process of the terminal; the service stops its workers in good order.
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """New processes inherit the signal mask, which protects them until `dask_setup`."""
    if sys.platform == "win32":
        yield
    else:
        resource_tracker.ensure_running()  # started later, it would lift the mask
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
