"""The demo's simulated study, feeding the same service as `watch`."""

import logging
import os
import sys
import threading
import webbrowser
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from math import dist, inf
from pathlib import Path

from algorithms.model.time_point import CHANGES
from algorithms.simulation.series import Simulation, SimulationSettings
from streamer.cli.live import live_service
from streamer.errors import SpinestreamError
from streamer.events.messages import Event, SpineEvent, SpineRevised, StackAnalysed, StackRejected
from streamer.events.wording import describe
from streamer.export.experiment import open_experiment
from streamer.pipeline.service import Service
from streamer.pipeline.tracks.edit_requests import Tag
from streamer.settings import Settings
from streamer.simulator.microscope import acquire
from streamer.store.study_file import save_study
from streamer.study import Study

log = logging.getLogger(__name__)

_TISSUE = SimulationSettings(
    shape=(12, 288, 288),
    spines_per_um=0.6,
    return_rate=0.05,
    loss_by_size=3,
    stimulated=2,
    stimulus_after=1,
)
_GROUPS = {
    "control": replace(_TISSUE, gain_rate=0.06, loss_rate=0.02, new_loss_rate=0.7),
    "treated": replace(
        _TISSUE,
        gain_rate=0.18,
        loss_rate=0.15,
        new_loss_rate=0.15,
        clustering=0.85,
        filopodia=0.3,
        potentiation=2.5,
    ),
}
_ANIMALS = [(f"mouse{n + 1}", "treated" if n >= 3 else "control") for n in range(6)]
_DAYS_APART = 2
_SAME_HEAD_UM = 1.0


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
    with live_service(incoming, folder / "experiment", settings) as (service, url):
        _show_dashboard(url, browser)
        lab = _Lab(service, time_points, interval_s, stay, stop)
        service.journal.listeners.append(lab.follow)
        save_study(folder / "experiment", _study(time_points))
        with ThreadPoolExecutor(len(_ANIMALS), "microscope") as threads:
            rigs = [threads.submit(lab.image, number) for number in range(len(_ANIMALS))]
            try:
                service.watch(stop)
            finally:
                stop.set()
                lab.done.abort()
        for rig in rigs:
            rig.result()


class _Lab:
    """Images each animal on a thread of its own."""

    def __init__(
        self,
        service: Service,
        time_points: int,
        interval_s: float,
        stay: bool,
        stop: threading.Event,
    ) -> None:
        self._service, self._stop = service, stop
        self._time_points, self._interval_s = time_points, interval_s
        self._finished = defaultdict[str, set[str]](set)  # the sources, by animal
        self.done = threading.Barrier(len(_ANIMALS), _say_that_it_is_over if stay else stop.set)

    def follow(self, events: Sequence[Event]) -> None:
        for event in events:
            if _is_a_change(event):
                log.info("  %s", describe(event.model_dump()))
            elif isinstance(event, StackAnalysed | StackRejected):
                self._finished[event.source.split("/")[0]].add(event.source)

    def image(self, number: int) -> None:
        (animal, group), service, stop = _ANIMALS[number], self._service, self._stop
        tissue = replace(_GROUPS[group], seed=number, time_points=self._time_points)
        turn_s = self._interval_s * number / len(_ANIMALS)
        try:
            if self._until(service.ready.is_set) and not stop.wait(turn_s):
                acquire(service.incoming / animal, tissue, interval_s=self._interval_s, stop=stop)
            if self._until(lambda: len(self._finished[animal]) == self._time_points):
                _tag_stimulated(service, animal, Simulation(tissue))
                self.done.wait()
        except BaseException:
            if not stop.is_set():  # or else the stop itself has cut the tag or the wait short
                stop.set()
                raise

    def _until(self, happened: Callable[[], bool]) -> bool:
        """False if the demo was stopped first."""
        while not (happened() or self._stop.wait(0.1)):
            pass
        return not self._stop.is_set()


def _say_that_it_is_over() -> None:
    log.info("That was the last stack. Look at the Study view, or press Ctrl+C to stop.")


def _tag_stimulated(service: Service, animal: str, simulation: Simulation) -> None:
    """As a person would, who knows where they aimed."""
    experiment, chosen = open_experiment(service.catalogue.folder), simulation.stimulated()
    aims = [spine.head_um for spine in simulation.truth(0).spines if spine.track_id in chosen]
    for position in (name for name in experiment.positions if name.startswith(f"{animal}/")):
        table = experiment.table("spines", position)
        rows = zip(*(table[name] for name in ("t", "track_id", "y_um", "x_um")), strict=True)
        heads = {track_id: head for t, track_id, *head in rows if t == 0}
        for _, *aim in aims:
            apart_um, track_id = min(
                ((dist(aim, h), i) for i, h in heads.items()), default=(inf, 0)
            )
            if apart_um <= _SAME_HEAD_UM:
                tag = Tag(action="tag", position=position, t=0, track_id=track_id, tag="stimulated")
                service.edit(tag)


def _study(time_points: int) -> Study:
    days = " ".join(str(_DAYS_APART * t) for t in range(time_points))
    baseline = f"0-{min(_TISSUE.stimulus_after, time_points - 1)}"
    rows = ([f"{animal}/*", animal, group, days, baseline] for animal, group in _ANIMALS)
    return Study.of(["position", "animal", "group", "day", "baseline"], enumerate(rows, 1))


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
