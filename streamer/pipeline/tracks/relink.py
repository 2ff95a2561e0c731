"""The whole-experiment re-link: positions in parallel, each committed as it is solved."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from math import ceil

from streamer.events.wording import describe
from streamer.pipeline.recipes import Detection, Linking
from streamer.pipeline.requests import RelinkRequest, Report
from streamer.pipeline.tracks.guidance import guided_inputs
from streamer.pipeline.tracks.series import (
    is_relinked,
    positions_to_relink,
    relink_digest,
    say_up_to_date,
)
from streamer.pipeline.tracks.writer import TrackWriter
from streamer.pipeline.workers import linking, tasks
from streamer.pipeline.workers.cluster import Workers, explain
from streamer.pipeline.workers.link_input import LinkInput
from streamer.store.catalogue import Catalogue
from streamer.store.folder import scratch
from streamer.store.records import StoredStack, Version

_POLL_S = 0.5


class Relink:
    """Run again after an interruption, it finds what it had committed and does the rest."""

    def __init__(
        self, request: RelinkRequest, writer: TrackWriter, on_progress: Callable[[Report], None]
    ) -> None:
        self._request, self._writer, self._on_progress = request, writer, on_progress
        self._catalogue = writer.journal.catalogue
        self._turns = asyncio.Semaphore(writer.workers.long_slots if writer.workers else 1)
        self._report = Report()
        self._left: dict[str, int] = {}  # the steps of each unfinished position

    @property
    def _workers(self) -> Workers:
        assert self._writer.workers  # only an undo does without
        return self._writer.workers

    async def run(self) -> Report:
        try:
            positions = positions_to_relink(self._catalogue, self._request)
            detection = await self._detection()
        except Exception as error:  # a running service must outlive any request
            self._report.errors.append(str(explain("relink", error)))
        else:
            self._left = {each: self._steps(each) for each in positions}
            self._report.total = sum(self._left.values())
            self._show()
            await asyncio.gather(*(self._one(position, detection) for position in positions))
        self._report.finished = True
        self._show()
        return self._report

    def _steps(self, position: str) -> int:
        """One for each stack that is to be linked, and one for each that is to be detected."""
        if is_relinked(self._catalogue, self._request, position):
            return 0
        return len(self._catalogue.stacks.of_position(position)) * (1 + self._request.redetect)

    async def _detection(self) -> Detection | None:
        if not self._request.redetect:
            return None
        detection = Detection.of(self._request.settings, self._catalogue.folder)
        await self._workers.run(tasks.warm, self._catalogue.folder, detection)
        return detection

    async def _one(self, position: str, detection: Detection | None) -> None:
        try:
            async with self._turns:
                await self._writer.catch_up(position, check=True)
                undo = self._request.undo
                line = await (self._undo(position) if undo else self._relink(position, detection))
        except Exception as error:
            self._report.errors.append(f"{explain(position, error)} Its tracks are unchanged.")
        else:
            self._report.lines.append(line)
        del self._left[position]
        self._show()

    async def _undo(self, position: str) -> str:
        event = await self._writer.undo(position)
        return describe(event.model_dump()) if event else f"{position}: no re-link to undo."

    async def _relink(self, position: str, detection: Detection | None) -> str:
        method = Linking.of(self._request.settings)
        recipe_id = self._catalogue.recipe_id(method.recipe())
        while True:
            current = self._catalogue.tracks.current(position)
            if not current or not (stacks := self._catalogue.tracks.stacks(current)):
                return f"{position}: no time point is linked yet."
            if detection:
                stacks = await self._redetect_all(position, stacks, detection)
            edits = self._catalogue.edits.in_force(position)
            if (inputs := relink_digest(recipe_id, stacks, edits)) == current.inputs:
                return say_up_to_date(current)
            series = await self._writer.work_out(guided_inputs, current, stacks)
            live = _linked_live(self._catalogue, current, stacks, recipe_id)
            solved = await self._solve(position, method, series, live)
            if event := await self._writer.adopt(series, solved, recipe_id, inputs):
                return describe(event.model_dump())

    async def _solve(
        self, position: str, method: Linking, series: Sequence[LinkInput], live: Sequence[bytes]
    ) -> list[bytes]:
        """The worker writes its progress to a file, which it can reach from any computer."""
        threads = self._workers.threads_for_each(sum(map(bool, self._left.values())) or 1)
        timeouts, steps = linking.timeouts_to_solve(series), self._left[position]
        with scratch(self._catalogue.folder) as folder:
            (progress := folder / "progress").write_bytes(b"0.0000")
            task = (linking.solve, method, series, live, threads, progress)
            job = asyncio.create_task(self._workers.run(*task, timeouts=timeouts, long=True))
            try:
                while not job.done():
                    await asyncio.wait([job], timeout=_POLL_S)
                    with suppress(OSError, ValueError):
                        self._left[position] = ceil(steps * (1 - float(progress.read_bytes())))
                    self._show()
                return job.result()
            finally:
                job.cancel()

    async def _redetect_all(
        self, position: str, old: Sequence[StoredStack], detection: Detection
    ) -> list[StoredStack]:
        jobs = (self._redetect(position, stack, detection) for stack in old)
        stacks = []
        for result in await asyncio.gather(*jobs, return_exceptions=True):
            if isinstance(result, BaseException):
                raise result
            stacks.append(result)
        return stacks

    async def _redetect(self, position: str, old: StoredStack, detection: Detection) -> StoredStack:
        stored, folder = self._catalogue.stacks, self._catalogue.folder
        recipe_id = self._catalogue.recipe_id(detection.recipe())
        while not (stack := stored.as_analysed(old.id, recipe_id)):
            labels = f"spines-{recipe_id}"
            found = await self._workers.run(
                tasks.redetect, folder, old, detection, labels, long=True
            )
            stored.add_analysis(old.id, recipe_id, found.channel, labels, found.observation)
        self._left[position] = max(0, self._left[position] - 1)
        self._show()
        return stack

    def _show(self) -> None:
        self._report.done = self._report.total - sum(self._left.values())
        self._on_progress(self._report)


def _linked_live(
    catalogue: Catalogue, current: Version, stacks: Sequence[StoredStack], recipe_id: int
) -> list[bytes]:
    """What live linking made of the first of these stacks, which spares registering them again.

    It is all of that version or nothing, since each stack revises the time points before it.
    """
    if not (live := catalogue.tracks.live_version(current)):
        return []
    analyses = [stack.analysis_id for stack in catalogue.tracks.stacks(live)]
    encoded = catalogue.tracks.encoded(live, recipe_id)
    return encoded if analyses == [stack.analysis_id for stack in stacks[: len(encoded)]] else []
