"""Train the shipped nets from nothing: `python -m benchmarks.train_nets DATA OUT [--folds]`."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import torch
from rich.progress import Progress

from algorithms.dendrites.shaft_map import PLANES
from algorithms.dendrites.tracing import trace_dendrites
from algorithms.detection.net import INPUT_PLANES
from algorithms.nets.runtime import Net, Role
from algorithms.training import unet
from algorithms.training.axon_examples import among_axons, axon_scenes
from algorithms.training.example import Source, mixture
from algorithms.training.fitting import Schedule, fit
from algorithms.training.shaft_examples import (
    mixed_example,
    model_labelled_scene,
    real_example,
    simulated_scene,
)
from algorithms.training.spine_examples import simulated_scenes, spine_scenes, spine_source
from benchmarks.datasets import (
    AXON_FIELDS,
    AXONS_LEFT_OUT,
    RR30A_DENDRITES,
    RR30A_TIMES,
    axon_field,
    planes,
    rr30a_stack,
)
from benchmarks.folds import fold_model

SHAFT_WIDTHS = (8, 16, 32, 32)
SHAFTS_PADDED = (16, 16, 32, 32)  # ONNX Runtime is quickest on blocks of 16 channels
SHAFTS_SIMULATED, SHAFTS_MIXED = Schedule(2500, 4e-3), Schedule(2500, 3e-3)
SPINE_WIDTHS = (16, 32, 48, 64)
SPINES_BASE, SPINES_MIXED = Schedule(5000, 4e-3), Schedule(1200, 1.2e-3)
AXON_PIXELS_UM = (0.11, 0.147, 0.19)  # their true scale is not known
PLANES_BACKGROUND_WEIGHT = 0.6  # some of their visible spines are unlabelled


def stage(
    path: Path, role: Role, start: unet.Weights, source: Callable[[], Source], schedule: Schedule
) -> bytes:
    """Train one model, unless an interrupted run has already written it."""
    if not path.exists():
        with Progress() as progress:
            task = progress.add_task(path.name, total=schedule.steps)
            weights = fit(start, source(), schedule, lambda _: progress.advance(task))
        path.write_bytes(unet.to_onnx(weights, role))
    return path.read_bytes()


def train_shafts(data: Path, out: Path) -> Net:
    def simulated() -> Source:
        rng = np.random.default_rng(0)
        dendrites = [simulated_scene(rng, dendrites=True) for _ in range(200)]
        clutter = [simulated_scene(rng, dendrites=False) for _ in range(60)]
        return partial(mixed_example, dendrites=dendrites, clutter=clutter)

    def mixed() -> Source:
        net = Net(first, "shafts")
        # With no dendrite's labels, so that the folds stay clean of them.
        stacks = [model_labelled_scene(rr30a_stack(data, t, ()), net) for t in RR30A_TIMES]
        singles = [model_labelled_scene(plane, net) for plane in planes(data, held_out=False)]
        real = [(0.2, partial(real_example, scenes=scenes)) for scenes in (stacks, singles)]
        return mixture([(0.6, simulated()), *real])

    untrained = unet.new_weights(PLANES, SHAFT_WIDTHS, seed=0)
    first = stage(out / "shafts-simulated.onnx", "shafts", untrained, simulated, SHAFTS_SIMULATED)
    start = unet.from_onnx(first)
    second = stage(out / "shafts-mixed.onnx", "shafts", start, mixed, SHAFTS_MIXED)
    # The first net follows axons, and the second gives up on dim, beaded dendrites.
    halfway = {name: (start[name] + tensor) / 2 for name, tensor in unet.from_onnx(second).items()}
    shipped = unet.padded(halfway, unet.new_weights(PLANES, SHAFTS_PADDED, seed=0))
    (out / "shafts.onnx").write_bytes(unet.to_onnx(shipped, "shafts"))
    return Net(second, "shafts")  # its few false lines make cleaner examples of spines


def train_spines(data: Path, out: Path, shaft_net: Net, folds: bool) -> None:
    rng = np.random.default_rng(1)
    simulated = spine_source([s for _ in range(220) for s in simulated_scenes(rng)], simulated=True)
    pictures = [(p, trace_dendrites(p.volume, shaft_net)) for p in planes(data, held_out=False)]
    plane_scenes = [scene for each in pictures for scene in spine_scenes(*each)]
    singles = spine_source(plane_scenes, background_weight=PLANES_BACKGROUND_WEIGHT)
    traced = [trace_dendrites(rr30a_stack(data, t).volume, shaft_net) for t in RR30A_TIMES]

    def mixed(left_out: int | None) -> Source:
        kept = tuple(dendrite for dendrite in RR30A_DENDRITES if dendrite != left_out)
        scenes = [
            s for t in RR30A_TIMES for s in spine_scenes(rr30a_stack(data, t, kept), traced[t])
        ]
        names = [name for name in AXON_FIELDS if name not in AXONS_LEFT_OUT.get(left_out, "")]
        fields = [axon_field(data, name, um) for name in names for um in AXON_PIXELS_UM]
        rng = np.random.default_rng(3)
        overlaid = [
            scene
            for plane, lines in pictures[::2]
            for scene in spine_scenes(among_axons(rng, plane, rng.choice(fields)), lines)
        ]
        return mixture(
            [
                (0.2, simulated),
                (0.3, singles),
                (0.3, spine_source(scenes)),
                (0.12, spine_source([s for each in fields for s in axon_scenes(each, shaft_net)])),
                (0.08, spine_source(overlaid, background_weight=PLANES_BACKGROUND_WEIGHT)),
            ]
        )

    untrained = unet.new_weights(INPUT_PLANES, SPINE_WIDTHS, seed=0)
    general = partial(mixture, [(0.5, simulated), (0.5, singles)])
    base = stage(out / "spines-base.onnx", "spines", untrained, general, SPINES_BASE)
    for left_out in (None, *(RR30A_DENDRITES if folds else ())):
        path = fold_model(out, left_out)
        stage(path, "spines", unet.from_onnx(base), partial(mixed, left_out), SPINES_MIXED)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path, help="gets shafts.onnx and spines.onnx")
    parser.add_argument("--folds", action="store_true", help="also leave out each rr30a dendrite")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)  # the same sums on every run
    shaft_net = train_shafts(arguments.data, arguments.out)
    train_spines(arguments.data, arguments.out, shaft_net, arguments.folds)


if __name__ == "__main__":
    main()
