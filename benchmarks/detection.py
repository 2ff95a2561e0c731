"""Detection and measurement: `python -m benchmarks.detection DATA MODELS [PART ...]`.

MODELS is the folder that `python -m benchmarks.train_nets DATA MODELS --folds` wrote.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from algorithms.analysis import analyse
from algorithms.model.observation import Observation
from algorithms.settings import AnalysisSettings
from algorithms.simulation.series import SimulatedStack, Simulation, SimulationSettings
from benchmarks import scoring
from benchmarks.datasets import AS_IMAGED, AXONS_LEFT_OUT, RR30A_DENDRITES, axon_field, planes
from benchmarks.folds import fold_model, fold_observations, rr30a_observations
from tests.support import simulated
from tests.support.conditions import CONDITIONS, imaged

Results = Iterator[tuple[str, dict[str, float]]]
NET, DOT = AnalysisSettings(detector="net"), AnalysisSettings(detector="dot")
PLANES_MATCH_UM = 0.7
SEEDS = range(101, 105)  # no rule was set on these
DETECTION = ("f1", "precision", "recall")


def on_rr30a(data: Path, models: Path) -> Results:
    folds = {fold.dendrite: each for fold, each in fold_observations(data, models, [AS_IMAGED])}
    rows = {dendrite: scoring.unlinked_rows(series) for dendrite, series in folds.items()}
    scores = {"net, left-out dendrites": scoring.pooled_score(data, rows)}
    for dendrite in RR30A_DENDRITES:
        scores[f"  dendrite {dendrite}"] = scoring.score(data, rows[dendrite], [dendrite])
    for name, settings, model in [
        ("net that saw no rr30a spine", NET, (models / "spines-base.onnx").read_bytes()),
        ("shipped net, trained on these labels", NET, None),
        ("dot, tuned on these labels", DOT, None),
    ]:
        series = rr30a_observations(data, settings, model)
        scores[name] = scoring.score(data, scoring.unlinked_rows(series))
    yield from ((name, {key: one[key] for key in DETECTION}) for name, one in scores.items())
    yield "lengths, left-out dendrites", _against_labelled_lengths(data, folds)


def _against_labelled_lengths(data: Path, folds: dict[int, list[Observation]]) -> dict[str, float]:
    """The labelled base is on the centre line, so the shaft's radius is added to ours."""
    pairs = []
    for dendrite, series in folds.items():
        for observation, labels in zip(series, scoring.labels(data, (dendrite,)), strict=True):
            spines, own = simulated.reported(observation), labels.covers(labels.tips_um)
            theirs = 2 * np.linalg.norm(labels.tips_um - labels.middles_um, axis=1)
            paired = labels.paired(np.array([spine.head_um for spine in spines]))
            for found, label in (pair for pair in paired.items() if own[pair[1]]):
                spine = spines[found]
                shaft = observation.dendrites[spine.dendrite]
                radius = np.interp(spine.along_um, shaft.along_um, shaft.radius_um)
                pairs.append((spine.length_um, radius, theirs[label]))
    length, radius, labelled = np.array(pairs).T
    return {
        "spines": len(pairs),
        "median length_um": np.median(length),
        "median labelled": np.median(labelled),
        "median difference with radius": np.median(length + radius - labelled),
        "median error with radius": np.median(np.abs(length + radius - labelled)),
        "correlation": np.corrcoef(length + radius, labelled)[0, 1],
    }


def on_planes(data: Path, models: Path) -> Results:
    held_out = planes(data, held_out=True)
    for name, settings in [("net", NET), ("dot", DOT)]:
        counts = []
        for plane in held_out:
            observation = analyse(plane.volume.pixels[None], plane.volume.voxel, 0, settings)
            heads = [spine.head_um for spine in simulated.reported(observation)]
            hits = len(simulated.pair_points(heads, plane.heads_um, PLANES_MATCH_UM))
            counts.append((hits, len(heads), len(plane.heads_um)))
        # The net's threshold was chosen on every second image, starting with the first.
        for which, some in [("", counts), (", the half that set nothing", counts[1::2])]:
            hits, found, labelled = np.sum(some, axis=0)
            scores = {"f1": 2 * hits / (found + labelled), "precision": hits / found}
            yield name + which, scores | {"recall": hits / labelled, "of": labelled}


def on_axons(data: Path, models: Path) -> Results:
    counts = {}
    for left_out, names in AXONS_LEFT_OUT.items():
        model = fold_model(models, left_out).read_bytes()
        for name in names:
            volume = axon_field(data, name).volume
            observation = analyse(volume.pixels[None], volume.voxel, 0, NET, model)
            counts[name] = len(simulated.reported(observation))
    yield "spines in each left-out field", counts | {"mean": np.mean(list(counts.values()))}


def on_conditions(data: Path, models: Path) -> Results:
    for condition in CONDITIONS:
        stacks = [imaged(condition, seed) for seed in SEEDS]
        net, dot = ([(_analysed(s, how), s.truth) for s in stacks] for how in (NET, DOT))
        lengths = [simulated.length_ratio(*pair) for pair in net]
        scores = {"net f1": simulated.pooled_f1(net), "dot f1": simulated.pooled_f1(dot)}
        yield condition, scores | {"traced / true length": np.mean(lengths)}


def on_measurement(data: Path, models: Path) -> Results:
    for pixel_um in (0.06, 0.12, 0.2):
        side, light = round(40 / pixel_um), (pixel_um / 0.12) ** 2  # the same dose a square micron
        usual = SimulationSettings(
            time_points=1, shape=(14, side, side), pixel_size_um=pixel_um, photons=60 * light
        )
        spines, lengths = [], []
        for seed in SEEDS:
            settings = replace(usual, seed=seed, gain=2 / light)
            stack = Simulation(settings).stack(0)
            brighter = Simulation(replace(settings, gain=6 / light)).stack(0)
            observation = _analysed(stack, NET)
            lengths.append(simulated.length_ratio(observation, stack.truth))
            again = simulated.matched(_analysed(brighter, NET), stack.truth)
            relative = {true.track_id: found.relative_brightness[0] for found, true in again}
            for found, true in simulated.matched(observation, stack.truth):
                both = relative.get(true.track_id), found.relative_brightness[0]
                change = both[0] / both[1] - 1 if all(both) else np.nan
                dice = simulated.dice(found, true, stack.truth, settings)
                spines.append((dice, found.length_um - true.length_um, change))
        dice, error, change = np.abs(spines).T
        yield (
            f"{pixel_um} um pixels",
            {
                "spines": len(spines),
                "mean dice": dice.mean(),
                "median length error": np.median(error),
                "mean dendrite length error": np.abs(np.subtract(lengths, 1)).mean(),
                "worst dendrite length error": np.abs(np.subtract(lengths, 1)).max(),
                "95th percentile of change with gain": np.nanpercentile(change, 95),
            },
        )


def _analysed(stack: SimulatedStack, settings: AnalysisSettings) -> Observation:
    return analyse(stack.pixels, stack.voxel, 0, settings)


PARTS: dict[str, Callable[[Path, Path], Results]] = {
    "rr30a": on_rr30a,
    "planes": on_planes,
    "axons": on_axons,
    "conditions": on_conditions,
    "measurement": on_measurement,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("models", type=Path)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    arguments = parser.parse_args()
    for part in arguments.parts:
        print(f"\n{part}")
        for name, figures in PARTS[part](arguments.data, arguments.models):
            line = ", ".join(
                f"{key} {round(float(value or 0), 3):g}" for key, value in figures.items()
            )
            print(f"  {name}: {line}", flush=True)


if __name__ == "__main__":
    main()
