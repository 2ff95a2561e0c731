"""Sends each finished stack to a worker, and has it recorded and linked."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Sequence

from streamer.acquisition.channels import same_channel
from streamer.acquisition.member import Member
from streamer.acquisition.notices import pattern_notice
from streamer.acquisition.reading import UnreachableError, resolve_voxel
from streamer.acquisition.source import Refusal, StackSource
from streamer.errors import SpinestreamError
from streamer.pipeline.full_disk import DiskFullError, is_disk_full
from streamer.pipeline.intake.admission import Admission
from streamer.pipeline.intake.backlog import Backlog
from streamer.pipeline.intake.snapshots import Snapshots
from streamer.pipeline.journal import MANY
from streamer.pipeline.recipes import Detection
from streamer.pipeline.tracks.writer import TrackWriter
from streamer.pipeline.workers import tasks
from streamer.pipeline.workers.cluster import UnfitWorkerError, Workers, explain
from streamer.settings import Settings
from streamer.store.records import StoredStack

log = logging.getLogger(__name__)


class Intake:
    def __init__(
        self, writer: TrackWriter, workers: Workers, settings: Settings, group: asyncio.TaskGroup
    ) -> None:
        self._writer, self._workers, self._group = writer, workers, group
        self._journal, self.backlog = writer.journal, Backlog()
        writer.pending = self.backlog.of_field
        self._catalogue = self._journal.catalogue
        self._settings = settings
        self._detection = Detection.of(settings, self._catalogue.folder)
        self._admission = Admission(writer, self._detection, settings.acquisition.date_order)
        self._linking = Counter[str]()  # the stored stacks that wait to be linked, by field
        self._placed: dict[str, asyncio.Event] = {}  # of the stack that each field started last
        self.retry: Callable[[str], None] = lambda key: None  # only a watcher can offer again
        self._snapshots = Snapshots(self._journal, workers, settings, self._queue)
        self._locating = 0
        self._unlinked: set[str] = set()  # the keys of the stacks from their offer to their link

    @property
    def unfinished(self) -> int:
        return len(self.backlog) + self._linking.total() + self._locating

    def offer(self, found: Sequence[StackSource | Refusal]) -> None:
        if is_heap := len(found) > MANY:
            found = list(map(self._screened, found))
        self._journal.refuse(*(item for item in found if isinstance(item, Refusal)))
        sources = [item for item in found if isinstance(item, StackSource)]
        for source in self._snapshots.sift(sources):
            self._locating += 1
            self._group.create_task(self._locate(source, set(self._unlinked)))
        for source in () if is_heap else sources:
            self.backlog.hurry(source.origin.name.field)
        if pattern := self._settings.acquisition.position_pattern:
            unmatched = [source.key for source in sources if not source.origin.name.from_pattern]
            if notice := pattern_notice(pattern, unmatched, len(sources)):
                log.warning(notice)
        self._dispatch()

    def _screened(self, item: StackSource | Refusal) -> StackSource | Refusal:
        """It takes no worker to refuse a stack without a scale."""
        try:
            if isinstance(item, StackSource):
                resolve_voxel(item, self._settings.pixel_size_um, self._settings.z_step_um)
        except SpinestreamError as error:
            return Refusal(item.key, item.signature, item.position, False, error.cause, error.fix)
        return item

    def _queue(self, source: StackSource) -> None:
        self.backlog.add(source)
        self._unlinked.add(source.key)
        self._writer.metrics.note_arrival(source.finished_s)

    async def _locate(self, source: StackSource, earlier: set[str]) -> None:
        async def wait_for_earlier() -> bool:
            while earlier & self._unlinked:
                await asyncio.sleep(0.1)
            return bool(earlier)

        try:
            await self._snapshots.take(source, wait_for_earlier)
        except Exception as failure:
            self._refuse(source, failure)
        self._locating -= 1
        self._dispatch()

    def _dispatch(self) -> None:
        while len(self.backlog.running) < self._most_running():
            if not (source := self.backlog.start_next(self._may_start)):
                break
            field = source.origin.name.field
            before, self._placed[field] = self._placed.get(field), asyncio.Event()
            self._group.create_task(self._process(source, before, self._placed[field]))

    def _most_running(self) -> int:
        """A worker is left to link what it has analysed, since it still holds the pixels."""
        ahead = bool(self._settings.scheduler)  # so that no worker waits for the network
        # A field that is linked again from its start must not keep the others' stacks waiting.
        least = bool(self._workers.long_tasks)
        return max(least, self._workers.slots + ahead - len(self._linking))

    def _may_start(self, source: StackSource) -> bool:
        """A field's first stack chooses the channel, so the others wait for it."""
        if self._settings.channel or source.shape[0] == 1:
            return True
        field, running = source.origin.name.field, self.backlog.running.values()
        is_first = all(other.origin.name.field != field for other in running)
        return is_first or self._kept_channel(source, self._related(source)) is not None

    def _related(self, source: StackSource) -> list[Member]:
        return self._catalogue.placements.related(source.origin.name)

    def _kept_channel(self, source: StackSource, related: Sequence[Member]) -> int | None:
        if source.shape[0] == 1:
            return 0
        for member in sorted(related, key=lambda each: each.series != source.origin.name.series):
            stack = self._catalogue.stacks.of_id(member.id)
            theirs = stack.channel_names, stack.channel
            if (same := same_channel(*theirs, source.channel_names, source.shape[0])) is not None:
                return same
        return None

    def _stored_again(self, source: StackSource, related: Sequence[Member]) -> list[StoredStack]:
        """What it is if its pixels are the same: under its name, or from the same moment."""
        stacks = self._catalogue.stacks
        same_time = (m for m in related if source.acquired and m.acquired == source.acquired)
        return [
            *stacks.of_source(source.key),
            *(stack for key in source.renamed_from for stack in stacks.of_source(key)),
            *(stacks.of_id(member.id) for member in same_time),
        ]

    async def _process(
        self, source: StackSource, before: asyncio.Event | None, placed: asyncio.Event
    ) -> None:
        """A field's stacks are placed in the order of starting, whichever worker is quicker."""
        related, field = self._related(source), source.origin.name.field
        at_work = len(self.backlog.running) + len(self._linking)
        order = tasks.IngestOrder(
            source,
            self._catalogue.folder,
            self._detection,
            self._settings.pixel_size_um,
            self._settings.z_step_um,
            self._kept_channel(source, related),
            frozenset(each.checksum for each in self._stored_again(source, related)),
            next((member.rescaled for member in reversed(related) if member.rescaled), None),
            # The cores of idle local workers are used too. A cluster's may be on other computers.
            threads=1 if self._settings.scheduler else max(1, self._workers.slots // at_work),
            alone=at_work == 1,
            first=not related and before is None,
        )
        touched = set[str]()
        try:
            ingested = await self._workers.run(tasks.ingest, order, near=field)
        except Exception as failure:
            self._refuse(source, failure)
            if before:
                await before.wait()
        else:
            if before:
                await before.wait()
            async with self._writer.grouping:
                if ingested:
                    touched = await self._admission.record(source, ingested, order)
                else:
                    self._admission.record_known(source)
        placed.set()
        del self.backlog.running[source.key]
        self._linking[field] += 1
        self._dispatch()
        # The field's other positions may have waited to see whether the stack was theirs.
        if positions := sorted(touched | {member.position for member in self._related(source)}):
            await asyncio.wait(
                [self._group.create_task(self._writer.catch_up(p)) for p in positions]
            )
        self._linking -= Counter([field])
        self._unlinked.discard(source.key)
        self._dispatch()

    def _refuse(self, source: StackSource, failure: Exception) -> None:
        if is_disk_full(failure):
            raise DiskFullError(self._catalogue.folder) from failure
        error = explain(source.key, failure)
        self._journal.refuse(
            Refusal(source.key, source.signature, source.position, False, error.cause, error.fix)
        )
        if isinstance(failure, UnreachableError | UnfitWorkerError | OSError):
            self.retry(source.key)
