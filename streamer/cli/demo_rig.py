"""The demo's simulated study, feeding the same service as `watch`."""

import logging
import os
import sys
import threading
import webbrowser
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from algorithms.model.time_point import CHANGES
from algorithms.simulation.settings import SimulationSettings
from streamer.cli.live import live_service
from streamer.errors import SpinestreamError
from streamer.events.messages import Event, SpineEvent, SpineRevised, StackAnalysed, StackRejected
from streamer.events.wording import describe
from streamer.settings import Settings
from streamer.simulator.microscope import acquire
from streamer.store.study_file import save_study
from streamer.study import Study

log = logging.getLogger(__name__)

_CHANGE_RATES = {"control": 0.05, "treated": 0.18}  # of the spines, between two visits
_ANIMALS = [(f"mouse{n + 1}", "treated" if n >= 3 else "control") for n in range(6)]
_TISSUE = SimulationSettings(shape=(12, 288, 288), spines_per_um=0.6)
_DAYS_APART = 2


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
        if len(finished) == time_points * len(_ANIMALS) and not stay:
            stop.set()
        elif len(finished) == time_points * len(_ANIMALS):
            finished.clear()
            log.info("That was the last stack. Try `spinestream tail`, or press Ctrl+C to stop.")

    with live_service(incoming, folder / "experiment", settings) as (service, url):
        _show_dashboard(url, browser)
        service.journal.listeners.append(follow)
        save_study(folder / "experiment", _study(time_points))
        with ThreadPoolExecutor(len(_ANIMALS), "microscope") as threads:
            rigs = [
                threads.submit(
                    _image_animal, n, incoming, time_points, interval_s, service.ready, stop
                )
                for n in range(len(_ANIMALS))
            ]
            try:
                service.watch(stop)
            finally:
                stop.set()
        for rig in rigs:
            rig.result()


def _image_animal(
    number: int,
    incoming: Path,
    time_points: int,
    interval_s: float,
    ready: threading.Event,
    stop: threading.Event,
) -> None:
    while not ready.wait(0.1):
        if stop.is_set():
            return
    animal, group = _ANIMALS[number]
    rate = _CHANGE_RATES[group]
    tissue = replace(_TISSUE, seed=number, time_points=time_points, loss_rate=rate, gain_rate=rate)
    try:
        if not stop.wait(interval_s * number / len(_ANIMALS)):
            acquire(incoming / animal, tissue, interval_s=interval_s, stop=stop)
    except BaseException:
        stop.set()
        raise


def _study(time_points: int) -> Study:
    days = " ".join(str(_DAYS_APART * t) for t in range(time_points))
    rows = ([f"{animal}/*", animal, group, days] for animal, group in _ANIMALS)
    return Study.of(["position", "animal", "group", "day"], enumerate(rows, 1))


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
