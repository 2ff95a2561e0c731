"""What Prometheus reads at /metrics. Counters start from 0 with the service."""

import shutil
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from streamer.events.messages import Event, PositionChanged, StackAnalysed, StackRejected

_SECONDS = (0.05, 0.1, 0.25, 0.5, 1, 2, 4, 8, 15, 30, 60, 120, 300)
_LONGEST_WAIT_S = 120.0  # for a finished file to be noticed and to settle
_OUTCOMES = ("analysed", "flagged", "refused", "incomplete")


class Metrics:
    def __init__(self, folder: Path) -> None:
        self.registry = CollectorRegistry()
        self._stacks = self._counter("stacks", "Stacks, by outcome.", "outcome")
        self._gains = self._counter("spines_gained", "As first reported.", "position")
        self._losses = self._counter("spines_lost", "As first reported.", "position")
        self._spines = self._gauge("spines", "At the newest good time point.", "position")
        self._drift = self._gauge("drift_um", "Since the first good stack.", "position", "axis")
        self._signal = self._gauge("relative_signal", "Over the first good stack's.", "position")
        self._seq = self._gauge("newest_seq", "Of the newest event since the start.")
        self.backlog = self._gauge("backlog_stacks", "Finished stacks that are not yet linked.")
        self.stage = self._histogram("stage_seconds", "Time for one stack, by stage.", "stage")
        self._latency = self._histogram("latency_seconds", "From last byte to stack.analysed.")
        self.ready = self._gauge("ready", "1 while /healthz answers 200.")
        free = self._gauge("disk_free_bytes", "On the experiment's disk.")
        free.set_function(lambda: shutil.disk_usage(folder).free)
        for outcome in _OUTCOMES:
            self._stacks.labels(outcome)
        self._newest_t: dict[str, int] = {}
        self._started_s, self._arrived_s = time.time(), dict[float, float]()

    def observe(self, events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, StackRejected):
                self._stacks.labels("incomplete" if event.incomplete else "refused").inc()
            elif isinstance(event, StackAnalysed):
                self._count(event)
                self._show(event)
            elif isinstance(event, PositionChanged):
                self._forget(event.position)
        if events:
            self._seq.set(events[-1].seq)

    def note_arrival(self, finished_s: float) -> None:
        """The time of a copied file, or of a wrong clock, is not that of its last byte here."""
        if not 0 <= time.time() - finished_s <= _LONGEST_WAIT_S:
            self._arrived_s[finished_s] = time.time()

    def observe_latency(self, finished_s: float) -> None:
        since_s = max(self._arrived_s.get(finished_s, finished_s), self._started_s)
        self._latency.observe(max(0.0, time.time() - since_s))

    def _count(self, event: StackAnalysed) -> None:
        if not event.revised:
            self._stacks.labels("flagged" if event.flag else "analysed").inc()
            self._gains.labels(event.position).inc((event.formed or 0) + (event.reappeared or 0))
            self._losses.labels(event.position).inc(event.lost or 0)

    def _show(self, event: StackAnalysed) -> None:
        if event.spines is None or event.t < self._newest_t.get(event.position, 0):
            return
        self._newest_t[event.position] = event.t
        self._spines.labels(event.position).set(event.spines)
        if event.relative_signal is not None:
            self._signal.labels(event.position).set(event.relative_signal)
        for axis in "xyz":
            self._drift.labels(event.position, axis).set(getattr(event, f"drift_{axis}_um") or 0)

    def _forget(self, position: str) -> None:
        """If it still has stacks, the events that follow show it again."""
        self._newest_t.pop(position, None)
        gauges = [(self._spines, ()), (self._signal, ()), *((self._drift, (a,)) for a in "xyz")]
        for gauge, labels in gauges:
            with suppress(KeyError):
                gauge.remove(position, *labels)

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"spinestream_{name}", text, labels, registry=self.registry)

    def _gauge(self, name: str, text: str, *labels: str) -> Gauge:
        return Gauge(f"spinestream_{name}", text, labels, registry=self.registry)

    def _histogram(self, name: str, text: str, *labels: str) -> Histogram:
        name = f"spinestream_{name}"
        return Histogram(name, text, labels, registry=self.registry, buckets=_SECONDS)
