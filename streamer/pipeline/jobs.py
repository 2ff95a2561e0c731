"""Carrying out a request: by the running service, or else by the process that asks.

Dask and the science are imported only once there is work, so that a needless `relink` is quick.
"""

from __future__ import annotations

import asyncio
import logging
import threading
from collections.abc import Callable, Coroutine
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import TypeAdapter, ValidationError

from streamer.errors import SpinestreamError
from streamer.events.wording import describe
from streamer.pipeline.full_disk import naming_full_disk
from streamer.pipeline.recipes import Linking, remembered
from streamer.pipeline.requests import (
    EditsRequest,
    Exchange,
    PositionsRequest,
    RelinkRequest,
    Report,
    Request,
)
from streamer.pipeline.stopping import StoppedError, run_until_stopped
from streamer.pipeline.tracks.series import nothing_to_do
from streamer.settings import load_settings
from streamer.store.folder import ExperimentInUseError, has_writer, open_for_writing

if TYPE_CHECKING:
    from streamer.pipeline.tracks.writer import TrackWriter

log = logging.getLogger(__name__)
OnProgress = Callable[[Report], None]
POLL_S = 0.25


def carry_out(
    folder: Path, request: Request, on_progress: OnProgress, stop: threading.Event
) -> Report:
    with naming_full_disk(folder):
        while True:
            with suppress(ExperimentInUseError):
                return _carry_out_here(folder.resolve(), request, on_progress, stop)
            log.info(
                "The experiment is in use. `watch` takes this on; anything else is waited for."
            )
            if report := _ask_the_service(folder, request, on_progress, stop):
                return report


async def serve_requests(writer: TrackWriter) -> None:
    """The service's side: answer requests, one at a time, for ever."""
    while True:
        for exchange in Exchange.unanswered(writer.journal.catalogue.folder):
            await _answer(exchange, writer)
        await asyncio.sleep(2 * POLL_S)


def _carry_out_here(
    folder: Path, request: Request, on_progress: OnProgress, stop: threading.Event
) -> Report:
    with ExitStack() as stack:
        catalogue = stack.enter_context(open_for_writing(folder))
        catalogue.mend()
        if isinstance(request, RelinkRequest) and (report := nothing_to_do(catalogue, request)):
            on_progress(report)
            return report
        from streamer.pipeline.tracks.writer import TrackWriter
        from streamer.pipeline.workers.cluster import start_workers

        live = Linking.of(load_settings(base=remembered(catalogue)))
        writer = stack.enter_context(TrackWriter(catalogue, live))
        if not isinstance(request, EditsRequest) and request.needs_workers:
            writer.workers = stack.enter_context(start_workers(request.settings, [folder]))
        return run_until_stopped(_job(request, writer, on_progress), stop)


def _ask_the_service(
    folder: Path, request: Request, on_progress: OnProgress, stop: threading.Event
) -> Report | None:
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
            if report and not request.can_be_repeated:
                cause = "The service stopped before it had finished."
                fix = "See `spinestream status`, and ask again for what is left."
                raise SpinestreamError(folder, cause, fix)
            return None
    raise StoppedError


async def _answer(exchange: Exchange, writer: TrackWriter) -> None:
    try:
        request = exchange.request()
    except (OSError, ValidationError):
        problem = "The running service cannot read the request. Restart it with this version."
        report = Report(errors=[problem], finished=True)
    else:
        job = asyncio.create_task(_job(request, writer, exchange.answer))
        try:
            while not job.done() and exchange.wanted():
                await asyncio.wait([job], timeout=POLL_S)
        finally:
            job.cancel()
        report = job.result() if job.done() else Report(finished=True)
    while exchange.wanted() and exchange.report() != report:
        exchange.answer(report)
        await asyncio.sleep(POLL_S)
    if not exchange.wanted():
        exchange.remove()


def _job(
    request: Request, writer: TrackWriter, on_progress: OnProgress
) -> Coroutine[Any, Any, Report]:
    from streamer.pipeline.positions.regrouping import PositionsJob
    from streamer.pipeline.tracks.relink import Relink

    if isinstance(request, PositionsRequest):
        return PositionsJob(request, writer, on_progress).run()
    if isinstance(request, EditsRequest):
        return _edit(request, writer, on_progress)
    return Relink(request, writer, on_progress).run()


async def _edit(request: EditsRequest, writer: TrackWriter, on_progress: OnProgress) -> Report:
    from streamer.pipeline.tracks.edit_requests import EditRequest
    from streamer.pipeline.workers.cluster import explain

    report = Report(total=len(request.edits))
    for fields in request.edits:
        try:
            event = await writer.edit(TypeAdapter[EditRequest](EditRequest).validate_python(fields))
            report.lines.append(describe(event.model_dump()))
        except Exception as error:  # a running service must outlive any request
            report.errors.append(str(explain(str(fields.get("position")), error)))
        report.done += 1
        report.finished = report.done == report.total
        on_progress(report)
    return report
