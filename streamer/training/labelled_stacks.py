"""An experiment's stored stacks, each with its labelled spines."""

from collections.abc import Iterator
from pathlib import Path

from algorithms.analysis import prepared
from algorithms.model.observation import Dendrite
from algorithms.settings import AnalysisSettings
from algorithms.training.labelled import LabelledStack
from algorithms.volume import Floats
from streamer.label_table import no_such_time_point, position_named, read_labels
from streamer.store import images
from streamer.store.catalogue import Catalogue
from streamer.store.records import StoredTimePoint

Traced = tuple[LabelledStack, tuple[Dendrite, ...]]


def stacks_labelled_in(table: Path, catalogue: Catalogue) -> Iterator[Traced]:
    """One stack in memory at a time, after the whole table has been checked."""
    labels, positions = read_labels(table), catalogue.stacks.positions()
    series = {
        position: catalogue.tracks.time_points(catalogue.tracks.current(position))
        for position in {position_named(name, table, positions) for name, _ in labels}
    }
    chosen = []
    for (name, t), heads in labels.items():
        position = position_named(name, table, positions)
        if t >= len(series[position]):
            raise no_such_time_point(table, position, t)
        chosen.append((series[position][t], heads))
    return (loaded(catalogue.folder, time_point, heads) for time_point, heads in chosen)


def loaded(folder: Path, time_point: StoredTimePoint, heads_um: Floats) -> Traced:
    pixels, voxel = images.read_image(folder, time_point.stack.image)
    channels, _ = prepared(pixels, voxel, time_point.stack.channel, AnalysisSettings())
    return LabelledStack(channels.fill, heads_um), time_point.observation.dendrites
