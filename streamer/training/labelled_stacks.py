"""An experiment's stored stacks, each with its labelled spines."""

from collections.abc import Iterator
from pathlib import Path

from algorithms.analysis import prepared
from algorithms.model.observation import Dendrite
from algorithms.settings import AnalysisSettings
from algorithms.training.labelled import LabelledStack
from algorithms.volume import Floats
from streamer.errors import SpinestreamError
from streamer.store import images
from streamer.store.catalogue import Catalogue
from streamer.store.records import StoredTimePoint
from streamer.training.label_table import read_labels

Traced = tuple[LabelledStack, tuple[Dendrite, ...]]


def stacks_labelled_in(table: Path, catalogue: Catalogue) -> Iterator[Traced]:
    """One stack in memory at a time, after the whole table has been checked."""
    labels = read_labels(table)
    series = {
        position: catalogue.tracks.time_points(catalogue.tracks.current(position))
        for position in {_position(name, table, catalogue) for name, _ in labels}
    }
    chosen = []
    for (name, t), heads in labels.items():
        position = _position(name, table, catalogue)
        if t >= len(series[position]):
            cause = f"{position} has no time point {t}."
            raise SpinestreamError(table, cause, "Count from 0, as the exported stacks.csv does.")
        chosen.append((series[position][t], heads))
    return (loaded(catalogue.folder, time_point, heads) for time_point, heads in chosen)


def _position(name: str | None, table: Path, catalogue: Catalogue) -> str:
    positions = list(catalogue.stacks.positions())
    # `export` puts an apostrophe before a name that a spreadsheet would take for a formula.
    for spelling in (name, name.removeprefix("'")) if name else ():
        if spelling in positions:
            return spelling
    if name is None and len(positions) == 1:
        return positions[0]
    cause = f"The experiment has no position '{name}'." if name else "A row names no position."
    raise SpinestreamError(table, cause, f"In the column position, use: {', '.join(positions)}.")


def loaded(folder: Path, time_point: StoredTimePoint, heads_um: Floats) -> Traced:
    pixels, voxel = images.read_image(folder, time_point.stack.image)
    channels, _ = prepared(pixels, voxel, time_point.stack.channel, AnalysisSettings())
    return LabelledStack(channels.fill, heads_um), time_point.observation.dendrites
