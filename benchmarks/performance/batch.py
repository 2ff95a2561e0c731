"""`run`, `relink` and `--help`, start-up included."""

import os
from pathlib import Path

import numpy as np

from benchmarks.performance import stacks
from benchmarks.performance.probes import timed


def _series(data: Path, incoming: Path, count: int) -> None:
    """Hard links beyond the first few, which spare the disk."""
    distinct = len(stacks.VISITS)
    for t in range(count):
        path = incoming / f"dend_t{t}.tif"
        if t < distinct:
            stacks.write(path, stacks.reference(data, t))
        else:
            os.link(incoming / f"dend_t{t % distinct}.tif", path)


def run(data: Path, root: Path, floor_s: float) -> None:
    _series(data, root / "incoming", 20)
    for workers in (2, 1):
        seconds, memory = timed(
            "run", root / "incoming", root / f"by{workers}", "--workers", workers
        )
        each = seconds / 20
        print(
            f"{workers} workers: {each:.2f} s a stack, {each / floor_s:.1f} floors, {memory:.2f} GB"
        )
    stored = sum(path.stat().st_size for path in (root / "by2").rglob("*"))
    print(f"stored: {stored / 20e6:.0f} MB a stack")


def backlog(data: Path, root: Path, floor_s: float) -> None:
    for position in "ab":
        _series(data, root / "incoming" / position, 100)
    seconds, memory = timed("run", root / "incoming", root / "experiment")
    print(f"200 waiting stacks: {seconds / 200:.2f} s a stack, peak memory {memory:.2f} GB")


def relink(data: Path, root: Path, floor_s: float) -> None:
    _series(data, root / "incoming", 20)
    seconds, memory = timed("run", root / "incoming", root / "experiment")
    print(f"run: {seconds / 20:.2f} s a stack, peak memory {memory:.2f} GB")
    seconds, memory = timed("relink", root / "experiment")
    print(f"relink: {seconds / 20:.2f} s a time point, peak memory {memory:.2f} GB")


def start(data: Path, root: Path, floor_s: float) -> None:
    print(f"--help: {np.median([timed('--help')[0] for _ in range(7)]):.2f} s")
