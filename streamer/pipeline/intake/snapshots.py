"""Takes the snapshots out of the stacks that arrive, and tells where each was taken.

Whatever turns out to be no snapshot is handed back, and analysed like any stack.
"""

import asyncio
import logging
import math
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from algorithms.locating.stage import StageSettings
from algorithms.volume import Floats
from streamer.acquisition.snapshots import Kind, is_named_a_time_point, snapshot_kind
from streamer.acquisition.source import StackSource
from streamer.events.messages import SnapshotLocated
from streamer.events.rows import place, tidy
from streamer.pipeline.journal import Journal
from streamer.pipeline.workers import locating
from streamer.pipeline.workers.cluster import Workers
from streamer.pipeline.workers.locating import Reference, Sighting, SnapshotOrder
from streamer.settings import Settings
from streamer.store import codec, previews
from streamer.store.catalogue import Catalogue

log = logging.getLogger(__name__)
_SAME_PLACE_UM = 3.0  # whoever seeks a field moves the stage between two snapshots
_SERIES_PAUSE_S = 3600.0
_LOCATED_OF_A_SERIES = 3  # planes, in case they were snapshots after all


class _Plane(NamedTuple):
    source: StackSource
    position: str
    centre_um: Floats

    def repeats(self, other: "_Plane") -> bool:
        return (
            self.source.key != other.source.key
            and abs(self.source.finished_s - other.source.finished_s) < _SERIES_PAUSE_S
            and self.position == other.position
            and math.dist(self.centre_um, other.centre_um) < _SAME_PLACE_UM
        )


class Snapshots:
    def __init__(
        self,
        journal: Journal,
        workers: Workers,
        settings: Settings,
        queue: Callable[[StackSource], None],
    ) -> None:
        """`queue` has a source analysed as a stack."""
        self._journal, self._workers, self._settings = journal, workers, settings
        self._catalogue, self._queue = journal.catalogue, queue
        self._in_turn = asyncio.Lock()
        # By the field in their names, how many planes and how many z-stacks went to be analysed.
        self._analysed = defaultdict[str, Counter[bool]](Counter)
        for member in self._catalogue.placements.everyone():
            self._analysed[member.field][not member.sampling or member.sampling.depth > 1] += 1
        self._last: dict[str, _Plane] = {}  # that was found, by its series
        self._taken: set[str] = set()  # the keys among those that were taken for snapshots

    def sift(self, sources: Sequence[StackSource]) -> list[StackSource]:
        """Queue the plain stacks, and return what `take` must look at."""
        pattern = self._settings.acquisition.snapshot_pattern
        for source in sources:
            if not snapshot_kind(source, pattern):
                self._hand_back(source)
        doubtful = []
        for source in sources:
            if self._kind(source):
                doubtful.append(source)
            elif snapshot_kind(source, pattern):
                self._hand_back(source)
        return doubtful

    async def take(self, source: StackSource, earlier: Callable[[], Awaitable[bool]]) -> None:
        """`earlier` waits for the stacks that came before it, and says whether it had to."""
        async with self._in_turn:
            if not (kind := self._kind(source)):
                return self._hand_back(source)
            order, sighting = await self._find(source)
            if not sighting.location and await earlier():
                order, sighting = await self._find(source)
            is_snapshot = kind != "if found" or self._proves_a_snapshot(source, sighting)
            if is_snapshot or source.shape[1] == 1:
                await self._publish(order, sighting, is_snapshot)
            if not is_snapshot:
                self._hand_back(source)
            return None

    def _kind(self, source: StackSource) -> Kind | None:
        kind = snapshot_kind(source, self._settings.acquisition.snapshot_pattern)
        if kind != "surely" and not any(each[True] for each in self._analysed.values()):
            return None
        if kind != "if found":
            return kind
        namesakes = self._analysed[source.origin.name.field]
        if source.shape[1] > 1:
            return None if namesakes.total() or is_named_a_time_point(source) else kind
        is_series = is_named_a_time_point(source) or namesakes[False] >= _LOCATED_OF_A_SERIES
        return None if is_series and not namesakes[True] else kind

    def _proves_a_snapshot(self, source: StackSource, sighting: Sighting) -> bool:
        """It shows a position of z-stacks, far coarser than they do, and is of no series."""
        name, theirs = source.origin.name, sighting.their_voxel
        if not (theirs and sighting.location):
            return False
        if source.shape[1] > 1:
            return sighting.voxel.z_um >= 2 * theirs.z_um
        plane = _Plane(source, sighting.positions[0], sighting.location.centre_um)
        before, self._last[name.series] = self._last.get(name.series), plane
        if before and plane.repeats(before):
            self._take_back(before.source)
            return False
        namesakes = self._analysed[name.field]
        if namesakes[False] and not namesakes[True]:
            return False
        self._taken.add(source.key)
        return True

    def _hand_back(self, source: StackSource) -> None:
        name = source.origin.name
        if (
            source.in_series
            and (before := self._last.get(name.series))
            and before.source.path == source.path
        ):
            self._take_back(before.source)
        self._analysed[name.field][source.shape[1] > 1] += 1
        self._queue(source)

    def _take_back(self, source: StackSource) -> None:
        if source.key in self._taken:
            self._taken.remove(source.key)
            log.info("%s began a series of planes, so it is analysed after all.", source.key)
            with self._journal.commit():
                self._catalogue.sources.forget(source.key)
            self._hand_back(source)

    async def _find(self, source: StackSource) -> tuple[SnapshotOrder, Sighting]:
        order = order_for(source, self._catalogue, self._settings)
        order = replace(order, threads=1 if self._settings.scheduler else self._workers.slots)
        return order, await self._workers.run(locating.find, order)

    async def _publish(self, order: SnapshotOrder, sighting: Sighting, is_snapshot: bool) -> None:
        source, image = order.source, None
        if is_snapshot:
            image = await self._workers.run(locating.store, order, sighting)
        fields = fields_of(sighting, self._settings.stage)
        fields["position"] = fields["position"] or ""
        event = SnapshotLocated(
            **fields,
            t=None,
            source=source.key,
            acquired=source.acquired.isoformat() if source.acquired else None,
            image=image,
            checksum=sighting.checksum,
        )
        with self._journal.commit() as events:
            seq = self._catalogue.events.newest_seq() + 1
            previews.keep_preview(previews.overlay_path(order.folder, seq), sighting.picture)
            if is_snapshot:
                self._catalogue.sources.finish(source)
            events.append(event)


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
