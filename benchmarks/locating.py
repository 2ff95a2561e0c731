"""How often `locate` finds snapshots of rr30a's later visits in its first, and never other tissue.

python -m benchmarks.locating DATA

The true place of a snapshot is from an affine fit to the spines that a person tracked.
"""

import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from scipy.ndimage import rotate

from algorithms.locating.pictures import chart_of
from algorithms.locating.search import KnownField, locate
from algorithms.simulation.series import Simulation, SimulationSettings
from algorithms.volume import Volume, VoxelSize
from benchmarks import datasets
from benchmarks.datasets import RR30A_DENDRITES, RR30A_VOXEL, rr30a_tracks, rr30a_volume

RIGHT_UM = 2.0
WRONG_UM = 6.0  # further off than any warp
EACH_VISIT = 10
PIXEL_UM = RR30A_VOXEL.x_um
KINDS = (
    "whole plane",
    "60 um",
    "36 um",
    "half the zoom",
    "half the zoom, unrecorded",
    "coarse stack",
    "turned",
    "noisy",
)


def snapshot(
    stack: np.ndarray, spine_um: np.ndarray, kind: str, rng: np.random.Generator
) -> tuple[Volume, np.ndarray]:
    """One that shows the spine, and its middle in the stack."""
    side = {"60 um": 512, "36 um": 300, "turned": 724, "noisy": 512, "coarse stack": 512}
    side, z = side.get(kind, 1024), int(spine_um[0])
    near = spine_um[1:] / PIXEL_UM + rng.uniform(-0.2, 0.2, 2) * side - side / 2
    y, x = np.clip(near, 0, 1024 - side).astype(int)
    pixels, voxel = stack[z : z + 1, y : y + side, x : x + side].astype("f4"), RR30A_VOXEL
    if kind.startswith("half"):
        pixels = pixels[:, ::2, ::2]
        voxel = voxel if "unrecorded" in kind else VoxelSize(1, 2 * PIXEL_UM, 2 * PIXEL_UM)
    elif kind == "coarse stack":
        pixels = stack[z - 8 : z + 9 : 4, y : y + side : 2, x : x + side : 2]
        voxel = VoxelSize(4, 2 * PIXEL_UM, 2 * PIXEL_UM)
    elif kind == "turned":
        pixels = rotate(pixels, rng.uniform(0, 360), (1, 2), False, order=1)[:, 106:-106, 106:-106]
    elif kind == "noisy":  # five photons in a pixel of the shaft
        shaft = np.percentile(cv2.blur(pixels[0], (5, 5)), 99.5)
        pixels = rng.poisson(5 * pixels / shaft)
    return Volume(pixels, voxel), np.array([z, *(np.add([y, x], (side - 1) / 2) * PIXEL_UM)])


def to_first_visit(data: Path, t: int) -> np.ndarray:
    first, later = (rr30a_tracks(data, each, RR30A_DENDRITES) for each in (0, t))
    both = sorted(first.keys() & later.keys())
    places = [[*later[track], 1] for track in both]
    return np.linalg.lstsq(places, [first[track] for track in both], rcond=None)[0]


def other_fields(first: Volume) -> Iterator[Volume]:
    """Mirror images have the same shafts and other spines, which makes them the hardest."""
    for pixels in (first.pixels[:, ::-1], first.pixels[:, :, ::-1], first.pixels.swapaxes(1, 2)):
        yield replace(first, pixels=np.ascontiguousarray(pixels))
    for seed in range(6):
        settings = SimulationSettings(seed, 1, (24, 512, 512), 0.24, 2.0, dendrites=4)
        stack = Simulation(settings).stack(0)
        yield Volume(stack.pixels[0], stack.voxel)


def main(data: Path) -> None:
    rng, first = np.random.default_rng(1), rr30a_volume(data, 0)
    fields = [KnownField(chart_of(each)) for each in (first, *other_fields(first))]
    later = {t: rr30a_volume(data, t).pixels for t in (1, 2, 3)}
    spines = {t: np.array([*rr30a_tracks(data, t, RR30A_DENDRITES).values()]) for t in later}
    print("Among ten positions | snapshots | within 2 um | seen from above | none | wrong | CPU s")
    for kind in KINDS:
        errors, seconds = [], []
        for t, stack in later.items():
            for spine_um in rng.choice(spines[t], EACH_VISIT, replace=False):
                volume, middle_um = snapshot(stack, spine_um, kind, rng)
                started_s = time.process_time()
                found = locate(volume, fields)
                seconds.append(time.process_time() - started_s)
                true_um = np.append(middle_um, 1) @ to_first_visit(data, t)
                off_um = np.full(3, np.inf if found else np.nan)
                errors.append(
                    found[0].centre_um - true_um if found and not found[0].field else off_um
                )
        whole, above = (np.linalg.norm(np.array(errors)[:, axis:], axis=1) for axis in (0, 1))
        counts = (whole <= RIGHT_UM, above <= RIGHT_UM, np.isnan(whole), whole > WRONG_UM)
        print(kind, len(errors), *map(np.sum, counts), f"{np.median(seconds):.1f}", sep=" | ")

    print("Other tissue | snapshots | found")
    halves = [KnownField(chart_of(replace(first, pixels=first.pixels[:, :450])))]
    apart = [
        Volume(stack[z : z + 1, 512:, x : x + 512], RR30A_VOXEL)
        for stack in later.values()
        for z in range(12, 44, 4)
        for x in (0, 256, 512)
    ]
    planes = [each.volume for each in datasets.planes(data, held_out=True)]
    axons = [datasets.axon_field(data, name).volume for name in datasets.AXON_FIELDS]
    mirrored = [
        snapshot(later[t], spine_um, kind, rng)[0]
        for t in later
        for kind in ("60 um", "36 um")
        for spine_um in rng.choice(spines[t], EACH_VISIT, replace=False)
    ]
    for name, volumes, known in (
        ("another lab's dendrites", planes, fields[:1]),
        ("axons", axons, fields[:1]),
        ("the other half of the field", apart, halves),
        ("the field's mirror image", mirrored, fields[1:2]),
    ):
        print(name, len(volumes), sum(bool(locate(each, known)) for each in volumes), sep=" | ")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
