"""The tables of a whole study, gathered one position at a time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

from algorithms.model.visit import DAY_S, MINUTE_S, Interval, Schedule, Unit, Visit, axis_title
from algorithms.statistics.groups import (
    AnimalRow,
    Comparison,
    DifferenceRow,
    Field,
    GroupRow,
    LeftOut,
    difference_rows,
    group_row,
)
from algorithms.statistics.presence import Presence, presence_of
from algorithms.statistics.sizes import ratios_by_tag, spellings
from streamer.acquisition.grouping import APART
from streamer.export.schedules import schedule_notices, schedules_of
from streamer.export.tables import sizes_of
from streamer.store.catalogue import Catalogue
from streamer.store.records import StoredTimePoint
from streamer.study import KEYS, OF_VISITS, Membership, Study

STUDY_TABLES = ("animals.csv", "groups.csv", "differences.csv", "visits.csv", "left_out.csv")
NO_GROUP = "no group"
TITLES = {
    "density_per_um": "Density (spines / µm)",
    "gained_fraction": "Gained (fraction)",
    "lost_fraction": "Lost (fraction)",
    "turnover": "Turnover",
    "survival": "Survival fraction",
}
_KINDS = {"all": "Every measure", "changes": "Gains, losses and turnover", "sizes": "Sizes"}
_BY_NUMBER = (
    "No visit has a day, so all are matched by their number, and a missed visit shifts the later "
    "ones. Give their days or minutes in the study."
)
_OF_INTERVAL = ["start_day", "end_day", "start_minute", "end_minute"]

Cells = dict[str, Any]


@dataclass(frozen=True, eq=False)
class PositionInStudy:
    membership: Membership
    schedule: Schedule
    presence: Presence
    ratios: Mapping[str, Mapping[int, Sequence[float]]]
    tagged: bool

    @classmethod
    def of(
        cls, membership: Membership, schedule: Schedule, time_points: Sequence[StoredTimePoint]
    ) -> Self:
        sizes = sizes_of(time_points, schedule)
        tagged = any(row.tag for row in sizes)
        return cls(membership, schedule, presence_of(time_points), ratios_by_tag(sizes), tagged)

    @property
    def with_sizes(self) -> bool:
        """Whether its sizes over the baseline are of interest."""
        return self.tagged or bool(self.membership.baseline or self.membership.stimulus)


def study_results(catalogue: Catalogue, study: Study) -> "StudyResults":
    """Call it in a transaction."""
    memberships, positions = study.memberships(catalogue.stacks.positions()), {}
    members = {name: each for name, each in memberships.items() if each.animal}
    for name, schedule in schedules_of(catalogue, members).items():
        version = catalogue.tracks.current(name)
        series = catalogue.tracks.series(version) if version else []
        positions[name] = PositionInStudy.of(members[name], schedule, series)
    return StudyResults(study, positions, memberships)


class StudyResults:
    def __init__(
        self, study: Study, positions: Mapping[str, PositionInStudy], names: Iterable[str]
    ) -> None:
        """`names` are all the experiment's positions. Those without an animal are left out."""
        order = {group: at for at, group in enumerate(study.groups())}
        members = [(name, each) for name, each in positions.items() if each.membership.animal]
        members.sort(key=lambda pair: order.get(pair[1].membership.group or "", len(order)))
        self._members = dict(members)
        self._more = [name for name in study.columns if name not in (*KEYS, *OF_VISITS)]
        with_sizes = any(each.with_sizes for _, each in members)
        spelled = spellings(tag for _, each in members for tag in each.ratios)
        self.fields = [
            Field(
                name,
                each.membership.animal or "",
                each.membership.group or NO_GROUP,
                each.presence,
                each.schedule,
                {spelled[tag]: own for tag, own in each.ratios.items()} if with_sizes else None,
            )
            for name, each in members
        ]
        self.unit: Unit = members[0][1].schedule.unit if members else "visit"
        self.from_stimulus = any(each.schedule.from_stimulus for _, each in members)
        comparison = Comparison(self.fields)
        self.animals, self.samples = comparison.animals, comparison.samples
        self.groups = [group_row(sample) for sample in self.samples]
        self.differences = difference_rows(self.samples)
        self.left_out = comparison.left_out + [
            LeftOut(name, None, None, None, "all", "The study gives it no animal.")
            for name in names
            if members and name not in self._members and not name.endswith(APART)
        ]
        schedules = {name: each.schedule for name, each in members}
        self.notices = schedule_notices(schedules, schedules if with_sizes else ())
        if self.unit == "visit" and len(members) > 1:
            self.notices.append(_BY_NUMBER)

    @property
    def axis_title(self) -> str:
        return axis_title(self.unit, self.from_stimulus)

    def when(self, row: GroupRow | DifferenceRow) -> str:
        interval = row.interval
        return (interval if interval and interval.start != row.visit else row.visit).name(self.unit)

    def left_out_in_words(self) -> list[dict[str, str]]:
        """For the page and the report, with the visits that share a reason in one line."""
        visits = defaultdict(list)
        for each in self.left_out:
            who = each.position or f"animal {each.animal}"
            what = _KINDS.get(each.measures) or title_of(each.measures)
            visits[who, what, each.reason].append(each.visit.name(self.unit) if each.visit else "")
        return [
            {"who": who, "when": ", ".join(own), "what": what, "why": why}
            for (who, what, why), own in visits.items()
        ]

    def tables(self) -> Iterator[tuple[str, list[str], list[Cells]]]:
        """Each one's file name, columns and rows."""
        own = _columns(AnimalRow)
        own.insert(own.index("spines_before"), "previous_t")
        own += sorted({name for row in self.animals for name in row.sizes})
        own += ["minute", "actual_day", "actual_minute", *_OF_INTERVAL]
        carried = {name: f"study_{name}" if name in own else name for name in self._more}
        rows = [
            cells_of(row)
            | dict(row.sizes)
            | {new: self._carried(row.animal, old) for old, new in carried.items()}
            for row in self.animals
        ]
        yield STUDY_TABLES[0], [*own, *carried.values()], rows
        for name, kind, found in (
            (STUDY_TABLES[1], GroupRow, self.groups),
            (STUDY_TABLES[2], DifferenceRow, self.differences),
        ):
            names = [*_columns(kind), "minute", "previous_t", *_OF_INTERVAL]
            yield name, names, [cells_of(row) for row in found]
        names = ["position", "t", "animal", "group", "visit", "day", "minute"]
        yield (
            STUDY_TABLES[3],
            [*names, "actual_day", "actual_minute", "baseline", "left_out"],
            [*self._visits()],
        )
        names = ["position", "animal", "group", "t", "day", "minute", "measures", "reason"]
        yield STUDY_TABLES[4], names, [cells_of(row) for row in self.left_out]

    def _visits(self) -> Iterator[Cells]:
        for field in self.fields:
            for t, timing in enumerate(field.schedule.timings):
                cells = cells_of(timing)
                own = {"position": field.position, "animal": field.animal, "group": field.group}
                yield cells | own | {"t": t, "visit": cells["t"]}

    def _carried(self, animal: str, column: str) -> str:
        memberships = (each.membership for each in self._members.values())
        texts = (each.more.get(column) for each in memberships if each.animal == animal)
        return "; ".join(dict.fromkeys(filter(None, texts)))


def _columns(kind: Any) -> list[str]:
    names = [f.name for f in fields(kind) if f.name not in ("interval", "actual_s", "sizes")]
    at = names.index("visit")
    return [*names[:at], "t", "day", *names[at + 1 :]]


def cells_of(row: Any) -> Cells:
    """A row's fields, with its visit and its interval as the tables give them."""
    cells = dict(vars(row))
    visit: Visit | None = cells.pop("visit")
    interval: Interval | None = cells.pop("interval", None)
    times_s = {
        "": visit and visit.planned_s,
        "actual_": cells.pop("actual_s", None),
        "start_": interval and interval.start.planned_s,
        "end_": interval and interval.end.planned_s,
    }
    for prefix, time_s in times_s.items():
        for unit, size_s in (("day", DAY_S), ("minute", MINUTE_S)):
            cells[prefix + unit] = None if time_s is None else time_s / size_s
    return cells | {"t": visit and visit.number, "previous_t": interval and interval.start.number}


def title_of(measure: str) -> str:
    if measure in TITLES:
        return TITLES[measure]
    return f"Size over baseline, {measure.removeprefix('size_').removeprefix('tagged_')}"
