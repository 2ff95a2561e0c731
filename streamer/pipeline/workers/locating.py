"""The tasks that find a snapshot among the positions, and store it."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from algorithms import parallel
from algorithms.locating import overlay
from algorithms.locating.pictures import Chart, chart_of
from algorithms.locating.search import KnownField, Location, locate
from algorithms.model.alignment import Alignment
from algorithms.model.time_point import TimePoint
from algorithms.volume import Floats, Pixels, Volume, VoxelSize
from streamer.acquisition.channels import choose_channel, same_channel
from streamer.acquisition.grouping import TOO_COARSE_UM
from streamer.acquisition.reading import UnreachableError, read_stack, resolve_voxel
from streamer.acquisition.source import StackSource
from streamer.errors import SpinestreamError
from streamer.events.moves import is_usual_scan
from streamer.store import codec, images, previews
from streamer.store.charts import stored_chart
from streamer.store.records import StoredStack

log = logging.getLogger(__name__)
SNAPSHOTS = "snapshots"  # their folder among the images
_UNREADABLE = (SpinestreamError, OSError, ValueError, KeyError)


@dataclass(frozen=True)
class Reference:
    """A position's first good stack and its newest, with their encoded time points."""

    first: StoredStack
    newest: StoredStack
    time_points: tuple[bytes, bytes]


@dataclass(frozen=True)
class SnapshotOrder:
    source: StackSource
    folder: Path
    references: Sequence[Reference]
    pixel_size_um: float | None
    z_step_um: float | None
    channel: str | None
    threads: int = 1


@dataclass(frozen=True)
class Sighting:
    positions: tuple[str, ...]  # those that it shows, the nearest first
    location: Location | None  # in the first of them
    their_voxel: VoxelSize | None  # of that position's stacks; None for planes or overviews
    voxel: VoxelSize
    checksum: str
    picture: bytes  # a PNG
    warnings: tuple[str, ...]


def find(order: SnapshotOrder) -> Sighting:
    pixels, (voxel, warnings) = read_stack(order.source), _voxel(order)
    snapshot = Volume(pixels[_channel(order, pixels, voxel)], voxel)
    with parallel.threads(order.threads):
        loaded = parallel.each(partial(_field, order.folder), order.references)
        known = [(r, f) for r, f in zip(order.references, loaded, strict=True) if f is not None]
        found = locate(snapshot, [field for _, field in known])
    voxels = {each.field: _voxel_of_stacks(order.folder, *known[each.field]) for each in found}
    found.sort(key=lambda each: not voxels[each.field])
    warnings += tuple(
        f"{reference.first.position} was not searched, since its first image cannot be read."
        for reference, field in zip(order.references, loaded, strict=True)
        if field is None
    )
    if found:
        _, field = known[found[0].field]
        voxel = voxel.widened(found[0].zoom)
        if found[0].zoom != 1:
            warnings += (f"Its pixels are {voxel.x_um:.3g} um, twice the size that was given.",)
        picture = overlay.overlay(chart_of(replace(snapshot, voxel=voxel)), field.first, found[0])
    else:
        picture = overlay.alone(chart_of(snapshot))
    return Sighting(
        tuple(known[each.field][0].first.position for each in found),
        next(iter(found), None),
        voxels[found[0].field] if found else None,
        voxel,
        images.checksum(pixels),
        previews.encoded(picture),
        warnings,
    )


def store(order: SnapshotOrder, sighting: Sighting) -> str:
    """Returns its image."""
    source, voxel, checksum = order.source, sighting.voxel, sighting.checksum
    if images.checksum(pixels := read_stack(source)) != checksum:
        raise UnreachableError(source.path, "It changed while it was read.", "It is read again.")
    image = images.image_path(SNAPSHOTS, source.key, repr((checksum, voxel)))
    provenance = {"source": source.key, "checksum": checksum, "channel_names": source.channel_names}
    images.write_image(order.folder, image, pixels, None, voxel, provenance)
    return image


def _voxel_of_stacks(folder: Path, reference: Reference, field: KnownField) -> VoxelSize | None:
    """None for a position of single planes or of overviews, which is not what a person seeks."""
    voxel = images.read_scale(folder, reference.first.image)
    return voxel if field.first.middle_um[0] > 0 and voxel.x_um <= TOO_COARSE_UM else None


def _voxel(order: SnapshotOrder) -> tuple[VoxelSize, tuple[str, ...]]:
    """A snapshot that was saved without its scale has that of the stacks, or half their zoom."""
    pixel_size_um = order.pixel_size_um
    if not (pixel_size_um or order.source.voxel_um[2]) and order.references:
        pixel_size_um = images.read_scale(order.folder, order.references[0].first.image).x_um
    return resolve_voxel(order.source, pixel_size_um, order.z_step_um)


def _channel(order: SnapshotOrder, pixels: Pixels, voxel: VoxelSize) -> int:
    names = order.source.channel_names if len(order.source.channel_names) == len(pixels) else ()
    if len(pixels) == 1:
        return 0
    for first in (reference.first for reference in order.references if not order.channel):
        same = same_channel(first.channel_names, first.channel, names, len(pixels))
        if same is not None:
            return same
    return choose_channel(pixels, names, order.channel, voxel)[0]


def _field(folder: Path, reference: Reference) -> KnownField | None:
    try:
        first = stored_chart(folder, reference.first.image, reference.first.channel)
    except _UNREADABLE:
        return None
    return KnownField(first, partial(_newest, folder, reference))


def _newest(folder: Path, reference: Reference) -> tuple[Chart, Callable[[Floats], Floats]] | None:
    if reference.newest.id == reference.first.id:
        return None
    try:
        first, newest = (
            codec.decode(TimePoint, each, observation=None).alignment or Alignment()
            for each in reference.time_points
        )
        if newest.reversed_in_z or not is_usual_scan(newest):
            return None
        chart = stored_chart(folder, reference.newest.image, reference.newest.channel)
    except _UNREADABLE:
        log.debug("%s cannot be searched.", reference.newest.image, exc_info=True)
        return None
    return chart, lambda places_um: first.to_stack(newest.to_reference(places_um))
