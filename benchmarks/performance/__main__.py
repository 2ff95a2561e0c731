"""Run on a machine that is doing nothing else. It needs 30 GB in the temporary folder."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.performance import batch, live, stacks

PARTS = {
    part.__name__: part
    for part in (
        *(live.latency, live.large, live.endurance, live.idle),
        *(batch.run, batch.backlog, batch.afterwards, batch.relink, batch.start),
    )
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data", type=Path)
parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
arguments = parser.parse_args()
for name in arguments.parts:
    with tempfile.TemporaryDirectory() as scratch:
        floor_s = stacks.floor_s(arguments.data, Path(scratch))
        print(f"\n{name} (floor {floor_s:.2f} s)", flush=True)
        PARTS[name](arguments.data, Path(scratch), floor_s)
