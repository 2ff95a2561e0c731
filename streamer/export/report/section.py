"""What the report says of one position."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

from algorithms.model.edit import Review
from algorithms.model.visit import Schedule
from algorithms.statistics.turnover import IntervalRow
from streamer.events.messages import StackAnalysed
from streamer.export.counting import Counted
from streamer.export.out_folder import folder_name
from streamer.export.report.clock import Clock
from streamer.export.report.provenance import Provenance, provenance_of
from streamer.store.catalogue import Catalogue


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


def section_of(catalogue: Catalogue, counted: Counted) -> Section:
    rows, edits = counted.intervals, counted.edits
    return Section(
        position=counted.position,
        folder=folder_name(counted.position),
        schedule=counted.schedule,
        stacks=counted.stacks,
        intervals={row.t: row for row in rows if not row.gaps_bridged},
        bridged={row.t: row for row in rows if row.gaps_bridged},
        tracks=int(counted.census.presence.present.any(axis=1).sum()),
        dendrites=len({number for each in counted.spines for number in each.dendrite_ids}),
        provenance=provenance_of(catalogue, counted.position, counted.published),
        corrections=Counter(
            edit.action for edit in edits if edit.action not in ("tag", "sign_off")
        ),
        reviews=[edit.review for edit in edits if edit.review],
    )
