"""The whole-experiment re-link: positions in parallel, each committed as it is solved.

It is done by the service if one is running, and otherwise by the process that asks.
"""

import asyncio
import hashlib
import logging
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from algorithms.model.edit import excluded_stacks
from streamer.errors import SpinestreamError
from streamer.events.wording import describe
from streamer.pipeline import tasks
from streamer.pipeline.cluster import Workers, explain, start_workers
from streamer.pipeline.link import TrackWriter
from streamer.pipeline.link_input import LinkInput
from streamer.pipeline.recipes import Detection, Linking, remembered
from streamer.pipeline.relink_requests import Exchange, RelinkReport, RelinkRequest
from streamer.pipeline.stopping import StoppedError, run_until_stopped
from streamer.settings import load_settings
from streamer.store.folder import ExperimentInUseError, has_writer, open_for_writing
from streamer.store.records import StoredStack

log = logging.getLogger(__name__)
OnProgress = Callable[[RelinkReport], None]
POLL_S = 0.25

T = TypeVar("T")
_STACKS_A_TIMEOUT = 100  # linking reads the pixels, so a long series is no hang


def relink(
    folder: Path, request: RelinkRequest, on_progress: OnProgress, stop: threading.Event
) -> RelinkReport:
    while True:
        try:
            return _relink_here(folder.resolve(), request, on_progress, stop)
        except ExperimentInUseError:
            log.info(
                "The experiment is in use. `watch` takes this on; anything else is waited for."
            )
        if report := _ask_the_service(folder, request, on_progress, stop):
            return report


async def serve_relinks(writer: TrackWriter, workers: Workers) -> None:
    """The service's side: answer requests, one at a time, for ever."""
    while True:
        for exchange in Exchange.unanswered(writer.journal.catalogue.folder):
            await _answer(exchange, writer, workers)
        await asyncio.sleep(2 * POLL_S)


def _relink_here(
    folder: Path, request: RelinkRequest, on_progress: OnProgress, stop: threading.Event
) -> RelinkReport:
    with ExitStack() as stack:
        catalogue = stack.enter_context(open_for_writing(folder))
        catalogue.mend()
        live = Linking.of(load_settings(base=remembered(catalogue)))
        writer = stack.enter_context(TrackWriter(catalogue, live))
        workers = None
        if not request.undo:
            workers = stack.enter_context(start_workers(request.settings, [folder]))
        return run_until_stopped(Relink(request, writer, workers, on_progress).run(), stop)


def _ask_the_service(
    folder: Path, request: RelinkRequest, on_progress: OnProgress, stop: threading.Event
) -> RelinkReport | None:
    """None if the other process ended without finishing the request."""
    with Exchange.post(folder, request) as exchange:
        while not stop.wait(POLL_S):
            running = has_writer(folder)
            if report := exchange.report():
                on_progress(report)
                if report.finished:
                    return report
            if running:
                continue
            if report and request.undo:  # done twice, it would go back two versions
                cause = "The service stopped during the undo."
                fix = "See `spinestream status`, and undo the rest with --position."
                raise SpinestreamError(folder, cause, fix)
            return None
    raise StoppedError


async def _answer(exchange: Exchange, writer: TrackWriter, workers: Workers) -> None:
    try:
        request = exchange.request()
    except (OSError, ValidationError):
        problem = "The running service cannot read the request. Restart it with this version."
        report = RelinkReport(errors=[problem], finished=True)
    else:
        # One worker stays free for the stacks that keep arriving.
        job = asyncio.create_task(Relink(request, writer, workers, exchange.answer, 1).run())
        try:
            while not job.done() and exchange.wanted():
                await asyncio.wait([job], timeout=POLL_S)
        finally:
            job.cancel()
        report = job.result() if job.done() else RelinkReport(finished=True)
    while exchange.wanted() and exchange.report() != report:
        exchange.answer(report)
        await asyncio.sleep(POLL_S)
    if not exchange.wanted():
        exchange.remove()


class Relink:
    """Run again after an interruption, it finds what it had committed and does the rest."""

    def __init__(
        self,
        request: RelinkRequest,
        writer: TrackWriter,
        workers: Workers | None,  # an undo needs none
        on_progress: Callable[[RelinkReport], None],
        spare_slots: int = 0,
    ) -> None:
        self._request, self._writer, self._workers = request, writer, workers
        self._catalogue = writer.journal.catalogue
        self._on_progress = on_progress
        slots = max(1, workers.slots - spare_slots) if workers else 1
        self._task_slots, self._position_slots = asyncio.Semaphore(slots), asyncio.Semaphore(slots)
        self._report = RelinkReport()

    async def run(self) -> RelinkReport:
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
            excluded = excluded_stacks(self._catalogue.edits.in_force(position))
            given = (recipe_id, [stack.analysis_id for stack in stacks], *sorted(excluded))
            inputs = hashlib.sha256(repr(given).encode()).hexdigest()
            if inputs == current.inputs:
                return f"{position}: version {current.number} is up to date."
            series = [LinkInput.of(self._catalogue, each, each.id in excluded) for each in stacks]
            timeouts = 1 + len(series) // _STACKS_A_TIMEOUT
            solved = await self._on_worker(tasks.solve, linking, series, timeouts=timeouts)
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
        assert self._workers is not None
        async with self._task_slots:
            return await self._workers.run(task, *arguments, timeouts=timeouts)

    def _advance(self) -> None:
        self._report.done = min(self._report.done + 1, self._report.total)
        self._on_progress(self._report)
