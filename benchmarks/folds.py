"""rr30a analysed by nets that each never saw one of its labelled dendrites."""

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

from algorithms.analysis import analyse
from algorithms.model.observation import Observation
from algorithms.settings import AnalysisSettings
from benchmarks.datasets import AS_IMAGED, RR30A_DENDRITES, RR30A_TIMES, Mirror, rr30a_volume

# A mirrored series is traced a little otherwise, and that alone moves the score of its few changes
# by 0.1. So all four are pooled.
MIRRORS = tuple(product((1, -1), repeat=2))


class Fold(NamedTuple):
    dendrite: int  # the only one that may be scored
    mirror: Mirror = AS_IMAGED


def fold_model(models: Path, left_out: int | None) -> Path:
    return models / ("spines.onnx" if left_out is None else f"spines-without-{left_out}.onnx")


def rr30a_observations(
    data: Path, settings: AnalysisSettings, model: bytes | None = None, mirror: Mirror = AS_IMAGED
) -> list[Observation]:
    volumes = (rr30a_volume(data, t, mirror) for t in RR30A_TIMES)
    return [
        analyse(volume.pixels[None], volume.voxel, 0, settings, model, keep_image=True)
        for volume in volumes
    ]


def fold_observations(
    data: Path, models: Path, mirrors: Sequence[Mirror] = MIRRORS
) -> Iterator[tuple[Fold, list[Observation]]]:
    """The whole series for each fold. `benchmarks.train_nets --folds` writes the models."""
    settings = AnalysisSettings(detector="net")
    for dendrite, mirror in product(RR30A_DENDRITES, mirrors):
        model = fold_model(models, dendrite).read_bytes()
        yield Fold(dendrite, mirror), rr30a_observations(data, settings, model, mirror)
