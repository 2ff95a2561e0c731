"""The tables of a whole study, gathered one position at a time."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from algorithms.model.visit import DAY_S, MINUTE_S, Interval, Schedule, Unit, Visit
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
from algorithms.statistics.proofreading import PROOFREAD
from algorithms.statistics.sizes import UNSTEADY, spellings
from streamer.acquisition.grouping import APART
from streamer.export import analyses
from streamer.export.analyses import Timescale, title_of
from streamer.export.charts import Chart
from streamer.export.counting import Census, Counted, Criteria
from streamer.export.schedules import schedule_notices, schedules_of
from streamer.export.tables import PROOFREAD_UM
from streamer.store.catalogue import Catalogue
from streamer.store.images import short_digest
from streamer.study import KEYS, OF_VISITS, Membership, Study

_OF_GROUPS = ("animals.csv", "groups.csv", "differences.csv", "visits.csv", "left_out.csv")
STUDY_TABLES = (*_OF_GROUPS, *analyses.TABLES)
NO_GROUP = "no group"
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
    census: Census

    @property
    def with_sizes(self) -> bool:
        """Whether its sizes over the baseline are of interest."""
        return self.census.tagged or bool(self.membership.baseline or self.membership.stimulus)


def state_of(catalogue: Catalogue, position: str, schedule: Schedule, criteria: Criteria) -> str:
    """A digest of all that a position's census is made from."""
    current = catalogue.tracks.current(position)
    stored = catalogue.events.last_change(position), current, catalogue.tracks.stacks(current)
    return short_digest((catalogue.experiment_id, stored, schedule, criteria))


def study_results(
    catalogue: Catalogue, study: Study, criteria: Criteria, known: dict[str, Census] | None = None
) -> "StudyResults":
    """Call it in a transaction. Give it the same `known` again to spare work."""
    memberships, positions = study.memberships(catalogue.stacks.positions()), {}
    known, used = {} if known is None else known, {}
    for name, schedule in schedules_of(catalogue, memberships).items():
        state = state_of(catalogue, name, schedule, criteria)
        used[state] = known.get(state) or Counted(catalogue, name, schedule, criteria, True).census
        positions[name] = PositionInStudy(memberships[name], schedule, used[state])
    known.clear()
    known |= used
    return StudyResults(study, positions)


class StudyResults:
    def __init__(self, study: Study, positions: Mapping[str, PositionInStudy]) -> None:
        """`positions` are all the experiment's. Those without an animal are left out."""
        self.positions = {name: own for name, own in positions.items() if not name.endswith(APART)}
        order = {group: at for at, group in enumerate(study.groups())}
        members = [(name, each) for name, each in positions.items() if each.membership.animal]
        members.sort(key=lambda pair: order.get(pair[1].membership.group or "", len(order)))
        self._members = dict(members)
        self._more = [name for name in study.columns if name not in (*KEYS, *OF_VISITS)]
        self._has_groups = "animal" in study.columns and bool(study.rows)
        with_sizes = any(each.with_sizes for _, each in members)
        spelled = spellings(tag for _, each in members for tag in each.census.ratios)
        self.fields = [
            _field(name, each, spelled if with_sizes else None) for name, each in members
        ]
        self.unit: Unit = members[0][1].schedule.unit if members else "visit"
        self.from_stimulus = any(each.schedule.from_stimulus for _, each in members)
        self._comparison = comparison = Comparison(self.fields)
        self.time = Timescale(self.unit, self.from_stimulus, comparison.visits)
        self.animals, self.samples = comparison.animals, comparison.samples
        self.groups = [group_row(sample) for sample in self.samples]
        self.differences = difference_rows(self.samples)
        self.group_names = list(dict.fromkeys(row.group for row in self.animals)) or [NO_GROUP]
        schedules = {name: each.schedule for name, each in members}
        self.notices = schedule_notices(schedules, schedules if with_sizes else ())
        if self.unit == "visit" and len(members) > 1:
            self.notices.append(_BY_NUMBER)

    @cached_property
    def _comparisons(self) -> list[Comparison]:
        """Where no position has an animal, each is analysed alone."""
        if self._members:
            return [self._comparison]
        return [Comparison([_field(name, each, None)]) for name, each in self.positions.items()]

    @cached_property
    def charts(self) -> list[Chart]:
        charts = [chart(self._comparison, self.time) for chart in analyses.CHARTS if self.animals]
        if any(each.census.signed for each in self.positions.values()):
            charts.append(analyses.proofreading_chart(self._comparisons))
        return [chart for chart in charts if any(panel.lines for panel in chart.panels)]

    @cached_property
    def left_out(self) -> list[LeftOut]:
        if not self._members:
            return []
        strays = (name for name in self.positions if name not in self._members)
        return [
            *self._comparison.left_out,
            *(LeftOut(n, None, None, None, "all", "The study gives it no animal.") for n in strays),
            *dict.fromkeys(each for chart in self.charts for each in chart.left_out),
        ]

    def unsteady_baselines(self) -> list[str]:
        """The tagged spines by name, and the number of the others."""
        tracks = [
            (f"{name} track {track_id} ({tag})", tag)
            for name, each in self.positions.items()
            for track_id, tag in each.census.unsteady.items()
            if each.with_sizes
        ]
        tagged = [name for name, tag in tracks if tag]
        untagged = len(tracks) - len(tagged)
        others = [f"{untagged} untagged spine{'s' if untagged > 1 else ''}"] if untagged else []
        if not tracks:
            return []
        named = " and in ".join(filter(None, (", ".join(tagged), *others)))
        return [
            f"The baseline varies by over {UNSTEADY:.0%} in {named}. They "
            "are not left out. sizes.csv has each one's baseline_variation."
        ]

    def when(self, row: GroupRow | DifferenceRow) -> str:
        return self.time.when(row.visit, row.interval)[1]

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

    @property
    def table_names(self) -> list[str]:
        signed = any(each.census.signed for each in self.positions.values())
        analysed = [name for name in analyses.TABLES if signed or name != "proofreading.csv"]
        return [*(_OF_GROUPS if self._has_groups else ()), *analysed]

    def table(self, name: str) -> tuple[list[str], list[Cells]]:
        """Its columns and its rows."""
        when = ["minute", "previous_t", *_OF_INTERVAL]
        if name == "animals.csv":
            return self._animals()
        if name == "groups.csv":
            return [*_columns(GroupRow), *when], [*map(cells_of, self.groups)]
        if name == "differences.csv":
            return [*_columns(DifferenceRow), *when], [*map(cells_of, self.differences)]
        if name == "visits.csv":
            names = ["position", "t", "animal", "group", "visit", "day", "minute"]
            return [*names, "actual_day", "actual_minute", "baseline", "left_out"], [
                *self._visits()
            ]
        if name == "left_out.csv":
            names = ["position", "animal", "group", "t", "day", "minute", "measures", "reason"]
            return names, [*map(cells_of, self.left_out)]
        kind, rows_of = analyses.TABLES[name]
        rows = [self._cells(own, row) for own in self._comparisons for row in rows_of(own)]
        return [*_columns(kind), *when, PROOFREAD_UM, "position"], rows

    def _cells(self, comparison: Comparison, row: Any) -> Cells:
        """Of a row of one animal at one visit."""
        signed = (
            sum(lengths_um.values())
            for field in comparison.fields_of[row.animal]
            if (own := field.scorings.get(PROOFREAD))
            for t, lengths_um in zip(own.t, own.lengths_um, strict=True)
            if field.schedule.timings[t].visit == row.visit
        )
        alone = {} if self._members else {"position": row.animal, "animal": None, "group": None}
        return cells_of(row) | {PROOFREAD_UM: float(sum(signed))} | alone

    def _animals(self) -> tuple[list[str], list[Cells]]:
        own = _columns(AnimalRow)
        own.insert(own.index("spines_before"), "previous_t")
        own += sorted({name for row in self.animals for name in row.sizes})
        own += ["minute", "actual_day", "actual_minute", *_OF_INTERVAL, PROOFREAD_UM]
        carried = {name: f"study_{name}" if name in own else name for name in self._more}
        rows = [
            self._cells(self._comparison, row)
            | dict(row.sizes)
            | {new: self._carried(row.animal, old) for old, new in carried.items()}
            for row in self.animals
        ]
        return [*own, *carried.values()], rows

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


def _field(name: str, position: PositionInStudy, tags: Mapping[str, str] | None) -> Field:
    """`tags` are their spellings, in a study that compares sizes."""
    census, membership = position.census, position.membership
    return Field(
        name,
        membership.animal or name,
        membership.group or NO_GROUP,
        census.presence,
        census.schedule(position.schedule),
        None if tags is None else {tags[tag]: own for tag, own in census.ratios.items()},
        census.neighbours,
        census.light,
        census.layout,
        census.filopodia,
        census.scorings,
    )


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
