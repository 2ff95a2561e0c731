"""The whole-experiment re-link: positions in parallel, each committed as it is solved."""

import asyncio
import hashlib
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from streamer.errors import SpinestreamError
from streamer.events.wording import describe
from streamer.pipeline.recipes import Detection, Linking
from streamer.pipeline.requests import RelinkRequest, Report
from streamer.pipeline.tracks.writer import TrackWriter
from streamer.pipeline.workers import tasks
from streamer.pipeline.workers.cluster import Workers, explain
from streamer.pipeline.workers.link_input import LinkInput
from streamer.store.catalogue import Catalogue
from streamer.store.records import StoredStack, Version

T = TypeVar("T")
_STACKS_A_TIMEOUT = 100  # linking reads the pixels, so a long series is no hang
_QUICK_STACKS = 40  # are solved in about the time that workers take to start


class Relink:
    """Run again after an interruption, it finds what it had committed and does the rest."""

    def __init__(
        self,
        request: RelinkRequest,
        writer: TrackWriter,
        workers: Workers | None,  # see `is_quick`
        on_progress: Callable[[Report], None],
        spare_slots: int = 0,
    ) -> None:
        self._request, self._writer, self._workers = request, writer, workers
        self._catalogue = writer.journal.catalogue
        self._on_progress = on_progress
        slots = max(1, workers.slots - spare_slots) if workers else 1
        self._task_slots, self._position_slots = asyncio.Semaphore(slots), asyncio.Semaphore(slots)
        self._report = Report()

    async def run(self) -> Report:
        try:
            positions = self._positions()
            detection = await self._detection()
        except Exception as error:  # a running service must outlive any request
            self._report.errors.append(str(explain("relink", error)))
        else:
            count = sum(len(self._catalogue.stacks.of_position(each)) for each in positions)
            self._report.total = len(positions) + (count if detection else 0)
            self._on_progress(self._report)
            await asyncio.gather(*(self._one(position, detection) for position in positions))
        self._report.finished = True
        self._on_progress(self._report)
        return self._report

    def _positions(self) -> list[str]:
        known = self._catalogue.stacks.positions()
        for position in self._request.positions:
            if position not in known:
                fix = "`spinestream status` lists the positions."
                raise SpinestreamError(position, "There is no such position.", fix)
        return list(dict.fromkeys(self._request.positions)) or known

    async def _detection(self) -> Detection | None:
        if not self._request.redetect:
            return None
        detection = Detection.of(self._request.settings, self._catalogue.folder)
        await self._on_worker(tasks.warm, self._catalogue.folder, detection)
        return detection

    async def _one(self, position: str, detection: Detection | None) -> None:
        async with self._position_slots:
            try:
                await self._writer.catch_up(position, check=True)
                undo = self._request.undo
                line = await (self._undo(position) if undo else self._relink(position, detection))
            except Exception as error:
                self._report.errors.append(f"{explain(position, error)} Its tracks are unchanged.")
            else:
                self._report.lines.append(line)
        self._advance()

    async def _undo(self, position: str) -> str:
        event = await self._writer.undo(position)
        return describe(event.model_dump()) if event else f"{position}: no re-link to undo."

    async def _relink(self, position: str, detection: Detection | None) -> str:
        linking = Linking.of(self._request.settings)
        recipe_id = self._catalogue.recipe_id(linking.recipe())
        while True:
            current = self._catalogue.tracks.current(position)
            if not current or not (stacks := self._catalogue.tracks.stacks(current)):
                return f"{position}: no time point is linked yet."
            if detection:
                stacks = await self._redetect_all(stacks, detection)
            edits = self._catalogue.edits.in_force(position)
            series = [LinkInput.of(self._catalogue, stack, edits) for stack in stacks]
            guided_by = (edit for each in series for edit in each.guidance.edits)
            given = (recipe_id, [stack.analysis_id for stack in stacks], *guided_by)
            inputs = hashlib.sha256(repr(given).encode()).hexdigest()
            if inputs == current.inputs:
                return f"{position}: version {current.number} is up to date."
            timeouts = 1 + len(series) // _STACKS_A_TIMEOUT
            live = _linked_live(self._catalogue, current, stacks, recipe_id)
            solved = await self._on_worker(tasks.solve, linking, series, live, timeouts=timeouts)
            if event := await self._writer.adopt(series, solved, recipe_id, inputs):
                return describe(event.model_dump())

    async def _redetect_all(
        self, old: Sequence[StoredStack], detection: Detection
    ) -> list[StoredStack]:
        jobs = (self._redetect(stack, detection) for stack in old)
        stacks = []
        for result in await asyncio.gather(*jobs, return_exceptions=True):
            if isinstance(result, BaseException):
                raise result
            stacks.append(result)
        return stacks

    async def _redetect(self, old: StoredStack, detection: Detection) -> StoredStack:
        stored, folder = self._catalogue.stacks, self._catalogue.folder
        recipe_id = self._catalogue.recipe_id(detection.recipe())
        while not (stack := stored.as_analysed(old.id, recipe_id)):
            labels = f"spines-{recipe_id}"
            found = await self._on_worker(tasks.redetect, folder, old, detection, labels)
            stored.add_analysis(old.id, recipe_id, found.channel, labels, found.observation)
        self._advance()
        return stack

    async def _on_worker(self, task: Callable[..., T], *arguments: Any, timeouts: int = 1) -> T:
        async with self._task_slots:
            if self._workers is None:
                return await self._writer.work_out(lambda _: task(*arguments))
            return await self._workers.run(task, *arguments, timeouts=timeouts)

    def _advance(self) -> None:
        self._report.done = min(self._report.done + 1, self._report.total)
        self._on_progress(self._report)


def is_quick(request: RelinkRequest, catalogue: Catalogue) -> bool:
    """Whether there is so little to do that no worker need be started."""
    if request.redetect or request.settings.scheduler:
        return False
    recipe_id, count = catalogue.recipe_id(Linking.of(request.settings).recipe()), 0
    for position in request.positions or catalogue.stacks.positions():
        if current := catalogue.tracks.current(position):
            stacks = catalogue.tracks.stacks(current)
            count += len(stacks)
            if count > _QUICK_STACKS or len(stacks) > len(
                _linked_live(catalogue, current, stacks, recipe_id)
            ):
                return False
    return True


def _linked_live(
    catalogue: Catalogue, current: Version, stacks: Sequence[StoredStack], recipe_id: int
) -> list[bytes]:
    """What live linking made of the first of these stacks, whose pixels need no second look.

    It is all of that version or nothing, since each stack revises the time points before it.
    """
    if not (live := catalogue.tracks.live_version(current)):
        return []
    analyses = [stack.analysis_id for stack in catalogue.tracks.stacks(live)]
    encoded = catalogue.tracks.encoded(live, recipe_id)
    return encoded if analyses == [stack.analysis_id for stack in stacks[: len(encoded)]] else []
