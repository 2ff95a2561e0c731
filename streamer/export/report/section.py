"""What the report says of one position."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from algorithms.model.edit import Review
from algorithms.model.visit import DAY_S, Schedule
from algorithms.statistics.turnover import IntervalRow, interval_rows
from streamer.events.messages import StackAnalysed
from streamer.events.rows import summarise
from streamer.export.out_folder import folder_name
from streamer.export.report.clock import Clock
from streamer.export.report.provenance import Provenance, provenance_of
from streamer.export.tracked_spines import tracked_spines
from streamer.store.catalogue import Catalogue
from streamer.store.records import StoredTimePoint


@dataclass(frozen=True)
class Illustration:
    file: str
    source: str  # a data URI
    caption: str


@dataclass
class Section:
    position: str
    folder: str
    schedule: Schedule
    stacks: list[StackAnalysed]
    intervals: dict[int, IntervalRow]  # by time point, without bridging
    bridged: dict[int, IntervalRow]
    tracks: int
    dendrites: int
    provenance: list[Provenance]  # of each time point
    corrections: Counter[str]  # the edits in force, by action
    reviews: list[Review]
    figures: list[Illustration] = field(default_factory=list)
    problem: str | None = None

    @cached_property
    def clock(self) -> Clock:
        return Clock.of(self.schedule)


def section_of(
    catalogue: Catalogue,
    position: str,
    time_points: Sequence[StoredTimePoint],
    schedule: Schedule,
    persistent_days: float,
) -> Section:
    rows = interval_rows(time_points, schedule.times_s, persistent_days * DAY_S)
    edits = catalogue.edits.in_force(position)
    return Section(
        position=position,
        folder=folder_name(position),
        schedule=schedule,
        stacks=[summarise(t, time_point) for t, time_point in enumerate(time_points)],
        intervals={row.t: row for row in rows if not row.gaps_bridged},
        bridged={row.t: row for row in rows if row.gaps_bridged},
        tracks=len(
            {
                verdict.track_id
                for time_point in time_points
                for verdict, _ in tracked_spines(time_point)
            }
        ),
        dendrites=len({number for each in time_points for number in each.dendrite_ids}),
        provenance=provenance_of(catalogue, position, time_points),
        corrections=Counter(edit.action for edit in edits if edit.action != "tag"),
        reviews=[edit.review for edit in edits if edit.review],
    )
