"""The one pipeline behind `watch`, `run` and `demo`."""

import asyncio
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from streamer.acquisition.discovery import is_there
from streamer.acquisition.leftovers import leftover_notices
from streamer.acquisition.listing import is_one_image
from streamer.acquisition.misread import is_outdated, misread_notices
from streamer.acquisition.notices import no_series_notice
from streamer.acquisition.watching import FolderState, Watcher, scan
from streamer.errors import SpinestreamError
from streamer.events.messages import TracksEdited
from streamer.pipeline.full_disk import naming_full_disk, outlast_full_disk
from streamer.pipeline.intake.ingest import Intake
from streamer.pipeline.intake.restoring import restore_images
from streamer.pipeline.jobs import serve_requests
from streamer.pipeline.recipes import Detection, Linking, check_method_names, storable
from streamer.pipeline.requests import REQUESTS
from streamer.pipeline.stopping import StoppedError, run_until_stopped
from streamer.pipeline.tracks.edit_requests import EditRequest
from streamer.pipeline.tracks.writer import TrackWriter, edit_on_loop
from streamer.pipeline.workers import tasks
from streamer.pipeline.workers.cluster import Workers, start_workers
from streamer.readers.registry import leader_of
from streamer.settings import Settings
from streamer.store.catalogue import FILE_NAME, Catalogue
from streamer.store.folder import MODELS, PARTIAL, open_for_writing

log = logging.getLogger(__name__)
STALLED_S = 10.0  # the loop turns each second, and a large commit holds it for a few
_OF_RESULTS = ("pixel_size_um", "z_step_um", "channel", "model", "analysis", "linker", "linking")


class Service:
    def __init__(self, incoming: Path, settings: Settings, writer: TrackWriter) -> None:
        self.incoming, self.settings, self._writer = incoming, settings, writer
        self.journal, self.metrics = writer.journal, writer.metrics
        self.catalogue = writer.journal.catalogue
        self.ready = threading.Event()  # the workers are warm and the folder is watched
        self.backlog: Callable[[], int] = lambda: 0  # finished stacks that are not yet linked
        self._loop: asyncio.AbstractEventLoop | None = None
        self._turned_s = time.monotonic()
        self._watcher: Watcher | None = None

    def watching(self) -> dict[str, Any]:
        """What the page's header says of the folder and the loop. Call it from any thread."""
        told = asdict(self._watcher.state if self._watcher else FolderState())
        if told["state"] != "starting" and not self.is_healthy():
            told["state"] = "stalled" if self.ready.is_set() else "disk_full"
        return told

    def is_healthy(self) -> bool:
        """It is ready, and nothing holds up its loop or its work. Call it from any thread."""
        if (workers := self._writer.workers) and workers.are_missed:
            return False
        return self.ready.is_set() and time.monotonic() - self._turned_s < STALLED_S

    def edit(self, request: EditRequest) -> TracksEdited:
        """Call it from another thread, while `watch` runs."""
        return edit_on_loop(self._writer, self._loop, request)

    def run(self, stop: threading.Event, on_progress: Callable[[int, int], None]) -> int:
        """Process what is there. Returns how many stacks were new; raises StoppedError."""
        self._look_over()
        found = scan(self.incoming, self.settings.acquisition, self.catalogue.sources.finished())
        for leftover in leftover_notices(self.incoming):
            log.warning(leftover)

        async def process(workers: Workers) -> None:
            await self._restore_images(workers)
            async with asyncio.TaskGroup() as group:
                intake = Intake(self._writer, workers, self.settings, group)
                intake.offer(found)
                self._resume_linking(group)
                while intake.unfinished:
                    on_progress(len(found) - intake.unfinished, len(found))
                    await asyncio.sleep(0.1)

        on_progress(0, len(found))
        with self._warm_workers() as workers:
            run_until_stopped(process(workers), stop)
        stacks = self.catalogue.stacks
        if notice := no_series_notice({p: len(stacks.of_position(p)) for p in stacks.positions()}):
            log.warning(notice)
        return len(found)

    def watch(self, stop: threading.Event) -> None:
        """Process what is there and what arrives, until `stop` is set."""
        self._look_over()
        # One worker stays free of long work, for the stacks that keep arriving.
        with self._warm_workers(spare=1) as workers, suppress(StoppedError):
            work = partial(self._watch, workers)
            run_until_stopped(outlast_full_disk(work, self.catalogue.folder, self.ready), stop)

    async def _watch(self, workers: Workers) -> None:
        loop, changed = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            loop.call_soon_threadsafe(changed.set)

        known, refused = self.catalogue.sources.finished(), self.journal.refused
        with Watcher(self.incoming, self.settings.acquisition, known, wake, refused) as watcher:
            async with asyncio.TaskGroup() as group:
                intake = Intake(self._writer, workers, self.settings, group)
                intake.retry = watcher.retry
                self._loop, self.backlog = loop, lambda: intake.unfinished + watcher.behind
                self.metrics.backlog.set_function(self.backlog)
                intake.offer(watcher.poll())
                self._resume_linking(group)
                group.create_task(self._restore_images(workers))
                group.create_task(serve_requests(self._writer))
                log.info("Watching %s. Press Ctrl+C to stop.", self.incoming)
                while True:
                    self._turned_s = time.monotonic()
                    self.ready.set()
                    self._watcher = watcher
                    with suppress(TimeoutError):
                        async with asyncio.timeout(1):
                            await changed.wait()
                    changed.clear()
                    for key in watcher.removed():
                        self.journal.withdraw_refusal(key)
                    intake.offer(watcher.poll())

    async def _restore_images(self, workers: Workers) -> None:
        await restore_images(self.catalogue, self.incoming, self.settings.acquisition, workers)

    def _look_over(self) -> None:
        """Mend the catalogue's rows, and warn of stacks that an earlier release misread."""
        catalogue = self.catalogue
        catalogue.mend()
        removed = catalogue.positions.removed()
        in_use = [each for each in catalogue.placements.everyone() if each.position not in removed]
        for notice in misread_notices(self.incoming, in_use, self.settings.acquisition):
            log.warning(notice)

    def _resume_linking(self, group: asyncio.TaskGroup) -> None:
        catalogue = self.catalogue
        for position in sorted({*catalogue.stacks.positions(), *catalogue.positions.with_tracks()}):
            group.create_task(self._writer.catch_up(position, check=True))

    @contextmanager
    def _warm_workers(self, spare: int = 0) -> Iterator[Workers]:
        folder = self.catalogue.folder
        detection = Detection.of(self.settings, folder)
        with start_workers(self.settings, [self.incoming, folder], spare) as workers:
            workers.run_on_each(tasks.warm, folder, detection)
            self._remember_settings(detection)
            self._writer.workers = workers
            yield workers

    def _remember_settings(self, detection: Detection) -> None:
        before, now = self.catalogue.last_settings(), storable(self.settings, detection)
        changed = [name for name in _OF_RESULTS if before.get(name) != now[name]]
        if changed and self.catalogue.stacks.positions():
            log.warning(
                "Settings differ from the last start (%s). Finished stacks keep their results; "
                "`spinestream relink --redetect` analyses them again, at their stored scale.",
                ", ".join(changed),
            )
        self.catalogue.remember_settings(now)


@contextmanager
def open_service(incoming: Path, folder: Path, settings: Settings) -> Iterator[Service]:
    """Become the one writer of an experiment, creating it if need be.

    Args:
        incoming: The folder that the microscope writes to. It is only read.
        folder: The experiment's folder.
        settings: How to read, analyse and link. They are stored with each result.
    """
    incoming, folder = incoming.resolve(), folder.resolve()
    _check_folders(incoming, folder)
    check_method_names(settings)
    with (
        naming_full_disk(folder),
        open_for_writing(folder) as catalogue,
        TrackWriter(catalogue, Linking.of(settings)) as writer,
    ):
        _forget_old_refusals(incoming, catalogue, settings)
        yield Service(incoming, settings, writer)


def _forget_old_refusals(incoming: Path, catalogue: Catalogue, settings: Settings) -> None:
    for refusal in catalogue.sources.refusals():
        is_gone = not is_there(incoming, refusal.key)
        if is_gone or is_outdated(incoming, refusal, settings.acquisition):
            catalogue.sources.forget(refusal.key)


def _check_folders(incoming: Path, folder: Path) -> None:
    if not incoming.is_dir():
        fix = "Give the folder that the microscope writes to."
        raise SpinestreamError(incoming, "There is no such folder.", fix)
    ours = (folder / name for name in ("images", MODELS, PARTIAL, REQUESTS))
    if folder.is_relative_to(incoming) or any(map(incoming.is_relative_to, ours)):
        raise SpinestreamError(
            folder,
            "The experiment's files would lie in the incoming folder, which is never written to.",
            f"Choose an experiment folder outside {incoming}.",
        )
    if (incoming / FILE_NAME).exists():
        raise SpinestreamError(
            incoming,
            "This is an experiment folder, and its images are no new stacks.",
            "Name the microscope's folder first, and the experiment second. If an earlier command "
            f"wrote into the microscope's folder, move {FILE_NAME} and images/ out of it.",
        )
    is_new = not (folder / FILE_NAME).exists()
    if is_new and not _holds_images(incoming) and _holds_images(folder):
        raise SpinestreamError(
            folder,
            "This folder holds images and the incoming folder none, so the two seem swapped.",
            "Name the microscope's folder first, and a new or empty folder second.",
        )


def _holds_images(folder: Path) -> bool:
    """Not counting those of an experiment below it."""
    for _, folders, files in os.walk(folder):
        if FILE_NAME in files:
            folders.clear()
        elif any(map(is_one_image, folders)) or any(
            leader_of(name) and not name.lower().endswith((".xml", ".txt")) for name in files
        ):
            return True
    return False
