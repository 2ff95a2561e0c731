"""Sends each finished stack to a worker, records what comes back, and has it linked."""

import asyncio
import logging
from collections.abc import Callable, Iterable

from streamer.acquisition.ordering import in_time_order
from streamer.acquisition.reading import UnreachableError
from streamer.acquisition.source import Refusal, StackSource
from streamer.events.messages import StackIngested
from streamer.pipeline import tasks
from streamer.pipeline.cluster import UnfitWorkerError, Workers, explain
from streamer.pipeline.full_disk import DiskFullError, is_disk_full
from streamer.pipeline.link import TrackWriter
from streamer.pipeline.recipes import Detection
from streamer.settings import Settings
from streamer.store.images import FIRST_LABELS
from streamer.store.records import Stack, StoredStack

log = logging.getLogger(__name__)


class Intake:
    def __init__(
        self, writer: TrackWriter, workers: Workers, settings: Settings, group: asyncio.TaskGroup
    ) -> None:
        self._writer, self._workers, self._group = writer, workers, group
        self._journal, self._backlog = writer.journal, writer.backlog
        self._backlog.clear()  # what an earlier intake dropped is offered again
        self._catalogue = self._journal.catalogue
        self._settings = settings
        self._detection = Detection.of(settings, self._catalogue.folder)
        self._recipe_id = self._catalogue.recipe_id(self._detection.recipe())
        self._logged: set[tuple[str, str]] = set()
        self._linking = 0
        self.retry: Callable[[str], None] = lambda key: None  # only a watcher can offer again

    @property
    def unfinished(self) -> int:
        return len(self._backlog) + self._linking

    def offer(self, found: Iterable[StackSource | Refusal]) -> None:
        for item in found:
            if isinstance(item, Refusal):
                self._journal.refuse(item)
            else:
                self._backlog.add(item)
        self._dispatch()

    def _dispatch(self) -> None:
        # One more than the workers can run, so that none of them waits for us.
        while len(self._backlog.running) <= self._workers.slots:
            if not (source := self._backlog.start_next(self._may_start)):
                break
            self._group.create_task(self._process(source))

    def _may_start(self, source: StackSource) -> bool:
        """A position's first stack chooses the channel, so the others wait for it."""
        if self._settings.channel or self._kept_channel(source) is not None:
            return True
        return all(other.position != source.position for other in self._backlog.running.values())

    def _kept_channel(self, source: StackSource) -> int | None:
        if source.shape[0] == 1:
            return 0
        for stack in self._catalogue.stacks.of_position(source.position):
            names = stack.channel_names
            if names[stack.channel] and source.channel_names.count(names[stack.channel]) == 1:
                return source.channel_names.index(names[stack.channel])
            if len(names) == source.shape[0]:
                return stack.channel
        return None

    def _at_same_time(self, source: StackSource) -> list[StoredStack]:
        """The same pixels from the same moment are one stack, whatever its file is called now."""
        stored = self._catalogue.stacks.of_position(source.position) if source.acquired else []
        return [stack for stack in stored if stack.acquired == source.acquired]

    def _threads_for_one(self) -> int:
        """A stack borrows the cores of idle local workers; a cluster's may be far apart."""
        if self._settings.scheduler:
            return 1
        return max(1, self._workers.slots // len(self._backlog.running))

    async def _process(self, source: StackSource) -> None:
        earlier = self._catalogue.stacks.of_source(source.key)
        order = tasks.IngestOrder(
            source,
            self._catalogue.folder,
            self._detection,
            self._settings.pixel_size_um,
            self._settings.z_step_um,
            self._kept_channel(source),
            frozenset(each.checksum for each in (*earlier, *self._at_same_time(source))),
            self._threads_for_one(),
        )
        try:
            ingested = await self._workers.run(tasks.ingest, order)
        except Exception as failure:
            if is_disk_full(failure):
                raise DiskFullError(self._catalogue.folder) from failure
            error = explain(source.key, failure)
            self._journal.refuse(
                Refusal(
                    source.key, source.signature, source.position, False, error.cause, error.fix
                )
            )
            if isinstance(failure, UnreachableError | UnfitWorkerError | OSError):
                self.retry(source.key)
        else:
            self._record(source, ingested, earlier)
        del self._backlog.running[source.key]
        self._dispatch()
        self._linking += 1
        await self._writer.catch_up(source.position)
        self._linking -= 1

    def _record(
        self, source: StackSource, ingested: tasks.Ingested | None, earlier: list[StoredStack]
    ) -> None:
        stacks = self._catalogue.stacks
        with self._journal.commit() as events:
            self._catalogue.sources.finish(source)
            if ingested is None:
                return
            for old in earlier:
                if (old.position, old.acquired) == (source.position, source.acquired):
                    stacks.supersede(old.id)
                    message = "%s has changed, and replaces its time point. The old pixels stay: %s"
                    log.warning(message, source.key, old.image)
            stack_id, found = stacks.add(ingested.stack), ingested.detected
            stacks.add_analysis(
                stack_id, self._recipe_id, found.channel, FIRST_LABELS, found.observation
            )
            events.append(self._announcement(source, ingested))
        for stage, seconds in ingested.seconds.items():
            self._writer.metrics.stage.labels(stage).observe(seconds)
        self._log_once(source.position, ingested.warnings, logging.WARNING)
        self._log_once(source.position, ingested.notes, logging.INFO)

    def _log_once(self, position: str, sentences: Iterable[str], level: int) -> None:
        for sentence in sentences:
            if (position, sentence) not in self._logged:
                self._logged.add((position, sentence))
                log.log(level, "%s: %s", position, sentence)

    def _announcement(self, source: StackSource, ingested: tasks.Ingested) -> StackIngested:
        *earlier, stored = self._catalogue.stacks.of_position(source.position)
        known: list[Stack | StackSource] = [
            *earlier,
            stored,
            *(each for each in self._backlog.of_position(source.position) if each is not source),
        ]
        return StackIngested(
            position=source.position,
            t=in_time_order(known).index(stored),
            source=source.key,
            image=ingested.stack.image,
            acquired=source.acquired.isoformat() if source.acquired else None,
            sizes=dict(zip("CZYX", source.shape, strict=True)),
            dtype=source.dtype,
            voxel_um=dict(zip("zyx", ingested.voxel.zyx_um.tolist(), strict=True)),
            checksum=ingested.stack.checksum,
            warnings=list(ingested.warnings),
        )
