"""`watch`: from a file's last byte to `stack.analysed`, and what it holds and burns meanwhile."""

import re
import time
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks.performance import stacks
from benchmarks.performance.probes import cpu_s, memory_gb, memory_samples, watching
from streamer.acquisition.settings import AcquisitionSettings
from streamer.acquisition.watching import scan
from streamer.store.folder import open_for_writing
from tests.support.watch_process import WatchProcess, read_until


def _latencies(
    service: WatchProcess, root: Path, series: Iterable[np.ndarray], position: str = "dend"
) -> Iterator[float]:
    events = service.subscribe()
    for t, pixels in enumerate(series):
        path = root / f"incoming/{position}_t{t}.tif"
        stacks.write(path, pixels)
        written = time.perf_counter()
        read_until(events, type="stack.analysed", position=position, t=t)
        yield time.perf_counter() - written
        path.unlink()  # spares the disk


def latency(data: Path, root: Path, floor_s: float) -> None:
    series = [stacks.reference(data, t) for t in range(20)]
    with watching(root) as service, memory_samples(service.process.pid) as memory:
        seconds = list(_latencies(service, root, series))
        metrics = service.get("/metrics")[1]
    figures = {"first": seconds[0], "median": np.median(seconds), "worst": max(seconds)}
    for name, value in figures.items():
        print(f"{name}: {value:.2f} s, {value / floor_s:.1f} floors")
    for stage, total in re.findall(r'stage_seconds_sum{stage="(\w+)"} (\S+)', metrics):
        print(f"  {stage}: {float(total) / len(seconds):.2f} s")
    print(f"peak memory: {max(memory):.2f} GB")


def large(data: Path, root: Path, floor_s: float) -> None:
    for name, make in [("reference", stacks.reference), ("tenfold", stacks.tenfold)]:
        with watching(root / name) as service, memory_samples(service.process.pid) as memory:
            seconds = list(_latencies(service, root / name, (make(data, t) for t in range(3))))
        print(f"{name}: median {np.median(seconds):.1f} s, peak memory {max(memory):.2f} GB")


def endurance(data: Path, root: Path, floor_s: float) -> None:
    """A long series ends in turn with a new one, so that a drifting machine slows both alike."""
    simulation = stacks.small_series(500)

    def series(first: int) -> Iterator[np.ndarray]:
        return (simulation.stack(t).pixels[0] for t in range(first, 500))

    with watching(root) as service:
        long = _latencies(service, root, series(0))
        memory = [memory_gb(service.process.pid) for _ in islice(long, 450)]
        both = list(zip(long, _latencies(service, root, series(450), "new"), strict=True))
    long_s, new_s = np.median(both[20:], axis=0)
    print(f"stacks 20 to 50: {new_s:.2f} s each; 470 to 500: {long_s:.2f} s each")
    print(f"memory at stack 50: {memory[49]:.3f} GB; at 450: {memory[-1]:.3f} GB")


def idle(data: Path, root: Path, floor_s: float) -> None:
    incoming = root / "incoming"
    stacks.write(root / "tiny.tif", np.ones((2, 4, 4), np.uint8))
    tiny = (root / "tiny.tif").read_bytes()
    for position in range(1000):
        (incoming / f"p{position}").mkdir(parents=True)
        for t in range(100):
            (incoming / f"p{position}/dend_t{t}.tif").write_bytes(tiny)
    # Marked as done without being analysed, which would take hours and change nothing here.
    with open_for_writing(root / "experiment") as catalogue, catalogue.transaction():
        for source in scan(incoming, AcquisitionSettings(settle_s=0), {}):
            catalogue.sources.finish(source)
    with watching(root) as service:
        time.sleep(20)
        before = cpu_s(service.process.pid)
        time.sleep(120)
        share = (cpu_s(service.process.pid) - before) / 120
    print(f"service and workers over 100,000 files: {100 * share:.1f} % of a core")
