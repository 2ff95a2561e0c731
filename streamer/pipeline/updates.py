"""From the linker's frames to the published ones, which obey the edits in force."""

import threading
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, NamedTuple

from algorithms.curation.amendments import patches_for
from algorithms.linking.identities import keep_ids
from algorithms.linking.live import Linker
from algorithms.linking.settings import LinkingSettings
from algorithms.linking.tracks import Timeline
from algorithms.model.edit import Edit, patched
from algorithms.model.time_point import Frame
from streamer.events.changes import changes
from streamer.events.messages import Event, Reason, SpineRevised, TracksRelinked
from streamer.pipeline.backlog import common_length
from streamer.store import codec
from streamer.store.catalogue import Catalogue
from streamer.store.records import Analysis, TimePoint, Version
from streamer.store.tracks import Tracks, decode_frame, decode_observation


class NewPatch(NamedTuple):
    t: int
    patch: bytes | None
    published: Frame


def under_edits(
    tracks: Tracks,
    version: Version | None,
    start: int,
    points: Sequence[TimePoint],
    edits: Sequence[Edit],
    settings: LinkingSettings,
) -> tuple[list[TimePoint], list[NewPatch]]:
    """The series once `points` replace the version's from `start`, and the patches to store."""
    linked = [*(tracks.series(version, edited=False)[:start] if version else ()), *points]
    stored = tracks.patches(version) if version else {}
    frames, stacks = [each.frame for each in linked], [each.analysis.stack_id for each in linked]
    series, changed = [], []
    for t, patch in enumerate(patches_for(frames, stacks, edits, settings)):
        series.append(TimePoint(linked[t].analysis, patched(frames[t], patch)))
        encoded = codec.encode(patch) if patch else None
        if encoded != (stored.get(t) if t < start else None):
            changed.append(NewPatch(t, encoded, series[t].frame))
    return series, changed


@dataclass(frozen=True)
class Update:
    start: int  # the first time point to replace
    points: list[TimePoint]  # as the linker made them
    events: list[Event]
    patches: list[NewPatch]


class LinkError(Exception):
    """The linker failed on this stack."""

    def __init__(self, analysis: Analysis, reason: Exception) -> None:
        super().__init__(f"{analysis.stack.key}: {reason!r}")
        self.analysis = analysis
        self.reason = reason


@dataclass(frozen=True)
class Updates:
    catalogue: Catalogue
    linker: Linker
    settings: LinkingSettings
    stopping: threading.Event

    def extend(self, version: Version, series: Sequence[Analysis]) -> Update:
        """Bring the current version to `series`."""
        linked = self.catalogue.tracks.analyses(version)
        reason: Reason = (
            "hindsight" if common_length(linked, series) == len(linked) else "reordered"
        )
        start, points = self._follow(version, series)
        if edits := self.catalogue.edits.in_force(version.position):
            try:
                return self._edited(version, start, points, edits, reason)
            except Exception as error:
                raise LinkError(series[-1], error) from error
        old = self.catalogue.tracks.time_points(version, start)
        events = list(changes(version.position, start, old, points, reason))
        return Update(start, points, events, [])

    def under(self, version: Version, edits: Sequence[Edit]) -> Update:
        """Put other edits in force. The linker's frames stay as they are."""
        return self._edited(
            version, len(self.catalogue.tracks.analyses(version)), [], edits, "edit"
        )

    def adopt(
        self, current: Version, number: int, analyses: Sequence[Analysis], frames: Sequence[bytes]
    ) -> Update:
        """Make a new version of a solved series, linking on the stacks that came meanwhile."""
        old = self.catalogue.tracks.series(current, edited=False)
        observation = self.catalogue.stacks.observation
        history = Timeline(lambda t: decode_frame(frames[t], observation(analyses[t])), len(frames))
        newer = [point.analysis for point in old[len(analyses) :]]
        self._link(history, newer)
        renamed = keep_ids([point.frame for point in old], list(history))
        points = list(map(TimePoint, [*analyses, *newer], renamed))
        return self._switch(current, number, None, 0, points, "relink")

    def undo(self, current: Version, parent: Version) -> Update:
        """Bring the parent version up to date with the stacks that came since."""
        old = self.catalogue.tracks.analyses(current)
        first = {a.stack_id: a for a in self.catalogue.stacks.of_position(current.position)}
        series = [first.get(analysis.stack_id, analysis) for analysis in old]
        start, points = self._follow(parent, series)
        return self._switch(current, parent.number, parent, start, points, "undo")

    def _edited(
        self,
        version: Version,
        start: int,
        points: list[TimePoint],
        edits: Sequence[Edit],
        reason: Reason,
    ) -> Update:
        old = self.catalogue.tracks.series(version)
        new, patches = under_edits(
            self.catalogue.tracks, version, start, points, edits, self.settings
        )
        return Update(start, points, list(changes(version.position, 0, old, new, reason)), patches)

    def _switch(
        self,
        current: Version,
        number: int,
        target: Version | None,
        start: int,
        points: list[TimePoint],
        reason: Reason,
    ) -> Update:
        old = self.catalogue.tracks.series(current)
        edits = self.catalogue.edits.in_force(current.position)
        new, patches = under_edits(
            self.catalogue.tracks, target, start, points, edits, self.settings
        )
        return Update(start, points, _switch_events(current, number, old, new, reason), patches)

    def _follow(self, version: Version, series: Sequence[Analysis]) -> tuple[int, list[TimePoint]]:
        linked = self.catalogue.tracks.analyses(version)
        own = {analysis.stack_id: analysis for analysis in linked}  # these may be re-detections
        series = [own.get(analysis.stack_id, analysis) for analysis in series]
        keep = common_length(linked, series)
        if keep < len(linked) and version.number == 0:
            # Earlier frames hold hindsight from the old order; live tracks must not depend on it.
            keep = 0
        history = Timeline(lambda t: self.catalogue.tracks.linked_frame(version, t), keep)
        self._link(history, series[keep:])
        start = history.first_change
        return start, list(map(TimePoint, series[start:], history.changes()))

    def _link(self, history: Timeline, analyses: Sequence[Analysis]) -> None:
        for analysis in analyses:
            if self.stopping.is_set():
                raise CancelledError
            observation = decode_observation(self.catalogue.stacks.observation(analysis))
            try:
                history.advance(self.linker.extend(history, observation))
            except Exception as error:
                raise LinkError(analysis, error) from error


def _switch_events(
    current: Version, number: int, old: list[TimePoint], new: list[TimePoint], reason: Reason
) -> list[Event]:
    events = list(changes(current.position, 0, old, new, reason))
    ending = TracksRelinked(
        position=current.position,
        t=None,
        version=number,
        previous_version=current.number,
        undo=reason == "undo",
        time_points=len(new),
        revised=sum(isinstance(event, SpineRevised) for event in events),
        **_totals(new),
        **{f"previous_{name}": total for name, total in _totals(old).items()},
    )
    return [*events, ending]


def _totals(points: Sequence[TimePoint]) -> dict[str, Any]:
    verdicts = [verdict for point in points for verdict in point.frame.verdicts]
    statuses = Counter(verdict.status for verdict in verdicts)
    return {
        "tracks": len({verdict.track_id for verdict in verdicts if verdict.spine is not None}),
        "gained": statuses["formed"] + statuses["reappeared"],
        "lost": statuses["lost"],
    }
