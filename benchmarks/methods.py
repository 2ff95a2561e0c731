"""Every detector and outliner: `python -m benchmarks.methods DATA [MODELS]`.

With MODELS, the folder that `benchmarks.train_nets --folds` wrote, the net is scored on dendrites
that it never saw. Without, it is the shipped net, which was trained on rr30a's labels.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from algorithms.detection.registry import DETECTORS
from algorithms.outlines.registry import OUTLINERS
from algorithms.simulation.series import Simulation, SimulationSettings, Truth
from algorithms.volume import Volume
from benchmarks import scoring
from benchmarks.datasets import RR30A_DENDRITES, RR30A_TIMES, planes, rr30a_volume
from benchmarks.folds import fold_model
from benchmarks.stages import DEFAULTS, Traced, timed
from benchmarks.train_sift_svm import labelled_keypoints, trained_on
from tests.support import simulated

SEEDS = range(101, 105)  # nothing was set on these
PLANES_MATCH_UM = 0.7
Rows = Iterator[list]


class Comparison:
    def __init__(self, data: Path, models: Path | None) -> None:
        self.data, self.models = data, models
        self.real = [Traced.of(rr30a_volume(data, t)) for t in RR30A_TIMES]
        self.simulations = [Simulation(SimulationSettings(seed=seed)) for seed in SEEDS]
        self.stacks = [traced_with_truth(simulation, 0) for simulation in self.simulations]

    @cached_property
    def classifiers(self) -> dict[int, bytes]:
        examples = labelled_keypoints(self.data)
        return {one: trained_on(examples, without=one).to_bytes() for one in RR30A_DENDRITES}

    def fold_models(self, name: str) -> dict[int, bytes]:
        """For a trained detector: the model that never saw each dendrite."""
        if name == "net" and self.models:
            return {one: fold_model(self.models, one).read_bytes() for one in RR30A_DENDRITES}
        return self.classifiers if name == "sift-svm" else {}

    def on_rr30a(self, name: str, stacks: list[Traced]) -> dict:
        def found(model: bytes | None) -> list[scoring.Row]:
            return scoring.unlinked_rows(
                [stack.observed(DETECTORS[name](model)) for stack in stacks]
            )

        if folds := self.fold_models(name):
            return scoring.pooled_score(self.data, {d: found(model) for d, model in folds.items()})
        return scoring.score(self.data, found(None))

    def detectors(self) -> Rows:
        yield ["Detector", "rr30a F1", "Precision", "Recall", "Planes F1", "Simulated F1",
               "Simulated length error, um", "CPU s"]  # fmt: skip
        singles = [(Traced.of(plane.volume), plane.heads_um) for plane in planes(self.data, True)]
        for name, make in DETECTORS.items():
            detector, real = make(None), self.on_rr30a(name, self.real)
            counts = Counter()
            for plane, labelled in singles:
                heads = [spine.head_um for spine in simulated.reported(plane.observed(detector))]
                counts["hits"] += len(simulated.pair_points(heads, labelled, PLANES_MATCH_UM))
                counts["all"] += len(heads) + len(labelled)
            seen = [(stack.observed(detector), truth) for stack, truth in self.stacks]
            pairs = [pair for one in seen for pair in simulated.matched(*one)]
            error = np.median([abs(ours.length_um - true.length_um) for ours, true in pairs])
            _, seconds = timed(partial(Traced.candidates, detector=detector), self.real)
            scores = [real["f1"], real["precision"], real["recall"]]
            scores += [2 * counts["hits"] / counts["all"], simulated.pooled_f1(seen)]
            yield [name, *scores, error, seconds]

    def outliners(self) -> Rows:
        yield ["Outliner", "Simulated Dice", "rr30a median area, um2", "CPU s"]
        detector = DETECTORS[DEFAULTS.detector](None)
        candidates = [stack.candidates(detector) for stack in self.real]
        for name in OUTLINERS:
            dice = [
                simulated.dice(*pair, truth, simulation.settings)
                for (stack, truth), simulation in zip(self.stacks, self.simulations, strict=True)
                for pair in simulated.matched(
                    stack.measured(stack.candidates(detector), name), truth
                )
            ]
            real, seconds = timed(partial(Traced.measured, outliner=name), self.real, candidates)
            areas = [spine.area_um2 for one in real for spine in simulated.reported(one)]
            yield [name, np.mean(dice), np.median(areas), seconds]

    def deconvolution(self) -> Rows:
        yield ["Deconvolved, then", "rr30a F1", "Simulated F1", "CPU s to deconvolve"]
        real, seconds = timed(Traced.sharpened, self.real)
        stacks = [(stack.sharpened(), truth) for stack, truth in self.stacks]
        for name, make in DETECTORS.items():
            seen = [(stack.observed(make(None)), truth) for stack, truth in stacks]
            yield [name, self.on_rr30a(name, real)["f1"], simulated.pooled_f1(seen), seconds]


def traced_with_truth(simulation: Simulation, t: int) -> tuple[Traced, Truth]:
    stack = simulation.stack(t)
    return Traced.of(Volume(stack.pixels[0], stack.voxel)), stack.truth


def main() -> None:
    parts = ["detectors", "outliners", "deconvolution"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("models", type=Path, nargs="?")
    parser.add_argument("--only", choices=parts, action="append")
    arguments = parser.parse_args()
    comparison = Comparison(arguments.data, arguments.models)
    for part in arguments.only or parts:
        rows = getattr(comparison, part)()
        header = next(rows)
        print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
        for name, *figures in rows:
            print(f"| `{name}` |", " | ".join(f"{value:.2f}" for value in figures), "|", flush=True)


if __name__ == "__main__":
    main()
