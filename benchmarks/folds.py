"""rr30a analysed by nets that each never saw one of its labelled dendrites."""

from pathlib import Path

from algorithms.analysis import analyse
from algorithms.model.observation import Observation
from algorithms.settings import AnalysisSettings
from benchmarks.datasets import RR30A_DENDRITES, RR30A_TIMES, rr30a_volume


def fold_model(models: Path, left_out: int | None) -> Path:
    return models / ("spines.onnx" if left_out is None else f"spines-without-{left_out}.onnx")


def rr30a_observations(
    data: Path, settings: AnalysisSettings, model: bytes | None = None
) -> list[Observation]:
    volumes = (rr30a_volume(data, t) for t in RR30A_TIMES)
    return [
        analyse(volume.pixels[None], volume.voxel, 0, settings, model, keep_image=True)
        for volume in volumes
    ]


def fold_observations(data: Path, models: Path) -> dict[int, list[Observation]]:
    """For each dendrite, the whole series; only that dendrite may be scored in it.

    `python -m benchmarks.train_nets DATA MODELS --folds` writes the models.
    """
    settings = AnalysisSettings(detector="net")
    return {
        dendrite: rr30a_observations(data, settings, fold_model(models, dendrite).read_bytes())
        for dendrite in RR30A_DENDRITES
    }
