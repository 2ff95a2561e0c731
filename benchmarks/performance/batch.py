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
        seconds, memory, _ = timed(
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
    seconds, memory, share = timed("run", root / "incoming", root / "experiment")
    print(f"200 waiting stacks: {seconds / 200:.2f} s a stack, peak memory {memory:.2f} GB")
    print(f"the service's process: {100 * share:.0f} % of the CPU time")


def afterwards(data: Path, root: Path, floor_s: float) -> None:
    """`export` and `relink` of six stacks, against their analysis."""
    _series(data, root / "incoming", 6)
    experiment, out = root / "experiment", root / "export"
    analysis_s, memory, _ = timed("run", root / "incoming", experiment)
    print(f"run: {analysis_s:.1f} s, {memory:.2f} GB")
    for name, command in {
        "export": ("export", experiment, out),
        "export again": ("export", experiment, out),
        "relink": ("relink", experiment),
        "relink again": ("relink", experiment),
    }.items():
        seconds, memory, _ = timed(*command)
        print(f"{name}: {seconds:.1f} s, {seconds / analysis_s:.2f} of that, {memory:.2f} GB")


def relink(data: Path, root: Path, floor_s: float) -> None:
    """A long series of small stacks, re-linked at three lengths."""
    simulation, experiment, done = stacks.small_series(1000), root / "experiment", 0
    for count in (100, 300, 1000):
        for t in range(done, count):
            stacks.write(root / f"incoming/dend_t{t}.tif", simulation.stack(t).pixels[0])
        each = timed("run", root / "incoming", experiment)[0] / (count - done)
        seconds, memory, _ = timed("relink", experiment)
        print(
            f"{count} time points: run {each:.2f} s each, relink {seconds:.1f} s, {memory:.2f} GB"
        )
        timed("relink", experiment, "--undo")
        done = count


def start(data: Path, root: Path, floor_s: float) -> None:
    print(f"--help: {np.median([timed('--help')[0] for _ in range(7)]):.2f} s")
