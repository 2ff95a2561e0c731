"""Takes the snapshots out of the stacks that arrive, and tells where each was taken.

Whatever turns out to be no snapshot is handed back, and analysed like any stack.
"""

import asyncio
import logging
import math
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from algorithms.volume import Floats
from streamer.acquisition.snapshots import (
    Kind,
    is_named_a_snapshot,
    is_named_a_time_point,
    snapshot_kind,
)
from streamer.acquisition.source import StackSource
from streamer.events.messages import SnapshotLocated
from streamer.pipeline.intake.sightings import fields_of, order_for
from streamer.pipeline.journal import Journal
from streamer.pipeline.workers import locating
from streamer.pipeline.workers.cluster import Workers
from streamer.pipeline.workers.locating import Sighting, SnapshotOrder
from streamer.settings import Settings
from streamer.store import previews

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
        self._planes, self._stacks, self._has_stacks = Counter[str](), Counter[str](), False
        for each in self._catalogue.placements.everyone():
            self._count(each.key, each.field, bool(each.sampling and each.sampling.depth == 1))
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
            try:
                order, sighting = await self._find(source)
                if not sighting.location and await earlier():
                    order, sighting = await self._find(source)
            except Exception:
                if kind != "if found":
                    raise
                log.debug("%s could not be sought.", source.key, exc_info=True)
                return self._hand_back(source)  # which refuses it, if the file is at fault
            is_snapshot = kind != "if found" or self._proves_a_snapshot(source, sighting)
            if is_snapshot or source.shape[1] == 1:
                await self._publish(order, sighting, is_snapshot)
            if not is_snapshot:
                self._hand_back(source)
            return None

    def _kind(self, source: StackSource) -> Kind | None:
        kind = snapshot_kind(source, self._settings.acquisition.snapshot_pattern)
        if not kind or (kind != "surely" and not self._has_stacks) or self._is_stored(source):
            return None
        if kind != "if found":
            return kind
        field, is_timed = source.origin.name.field, is_named_a_time_point(source)
        planes, stacks = self._planes[field], self._stacks[field]
        if source.shape[1] > 1:
            return None if planes or stacks or is_timed else kind
        if stacks:  # the microscope may count its snapshots along with these
            return None if is_timed and planes else kind
        return None if is_timed or planes >= _LOCATED_OF_A_SERIES else kind

    def _is_stored(self, source: StackSource) -> bool:
        """As a time point, which it stays when its folder is renamed."""
        return any(map(self._catalogue.stacks.of_source, source.renamed_from))

    def _count(self, key: str, field: str, is_plane: bool) -> None:
        (self._planes if is_plane else self._stacks)[field] += 1
        # Some software calls every acquisition a snap.
        self._has_stacks |= not is_plane and not is_named_a_snapshot(key)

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
        if self._planes[name.field] and not self._stacks[name.field]:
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
        self._count(source.key, name.field, source.shape[1] == 1)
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
