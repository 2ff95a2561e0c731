"""What a worker is told to find a snapshot, and how its answer is given. `locate` uses it too."""

import logging
import math
from collections.abc import Iterable
from typing import Any

from algorithms.locating.stage import StageSettings
from streamer.acquisition.source import StackSource
from streamer.events.rows import place, tidy
from streamer.pipeline.workers.locating import Reference, Sighting, SnapshotOrder
from streamer.settings import Settings
from streamer.store import codec
from streamer.store.catalogue import Catalogue

log = logging.getLogger(__name__)


def order_for(source: StackSource, catalogue: Catalogue, settings: Settings) -> SnapshotOrder:
    references = (_reference(catalogue, each) for each in catalogue.stacks.positions())
    return SnapshotOrder(
        source,
        catalogue.folder,
        list(filter(None, references)),
        settings.pixel_size_um,
        None if source.voxel_um[0] else settings.z_step_um,  # the setting is for the full stacks
        settings.channel,
    )


def _reference(catalogue: Catalogue, position: str) -> Reference | None:
    """If the position has moved to another field for good, that field's first stack."""
    tracks = catalogue.tracks
    if not (version := tracks.current(position)):
        return None

    def first_good(times: Iterable[int]) -> int | None:
        return next((t for t in times if not tracks.flag(version, t)), None)

    stacks = tracks.stacks(version)
    try:
        if (last := first_good(reversed(range(len(stacks))))) is None:
            return None
        newest = tracks.encoded_time_point(version, last)
        field = (codec.stored_fields(newest).get("memory") or {}).get("field", 0)
        first = first_good(range(field, last + 1)) or 0
    except codec.DamagedResultError as error:
        log.warning("%s is not searched: %s %s", position, error.cause, error.fix)
        return None
    return Reference(
        stacks[first], stacks[last], (tracks.encoded_time_point(version, first), newest)
    )


def fields_of(sighting: Sighting, stage: StageSettings) -> dict[str, Any]:
    """As `locate --json` prints them, and as `snapshot.located` has them."""
    location = sighting.location
    unknown = (math.nan,) * 3
    return {
        "found": location is not None,
        "position": next(iter(sighting.positions), None),
        **place("", tuple(location.centre_um) if location else unknown),
        "rotation_deg": tidy(location.rotation_deg) if location else None,
        **place("move_", stage.move_um(location.drift_um) if location else unknown),
        "also_shows": list(sighting.positions[1:]),
        "warnings": list(sighting.warnings),
    }
