"""Watching a process and its children from outside."""

import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import psutil

from tests.support.service import COMMAND
from tests.support.watch_process import WatchProcess


def _family(pid: int) -> list[psutil.Process]:
    parent = psutil.Process(pid)
    return [parent, *parent.children(recursive=True)]


def memory_gb(pid: int) -> float:
    """Resident memory, summed: libraries that the processes share count once for each."""
    with suppress(psutil.NoSuchProcess):
        return sum(process.memory_info().rss for process in _family(pid)) / 1e9
    return 0.0


def cpu_s(pid: int) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in _family(pid))


@contextmanager
def memory_samples(pid: int) -> Iterator[list[float]]:
    samples, done = [], threading.Event()

    def sample() -> None:
        while not done.wait(0.1):
            samples.append(memory_gb(pid))

    threading.Thread(target=sample, daemon=True).start()
    try:
        yield samples
    finally:
        done.set()


class Cost(NamedTuple):
    seconds: float
    memory_gb: float  # at its peak
    own_share: float  # of the CPU time, which the command's process took and its workers did not


def timed(*arguments: object) -> Cost:
    """One command, start-up included."""
    start, command = time.perf_counter(), [*COMMAND, *map(str, arguments)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, **quiet) as process, memory_samples(process.pid) as samples:
        used_s = {}
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                used_s |= {each.pid: sum(each.cpu_times()[:2]) for each in _family(process.pid)}
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.2)
        if process.returncode:
            raise RuntimeError(f"{' '.join(command)} failed")
        share = used_s[process.pid] / max(sum(used_s.values()), 1e-9)
        return Cost(time.perf_counter() - start, max(samples, default=0), share)


@contextmanager
def watching(root: Path) -> Iterator[WatchProcess]:
    """`watch` with default settings on root/incoming, from the moment /healthz answers 200."""
    lab = SimpleNamespace(root=root, incoming=root / "incoming", experiment=root / "experiment")
    lab.incoming.mkdir(parents=True, exist_ok=True)
    with WatchProcess(lab) as service:
        yield service
        service.process.terminate()
        service.process.wait(60)
