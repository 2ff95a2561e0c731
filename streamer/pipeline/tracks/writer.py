"""Keeps each position's tracks in step with its stacks, one change at a time."""

import asyncio
import logging
import threading
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import Self, TypeVar

from algorithms.model.edit import guidance_for
from streamer.acquisition.source import Refusal
from streamer.errors import SpinestreamError
from streamer.events.messages import Event, TracksEdited
from streamer.pipeline.intake.backlog import Backlog, common_length, next_series
from streamer.pipeline.journal import Journal
from streamer.pipeline.metrics import Metrics
from streamer.pipeline.recipes import Linking, remembered
from streamer.pipeline.tracks.edit_requests import EditRequest, Undo
from streamer.pipeline.tracks.edits import work_out_edit
from streamer.pipeline.tracks.repair import work_out_repair
from streamer.pipeline.tracks.updates import LinkError, Update, Updates
from streamer.pipeline.workers.cluster import explain
from streamer.pipeline.workers.heap import trimmed_afterwards
from streamer.pipeline.workers.link_input import LinkInput
from streamer.settings import load_settings
from streamer.store.catalogue import Catalogue
from streamer.store.codec import DamagedResultError
from streamer.store.folder import ExperimentInUseError, open_for_writing
from streamer.store.records import StoredStack, Version

T = TypeVar("T")
log = logging.getLogger(__name__)

_one_at_a_time = threading.Lock()


class TrackWriter:
    def __init__(self, catalogue: Catalogue, linking: Linking) -> None:
        self.journal = Journal(catalogue)
        self.backlog = Backlog()
        self.metrics = Metrics(catalogue.folder)
        self.journal.listeners.append(self.metrics.observe)
        self._catalogue, self._tracks = catalogue, catalogue.tracks
        self._linker, self._settings = linking.linker(), linking.settings
        self._recipe_id = catalogue.recipe_id(linking.recipe())
        self._locks: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self.grouping = asyncio.Lock()  # held while stacks are given their positions
        self._set_aside: set[int] = set()  # stacks on which the linker failed, until the next start
        self._thread = ThreadPoolExecutor(1, "linker")
        self._stopping = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.shutdown(cancel_futures=True)

    async def catch_up(self, position: str, check: bool = False) -> None:
        """Link every stored stack whose turn has come; with `check`, look for damage first."""
        if check:
            async with self._locks[position]:
                if self._is_in_use(position):
                    await self._mend(position, quick=True)
            await self._undo_damaged_edits(position)
        async with self._locks[position]:
            mended = False
            while self._is_in_use(position) and (series := self._next_series(position)) is not None:
                try:
                    await self._step(position, series)
                except LinkError as error:
                    self._give_up_on(error.stack, error.reason)
                except DamagedResultError as error:
                    if mended and not series:
                        raise
                    if mended:
                        self._give_up_on(series[-1], error)
                        return
                    await self._mend(position, quick=False)
                    mended = True

    async def adopt(
        self, series: Sequence[LinkInput], solved: Sequence[bytes], recipe_id: int, inputs: str
    ) -> Event | None:
        """Publish a re-link. None if a change to its stacks has overtaken it."""
        stacks = [each.stack for each in series]
        position = stacks[0].position
        async with self._locks[position]:
            if not (current := self._tracks.current(position)):
                return None
            edits = self._catalogue.edits.in_force(position)
            if common_length(stacks, self._tracks.stacks(current)) < len(stacks) or any(
                each.guidance.edits != guidance_for(edits, each.stack.id).edits
                or not self._catalogue.stacks.of_analysis(each.stack.analysis_id)
                for each in series
            ):
                return None
            number = self._tracks.next_number(position)
            update = await self.work_out(lambda plan: plan.adopt(current, number, series, solved))
            with self.journal.commit() as events:
                version = self._tracks.add_version(position, current, inputs)
                self._store(version, update, recipe_id)
                events += update.events
            return update.events[-1]

    async def undo(self, position: str) -> Event | None:
        """Go back to the version before the newest re-link. None if there was none."""
        async with self._locks[position]:
            current = self._current(position)
            if not (parent := self._tracks.parent(current)):
                return None
            update = await self.work_out(lambda plan: plan.undo(current, parent))
            self._commit(parent, update)
            return update.events[-1]

    async def edit(self, request: EditRequest) -> TracksEdited:
        """Make or undo a person's edit."""
        async with self._locks[request.position]:
            if not (version := self._tracks.current(request.position)):
                fix = "`spinestream status` lists the positions."
                raise SpinestreamError(request.position, "There is no such position.", fix)
            done = await self.work_out(lambda plan: work_out_edit(plan, version, request))
            with self.journal.commit() as events:
                if done.edit:
                    self._catalogue.edits.add(request.position, done.edit, done.event.to_json())
                else:
                    self._catalogue.edits.undo(done.event.edit)
                self._store(version, done.update, self._recipe_id)
                events += done.update.events
            return done.event

    def _next_series(self, position: str) -> list[StoredStack] | None:
        stored = self._catalogue.stacks.of_position(position)
        linked = self._tracks.stacks(self._tracks.current(position))
        fields = self._catalogue.placements.fields_of(position)
        return next_series(
            linked,
            [stack for stack in stored if stack.id not in self._set_aside],
            [source for field in fields for source in self.backlog.of_field(field)],
            # An id that was published finds its spine again only in the whole series.
            at_once=not linked and self._catalogue.published.has_any(position),
        )

    def _is_in_use(self, position: str) -> bool:
        has_stacks = position in self._catalogue.stacks.positions()
        return has_stacks or self._tracks.current(position) is not None

    async def _step(self, position: str, series: list[StoredStack]) -> None:
        version, started = self._current(position), time.perf_counter()
        linked = set(self._tracks.stack_ids(version))
        self._commit(version, await self.work_out(lambda plan: plan.extend(version, series)))
        self.metrics.stage.labels("link").observe(time.perf_counter() - started)
        for stack in series:
            if stack.id not in linked:
                self.metrics.observe_latency(stack.finished_s)

    async def _mend(self, position: str, quick: bool) -> None:
        version = self._current(position)
        try:
            repair = await self.work_out(lambda plan: work_out_repair(plan, version, quick))
        except (LinkError, DamagedResultError) as error:
            log.warning("%s could not be mended: %s", position, error)
            return
        for stack, error_of_stack in repair.hopeless:
            self._give_up_on(stack, error_of_stack)
        if repair.analysed or repair.update:
            with self.journal.commit() as events:
                for each in repair.analysed:
                    self._catalogue.stacks.replace_observation(each.stack, each.encoded)
                    self._tracks.forget_parent(version)  # its time points name the old spines
                if repair.update:
                    self._store(version, repair.update, self._recipe_id)
                    events += repair.update.events

    async def _undo_damaged_edits(self, position: str) -> None:
        """What a person marked cannot be worked out again, so they are told what to repeat."""
        for number in self._catalogue.edits.damaged(position):
            log.warning("%s: edit %d is damaged, and is undone. Make it again.", position, number)
            with suppress(DamagedResultError):  # then the position could not be mended either
                await self.edit(Undo(action="undo", position=position, edit=number))

    def _current(self, position: str) -> Version:
        if current := self._tracks.current(position):
            return current
        with self._catalogue.transaction():
            return self._tracks.add_version(position, None, None)

    def _commit(self, version: Version, update: Update) -> None:
        with self.journal.commit() as events:
            self._store(version, update, self._recipe_id)
            self._tracks.make_current(version)
            events += update.events

    def _store(self, version: Version, update: Update, recipe_id: int) -> None:
        linked = update.linked
        self._tracks.replace_from(
            version, linked.start, linked.time_points, recipe_id, linked.linked_from
        )
        self._catalogue.published.add(version.position, linked.ids)
        for amendment in update.amendments:
            self._tracks.set_amendment(version, *amendment)

    @asynccontextmanager
    async def holding(self, *positions: str) -> AsyncIterator[None]:
        """Nothing is linked in these positions meanwhile."""
        async with AsyncExitStack() as locks:
            for position in sorted(set(positions)):
                await locks.enter_async_context(self._locks[position])
            yield

    async def work_out(self, plan: Callable[[Updates], T]) -> T:
        """On the linker's thread, with a connection that only reads."""

        def work() -> T:
            with trimmed_afterwards(), Catalogue(self._catalogue.folder) as catalogue:
                return plan(Updates(catalogue, self._linker, self._settings, self._stopping))

        return await asyncio.wrap_future(self._thread.submit(work))

    def _give_up_on(self, stack: StoredStack, reason: Exception) -> None:
        self._set_aside.add(stack.id)
        error = explain(stack.key, reason)
        cause = f"The stack is stored, but could not be linked. {error.cause}"
        self.journal.refuse(Refusal(stack.key, "", stack.position, False, cause, error.fix))


def edit_on_loop(
    writer: TrackWriter, loop: asyncio.AbstractEventLoop | None, request: EditRequest
) -> TracksEdited:
    """Only the service's loop may write, so the edit is handed to it."""
    if loop is None or not loop.is_running():
        raise SpinestreamError("Edit", "The service is starting or stopping.", "Try again shortly.")
    try:
        return asyncio.run_coroutine_threadsafe(writer.edit(request), loop).result()
    except CancelledError:
        cause = "The service stopped before the edit was stored."
        raise SpinestreamError("Edit", cause, "Repeat it once the service is back.") from None


def edit_alone(folder: Path, request: EditRequest) -> TracksEdited:
    """Holds the writer's lock for this edit only, so `relink` and `run` can work in between."""
    try:
        with _one_at_a_time, open_for_writing(folder) as catalogue:
            linking = Linking.of(load_settings(base=remembered(catalogue)))
            with TrackWriter(catalogue, linking) as writer:
                return asyncio.run(writer.edit(request))
    except ExperimentInUseError as error:
        fix = "Wait for `relink` or `run` to end; under `watch`, edit on its own dashboard."
        raise SpinestreamError(folder, error.cause, fix) from None
