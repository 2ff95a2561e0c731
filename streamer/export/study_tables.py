"""The tables of a whole study, gathered one position at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

from algorithms.statistics.groups import (
    AnimalRow,
    DifferenceRow,
    Field,
    GroupRow,
    Sample,
    animal_rows,
    difference_rows,
    group_row,
    samples_of,
)
from algorithms.statistics.presence import Presence, presence_of
from algorithms.statistics.sizes import ratios_by_tag
from algorithms.statistics.visits import Calendar, match_visits
from streamer.acquisition.ordering import on_one_clock
from streamer.acquisition.time_marks import DAY_S
from streamer.export.tables import sizes_of
from streamer.store.catalogue import Catalogue
from streamer.store.records import StoredStack, StoredTimePoint
from streamer.study import KEYS, OF_VISITS, Membership, Study

STUDY_TABLES = ("animals.csv", "groups.csv", "differences.csv")
NO_GROUP = "no group"
_BY_NUMBER = (
    "Some visits have no day, so all are matched by their number, and a missed visit shifts the "
    "later ones. Give their days in the study."
)
_LONGEST_DURATION_S = 1e8  # a time in a name that is larger is a date


TITLES = {
    "density_per_um": "Density (spines / µm)",
    "gained_fraction": "Gained (fraction)",
    "lost_fraction": "Lost (fraction)",
    "turnover": "Turnover",
    "survival": "Survival fraction",
}


@dataclass(frozen=True, eq=False)
class PositionInStudy:
    membership: Membership
    stacks: Sequence[StoredStack]
    presence: Presence
    ratios: Mapping[str, Mapping[int, Sequence[float]]]

    @classmethod
    def of(cls, membership: Membership, time_points: Sequence[StoredTimePoint]) -> Self:
        stacks, sizes = [each.stack for each in time_points], sizes_of(time_points, membership)
        return cls(membership, stacks, presence_of(time_points), ratios_by_tag(sizes))


def study_results(catalogue: Catalogue, study: Study) -> "StudyResults":
    """Call it in a transaction."""
    positions = []
    for name, membership in study.memberships(catalogue.stacks.positions()).items():
        if membership.animal and (version := catalogue.tracks.current(name)):
            positions.append(PositionInStudy.of(membership, catalogue.tracks.series(version)))
    return StudyResults(study, positions)


class StudyResults:
    def __init__(self, study: Study, positions: Sequence[PositionInStudy]) -> None:
        order = {group: at for at, group in enumerate(study.groups())}
        members = [each for each in positions if each.membership.animal]
        members.sort(key=lambda each: order.get(each.membership.group or "", len(order)))
        visits = match_visits([_calendar(each) for each in members])
        tagged = any(tag for each in members for tag in each.ratios)
        self.by_day = None not in visits.days
        self.notices = [] if self.by_day or len(members) < 2 else [_BY_NUMBER]
        self.animals = animal_rows(
            [
                Field(
                    each.membership.animal or "",
                    each.membership.group or NO_GROUP,
                    each.presence,
                    own,
                    each.ratios if tagged or each.membership.baseline else {},
                )
                for each, own in zip(members, visits.of_stacks, strict=True)
            ],
            visits.days,
        )
        self.samples: list[Sample] = samples_of(self.animals)
        self.groups = [group_row(sample) for sample in self.samples]
        self.differences = difference_rows(self.samples)
        self._members = [each.membership for each in members]
        self._more = [name for name in study.columns if name not in (*KEYS, *OF_VISITS)]

    def tables(self) -> Iterator[tuple[str, list[str], list[dict[str, Any]]]]:
        """Each one's file name, columns and rows."""
        own = [field.name for field in fields(AnimalRow) if field.name != "sizes"]
        own += sorted({name for row in self.animals for name in row.sizes})
        carried = {name: f"study_{name}" if name in own else name for name in self._more}
        rows = [
            asdict(row)
            | dict(row.sizes)
            | {new: self._carried(row.animal, old) for old, new in carried.items()}
            for row in self.animals
        ]
        yield STUDY_TABLES[0], [*own, *carried.values()], rows
        for name, kind, found in (
            (STUDY_TABLES[1], GroupRow, self.groups),
            (STUDY_TABLES[2], DifferenceRow, self.differences),
        ):
            yield name, [field.name for field in fields(kind)], [asdict(row) for row in found]

    def _carried(self, animal: str, column: str) -> str:
        texts = (each.more.get(column) for each in self._members if each.animal == animal)
        return "; ".join(dict.fromkeys(filter(None, texts)))


def _calendar(position: PositionInStudy) -> Calendar:
    """The table comes first, then a day in the name, then the time of the file or a date."""
    stated, clock = [], []
    acquired_s = on_one_clock([stack.acquired for stack in position.stacks])
    for t, (stack, time_s) in enumerate(zip(position.stacks, acquired_s, strict=True)):
        named = None if stack.named_s is None else stack.named_s / DAY_S
        is_date = abs(stack.named_s or 0) > _LONGEST_DURATION_S
        stated.append(position.membership.days.get(t, None if is_date else named))
        clock.append(time_s / DAY_S if time_s is not None else named if is_date else None)
    return Calendar(position.membership.animal or "", stated, clock)


def title_of(measure: str) -> str:
    if measure in TITLES:
        return TITLES[measure]
    return f"Size over baseline, {measure.removeprefix('size_').removeprefix('tagged_')}"
