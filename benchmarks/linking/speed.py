"""CPU time of linking, on a synthetic field of about 300 spines and 100 weak candidates.

python -m benchmarks.linking.speed [TIME_POINTS]
"""

import sys
import time

import numpy as np

from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings
from tests.support.phantom import Tissue, Visit


def series(time_points):
    tissue, rng = Tissue(seed=1, field_um=120, dendrites=4), np.random.default_rng(0)
    present = rng.random(len(tissue.heads)) < 0.9
    for t in range(time_points):
        present ^= rng.random(len(present)) < np.where(present, 0.03, 0.25)
        confidence = dict(enumerate(present * rng.beta(6, 2, len(present))))
        move = {"shift_um": tuple(rng.normal(0, 2, 3)), "turn_deg": rng.normal(), "warp_um": 0.5}
        visit = Visit(**move, jitter_um=0.15, confidence=confidence, specks=100, seed=t)
        yield tissue.observe(visit)[0]


def main(count):
    linker, observations = LINKERS["ilp"](LinkingSettings()), list(series(count))
    time_points, seconds = [], []
    for observation in observations:
        start = time.process_time()
        changes = linker.extend(time_points, observation)
        seconds.append(time.process_time() - start)
        time_points[len(time_points) + 1 - len(changes) :] = changes
    print(f"live, time points 5 to 15: median {np.median(seconds[5:15]):.3f} s")
    print(f"live, the last 10: median {np.median(seconds[-10:]):.3f} s")
    print(f"live, the slowest: {max(seconds):.3f} s")
    start = time.process_time()
    linker.relink(observations)
    print(f"relink of {count} time points: {time.process_time() - start:.1f} s")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
