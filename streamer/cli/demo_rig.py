"""The demo's simulated microscope, feeding the same service as `watch`."""

import logging
import os
import sys
import threading
import webbrowser
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from algorithms.model.time_point import CHANGES
from algorithms.simulation.settings import SimulationSettings
from streamer.cli.live import live_service
from streamer.errors import SpinestreamError
from streamer.events.messages import Event, SpineEvent, SpineRevised, StackAnalysed, StackRejected
from streamer.events.wording import describe
from streamer.settings import Settings
from streamer.simulator.microscope import acquire

log = logging.getLogger(__name__)


def run_demo(
    folder: Path,
    settings: Settings,
    time_points: int,
    interval_s: float,
    stay: bool,
    browser: bool,
    stop: threading.Event,
) -> None:
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise SpinestreamError(folder, "This is not an empty folder.", "Give --folder a new one.")
    incoming = folder / "incoming"
    incoming.mkdir(parents=True)
    finished: set[str] = set()

    def follow(events: Sequence[Event]) -> None:
        for event in events:
            if _is_a_change(event):
                log.info("  %s", describe(event.model_dump()))
            elif isinstance(event, StackAnalysed | StackRejected):
                finished.add(event.source)
        if len(finished) == time_points and not stay:
            stop.set()
        elif len(finished) == time_points:
            finished.clear()
            log.info("That was the last stack. Try `spinestream tail`, or press Ctrl+C to stop.")

    def microscope(ready: threading.Event) -> None:
        while not ready.wait(0.1):
            if stop.is_set():
                return
        try:
            tissue = SimulationSettings(time_points=time_points)
            acquire(incoming, tissue, interval_s=interval_s, stop=stop)
        except BaseException:
            stop.set()
            raise

    with live_service(incoming, folder / "experiment", settings) as (service, url):
        _show_dashboard(url, browser)
        service.journal.listeners.append(follow)
        with ThreadPoolExecutor(1, "microscope") as thread:
            acquisition = thread.submit(microscope, service.ready)
            try:
                service.watch(stop)
            finally:
                stop.set()
        acquisition.result()


def _show_dashboard(url: str, browser: bool) -> None:
    # With no display, webbrowser would start a text browser in this terminal.
    can = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & os.environ.keys()
    if browser and can:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
    log.info("The dashboard is at %s", url)


def _is_a_change(event: Event) -> bool:
    if isinstance(event, SpineRevised):
        return bool(({event.status} ^ {event.previous_status}) & set(CHANGES))
    return isinstance(event, SpineEvent) and event.status in CHANGES
