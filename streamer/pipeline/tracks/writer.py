"""Keeps each position's tracks in step with its stacks, and commits every change to them."""

import asyncio
import logging
import threading
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import (
    AsyncExitStack,
    ExitStack,
    asynccontextmanager,
    closing,
    nullcontext,
    suppress,
)
from pathlib import Path
from typing import Any, Self, TypeVar

from streamer.acquisition.source import Refusal, StackSource
from streamer.errors import SpinestreamError
from streamer.events.messages import Event, TracksEdited
from streamer.pipeline.journal import Journal
from streamer.pipeline.metrics import Metrics
from streamer.pipeline.recipes import Linking, remembered
from streamer.pipeline.tracks import link, updates
from streamer.pipeline.tracks.edit_requests import EditRequest, Undo
from streamer.pipeline.tracks.edits import link_under_edit, work_out_edit
from streamer.pipeline.tracks.plan import LinkError, NeedsLinkerError, Plan
from streamer.pipeline.tracks.repair import work_out_repair
from streamer.pipeline.tracks.series import common_length, next_series
from streamer.pipeline.tracks.updates import Update
from streamer.pipeline.workers.cluster import Workers, explain
from streamer.pipeline.workers.heap import trimmed_afterwards
from streamer.pipeline.workers.link_input import LinkInput
from streamer.settings import load_settings
from streamer.store.catalogue import Catalogue
from streamer.store.codec import DamagedResultError
from streamer.store.folder import ExperimentInUseError, open_for_writing
from streamer.store.records import StoredStack, Version

T = TypeVar("T")
log = logging.getLogger(__name__)

_MOST_PLANS = 1000  # they mostly wait for a worker, and no position may wait for a thread
_POLL_S = 0.2
_one_at_a_time = threading.Lock()  # linking in this process, which needs much memory


class TrackWriter:
    """A position has two locks. `_linking` is held for as long as its series is being linked.
    `_publishing` is held only while a change is put under the edits and committed. It is all that
    an ordinary edit needs, so that never waits for a worker, or for an edit that guides the linker.
    """

    def __init__(self, catalogue: Catalogue, linking: Linking) -> None:
        self.journal = Journal(catalogue)
        self.metrics = Metrics(catalogue.folder)
        self.journal.listeners.append(self.metrics.observe)
        self.workers: Workers | None = None  # without them, this process links
        # The stacks of a field that are finished, but not yet stored.
        self.pending: Callable[[str], list[StackSource]] = lambda field: []
        self.grouping = asyncio.Lock()  # held while stacks are given their positions
        self._catalogue, self._tracks, self._method = catalogue, catalogue.tracks, linking
        self._recipe_id = catalogue.recipe_id(linking.recipe())
        self._linking = defaultdict[str, asyncio.Lock](asyncio.Lock)
        self._publishing = defaultdict[str, asyncio.Lock](asyncio.Lock)
        self._set_aside: set[int] = set()  # stacks on which the linker failed, until the next start
        self._threads = ThreadPoolExecutor(_MOST_PLANS, "plan")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.shutdown(cancel_futures=True)

    async def catch_up(self, position: str, check: bool = False) -> None:
        """Link every stored stack whose turn has come; with `check`, look for damage first."""
        if check:
            async with self.holding(position):
                if self._is_in_use(position):
                    await self._mend(position, quick=True)
            await self._undo_damaged_edits(position)
        async with self._linking[position]:
            mended = False
            while self._is_in_use(position) and (series := self._next_series(position)) is not None:
                try:
                    await self._step(position, series)
                except LinkError as error:
                    if error.stack is None:
                        log.warning("%s Its tracks stay as they were.", error)
                        return
                    self._give_up_on(error.stack, error)
                except DamagedResultError as error:
                    if mended and not series:
                        raise
                    if mended:
                        self._give_up_on(series[-1], error)
                        return
                    async with self._publishing[position]:
                        await self._mend(position, quick=False)
                    mended = True

    async def adopt(
        self, series: Sequence[LinkInput], solved: Sequence[bytes], recipe_id: int, inputs: str
    ) -> Event | None:
        """Publish a re-link. None if a change to its stacks has overtaken it."""
        stacks = [each.stack for each in series]
        position = stacks[0].position
        async with self._linking[position]:
            if not (current := self._tracks.current(position)):
                return None
            if common_length(stacks, self._tracks.stacks(current)) < len(stacks) or not all(
                self._catalogue.stacks.of_analysis(stack.analysis_id) for stack in stacks
            ):
                return None
            if not (linked := await self.work_out(link.adopt, current, series, solved)):
                return None
            async with self._publishing[position]:
                update = await self.work_out(updates.switched, current, None, linked)
                with self.journal.commit() as events:
                    version = self._tracks.add_version(position, current, inputs)
                    self._store(version, update, recipe_id)
                    events += update.events
            return update.events[-1]

    async def undo(self, position: str) -> Event | None:
        """Go back to the version before the newest re-link. None if there was none."""
        async with self._linking[position]:
            current = self._current(position)
            if not (parent := self._tracks.parent(current)):
                return None
            linked = await self.work_out(link.go_back, current, parent)
            async with self._publishing[position]:
                update = await self.work_out(updates.switched, current, parent, linked)
                self._commit(parent, update)
            return update.events[-1]

    async def edit(self, request: EditRequest) -> TracksEdited:
        """Make or undo a person's edit."""
        with suppress(NeedsLinkerError):
            async with self._publishing[request.position]:
                return await self._edit(request, may_link=False)
        async with self._linking[request.position]:
            return await self._edit(request, may_link=True)

    async def _edit(self, request: EditRequest, may_link: bool) -> TracksEdited:
        if not (version := self._tracks.current(request.position)):
            fix = "`spinestream status` lists the positions."
            raise SpinestreamError(request.position, "There is no such position.", fix)
        edits, lock = self._catalogue.edits, self._publishing[request.position]
        if request.key and (made := edits.event_of(request.key)):
            return TracksEdited.model_validate_json(made)
        with edits.reserve_id() as number:
            half = await self.work_out(link_under_edit, version, request, number, may_link=may_link)
            async with lock if may_link else nullcontext():
                asked, update = await self.work_out(work_out_edit, version, request, *half)
                with self.journal.commit() as events:
                    if asked.edit:
                        said = asked.events[-1].to_json()
                        edits.add(request.position, asked.edit, said, request.key)
                    for undone in () if asked.edit else asked.events:
                        edits.undo(undone.edit)
                    self._store(version, update, self._recipe_id)
                    events += update.events
        return asked.events[-1]

    def _next_series(self, position: str) -> list[StoredStack] | None:
        stored = self._catalogue.stacks.of_position(position)
        linked = self._tracks.stacks(self._tracks.current(position))
        fields = self._catalogue.placements.fields_of(position)
        return next_series(
            linked,
            [stack for stack in stored if stack.id not in self._set_aside],
            [source for field in fields for source in self.pending(field)],
            # An id that was published finds its spine again only in the whole series.
            at_once=not linked and self._catalogue.published.has_any(position),
        )

    def _is_in_use(self, position: str) -> bool:
        has_stacks = position in self._catalogue.stacks.positions()
        return has_stacks or self._tracks.current(position) is not None

    async def _step(self, position: str, series: list[StoredStack]) -> None:
        version, started = self._current(position), time.perf_counter()
        linked = set(self._tracks.stack_ids(version))
        made = await self.work_out(link.follow, version, series)
        async with self._publishing[position]:
            self._commit(version, await self.work_out(updates.extended, version, series, made))
        self.metrics.stage.labels("link").observe(time.perf_counter() - started)
        for stack in series:
            if stack.id not in linked:
                self.metrics.observe_latency(stack.finished_s)

    async def _mend(self, position: str, quick: bool) -> None:
        version = self._current(position)
        try:
            repair = await self.work_out(work_out_repair, version, quick)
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
        """Nothing is linked or edited in these positions meanwhile."""
        async with AsyncExitStack() as locks:
            for position in sorted(set(positions)):
                await locks.enter_async_context(self._linking[position])
            for position in sorted(set(positions)):
                await locks.enter_async_context(self._publishing[position])
            yield

    async def work_out(self, work: Callable[..., T], *arguments: Any, may_link: bool = True) -> T:
        """Call `work` with a `Plan` and the arguments, on a thread that only reads."""
        loop, workers, dropped = asyncio.get_running_loop(), self.workers, threading.Event()

        def send(task: Callable[..., Any], *given: Any, **options: Any) -> Any:
            if dropped.is_set():
                raise asyncio.CancelledError
            if workers is None:
                with _one_at_a_time:
                    return task(*given)
            job = asyncio.run_coroutine_threadsafe(workers.run(task, *given, **options), loop)
            while not (job.done() or dropped.is_set()):
                wait([job], _POLL_S)
            if job.cancel():
                raise asyncio.CancelledError
            return job.result()

        def on_thread() -> T:
            with trimmed_afterwards(), Catalogue(self._catalogue.folder) as catalogue:
                return work(Plan(catalogue, self._method, send if may_link else None), *arguments)

        try:
            return await asyncio.wrap_future(self._threads.submit(on_thread))
        finally:
            dropped.set()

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


class _Alone:
    """A writer with a loop of its own, shared by the edits that are made at the same time."""

    def __init__(self, folder: Path) -> None:
        self.edits, self.loop = 0, asyncio.new_event_loop()
        self._thread, self._opened = ThreadPoolExecutor(1, "edits"), ExitStack()
        try:
            self.writer = self._thread.submit(self._open, folder).result()
        except BaseException:
            self._release()
            raise
        self._thread.submit(self.loop.run_forever)

    def close(self) -> None:
        self.loop.call_soon_threadsafe(self.loop.stop)
        self._release()

    def _open(self, folder: Path) -> TrackWriter:
        catalogue = self._opened.enter_context(open_for_writing(folder))
        linking = Linking.of(load_settings(base=remembered(catalogue)))
        return self._opened.enter_context(TrackWriter(catalogue, linking))

    def _release(self) -> None:
        with self._thread, closing(self.loop):
            self._thread.submit(self._opened.close).result()


_alone: dict[Path, _Alone] = {}
_opening = threading.Lock()


def edit_alone(folder: Path, request: EditRequest) -> TracksEdited:
    """Holds the writer's lock only while edits are made, so `relink` and `run` work in between."""
    try:
        with _opening:
            alone = _alone[folder] = _alone.get(folder) or _Alone(folder)
            alone.edits += 1
    except ExperimentInUseError as error:
        fix = "Wait for `relink` or `run` to end; under `watch`, edit on its own dashboard."
        raise SpinestreamError(folder, error.cause, fix) from None
    try:
        return asyncio.run_coroutine_threadsafe(alone.writer.edit(request), alone.loop).result()
    finally:
        with _opening:
            alone.edits -= 1
            if not alone.edits:
                _alone.pop(folder).close()
