"""From positions to animals, and from animals to groups.

An animal's positions are pooled, and the animal is then the unit of every mean.

All the groups are measured over the same intervals. What cannot be is left out, with the reason.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from dataclasses import field as default
from functools import cached_property
from typing import Any

import numpy as np

from algorithms.model.visit import Interval, Schedule, Visit
from algorithms.statistics.layout import Layout
from algorithms.statistics.means import difference_of, mean_of
from algorithms.statistics.presence import Presence, share
from algorithms.statistics.sizes import Ratios
from algorithms.statistics.survival import survival
from algorithms.statistics.turnover import change_columns
from algorithms.volume import Floats, Mask

OF_INTERVAL = ("gained_fraction", "lost_fraction", "turnover")
MEASURES = ("density_per_um", *OF_INTERVAL, "survival")

Counts = tuple[int, int, int]  # of the spines kept, gained and lost


@dataclass(frozen=True, eq=False)
class Field:
    """One position in a study."""

    position: str
    animal: str
    group: str
    presence: Presence
    schedule: Schedule
    ratios: Ratios | None  # as `ratios_by_tag` gives them. None in a study that compares no sizes
    neighbours: Ratios = default(default_factory=dict)  # as `ratios_by_distance` gives them
    light: Mapping[str, Floats] = default(default_factory=dict)  # as `light_of` gives it
    layout: Layout | None = None
    filopodia: Presence | None = None
    scorings: Mapping[str, Presence] = default(default_factory=dict)  # of its proofread stretches

    @cached_property
    def columns(self) -> dict[Visit, int]:
        """The column of `presence` for each visit that has a good stack."""
        visits = (self.schedule.timings[t].visit for t in self.presence.t)
        return {visit: column for column, visit in enumerate(visits) if visit}

    @property
    def baseline(self) -> frozenset[Visit]:
        return frozenset(t.visit for t in self.schedule.timings if t.baseline and t.visit)

    def over(self, interval: Interval) -> Presence | None:
        """At the two ends, as if no visit lay between. None if they cannot be compared."""
        if not {interval.start, interval.end} <= self.columns.keys():
            return None
        start, end = self.columns[interval.start], self.columns[interval.end]
        if self.presence.fresh_start[start + 1 : end + 1].any():
            return None
        own, ends = self.presence, [start, end]
        masks = {
            name: getattr(own, name)[..., ends] for name in ("present", "in_view", "fresh_start")
        }
        return replace(own, **masks)

    def changes(self, interval: Interval) -> Counts | None:
        """The spines kept, gained and lost."""
        ends = self.over(interval)
        return ends.counts(1) if ends else None

    def sizes(self, t: int) -> Iterator[tuple[str, Sequence[float]]]:
        """The sizes over the baseline at a time point, by their measure."""
        for tag, by_time in (self.ratios or {}).items():
            yield size_measure(tag), by_time.get(t, ())
        for name, by_time in self.neighbours.items():
            yield f"size_{name}", by_time.get(t, ())


@dataclass(frozen=True)
class AnimalRow:
    """What needs an interval is None where the animal has none."""

    animal: str
    group: str
    visit: Visit
    actual_s: float | None  # the mean of its positions
    interval: Interval | None
    positions: int
    spines: int
    dendrite_length_um: float
    density_per_um: float | None
    spines_before: int | None  # this and the next three count places in view at both ends
    spines_after: int | None
    gained: int | None
    lost: int | None
    gained_fraction: float | None  # both over spines_before
    lost_fraction: float | None
    turnover: float | None
    survival: float | None  # of the spines of the study's first visit
    sizes: Mapping[str, float]  # by `size_measure`: the median size over the baseline

    def value(self, measure: str) -> float | None:
        return getattr(self, measure) if measure in MEASURES else self.sizes.get(measure)


@dataclass(frozen=True)
class Sample:
    """One measure in one group at one visit, with a value for each animal."""

    group: str
    visit: Visit
    measure: str
    interval: Interval | None  # over which spines were gained or lost, or have survived
    values: Mapping[str, float]


@dataclass(frozen=True)
class LeftOut:
    position: str | None  # None if it is the whole animal
    animal: str | None
    group: str | None
    visit: Visit | None  # None if it is every visit, or a stack that belongs to none
    measures: str  # all, changes, survival or sizes; or the name of one measure
    reason: str


def size_measure(tag: str) -> str:
    return f"size_tagged_{tag}" if tag else "size_untagged"


class Comparison:
    """The animals' rows and the groups' samples, in the order of the fields and then by visit."""

    def __init__(self, fields: Sequence[Field]) -> None:
        self.left_out: list[LeftOut] = []
        self.fields_of = defaultdict[str, list[Field]](list)
        for field in fields:
            self.fields_of[field.animal].append(field)
        self._of_group = defaultdict[str, set[Visit]](set)
        for field in fields:
            self._of_group[field.group] |= field.columns.keys()
        self.intervals = _intervals(list(self.fields_of.values()))
        firsts = (
            in_order(v for f in own for v in f.columns)[:1] for own in self.fields_of.values()
        )
        counts = Counter(visit for first in firsts for visit in first)
        self.visits = in_order(visit for field in fields for visit in field.columns)
        self.first = max(in_order(counts), key=counts.__getitem__, default=None)
        baselines = Counter(field.baseline for field in fields if field.baseline)
        self._baseline = max(
            sorted(baselines, key=lambda own: in_order(own)[0].number),
            key=baselines.__getitem__,
            default=frozenset(),
        )
        self.animals = [row for own in self.fields_of.values() for row in self._of_animal(own)]
        self.samples = list(self._samples())

    def _leave_out(self, field: Field, visit: Visit | None, measures: str, reason: str) -> None:
        entry = LeftOut(field.position, field.animal, field.group, visit, measures, reason)
        self.left_out.append(entry)

    def _of_animal(self, fields: Sequence[Field]) -> Iterator[AnimalRow]:
        for field in fields:
            self._name_missing_stacks(field)
        sized = [field for field in fields if self._has_like_baseline(field)]
        survived = self._survival(fields)
        for visit in in_order(visit for field in fields for visit in field.columns):
            seen = [(field, field.columns[visit]) for field in fields if visit in field.columns]
            spines = sum(int(field.presence.present[:, column].sum()) for field, column in seen)
            length_um = sum(sum(f.presence.lengths_um[column].values()) for f, column in seen)
            interval, counts = self._changes([field for field, _ in seen], visit)
            kept, gained, lost = np.sum([[0, 0, 0], *counts], axis=0).tolist()
            ratios, times_s = defaultdict[str, list[float]](list), []
            for field, column in seen:
                t = field.presence.t[column]
                if (actual_s := field.schedule.timings[t].actual_s) is not None:
                    times_s.append(actual_s)
                for measure, own in field.sizes(t) if field in sized else ():
                    ratios[measure] += own
            yield AnimalRow(
                animal=fields[0].animal,
                group=fields[0].group,
                visit=visit,
                actual_s=share(sum(times_s), len(times_s)),
                interval=interval,
                positions=len(seen),
                spines=spines,
                dendrite_length_um=length_um,
                density_per_um=share(spines, length_um),
                **change_columns((kept, gained, lost) if counts else None),
                gained_fraction=share(gained, kept + lost),
                lost_fraction=share(lost, kept + lost),
                survival=survived.get(visit),
                sizes={name: float(np.median(own)) for name, own in ratios.items() if own},
            )

    def _name_missing_stacks(self, field: Field) -> None:
        timings = field.schedule.timings
        if not field.columns:
            reasons = dict.fromkeys(timing.left_out for timing in timings if timing.left_out)
            self._leave_out(field, None, "all", " ".join(reasons) or "It has no stack yet.")
            return
        for t, timing in enumerate(timings):
            if timing.left_out and timing.visit not in field.columns:  # which a retake stands for
                self._leave_out(field, timing.visit, "all", f"t={t}: {timing.left_out}")
        for visit in in_order(self._of_group[field.group] - {t.visit for t in timings}):
            self._leave_out(field, visit, "all", "It has no stack of this visit.")

    def _has_like_baseline(self, field: Field) -> bool:
        schedule = field.schedule
        if field.ratios is None or not field.columns:
            return False
        if not schedule.baseline:
            self._leave_out(field, None, "sizes", schedule.baseline_note or "")
            return False
        if schedule.from_stimulus or not field.baseline or field.baseline & self._baseline:
            return True
        ours, usual = (
            " and ".join(visit.name(schedule.unit) for visit in in_order(own))
            for own in (field.baseline, self._baseline)
        )
        self._leave_out(field, None, "sizes", f"Its baseline is {ours}, and the others' {usual}.")
        return False

    def _changes(
        self, fields: Sequence[Field], visit: Visit
    ) -> tuple[Interval | None, list[Counts]]:
        """Over the study's interval. An animal that lacks it has its own, for its row alone."""
        if not (usual := self.intervals.get(visit)):
            return None, []
        for field in (field for field in fields if field.changes(usual) is None):
            unit = field.schedule.unit
            reason = f"From {usual.name(unit)}, no place could be judged, or the imaging changed."
            if usual.start not in field.columns:
                start = usual.start.name(unit)
                reason = f"It has no good stack of {start}, where the interval starts."
            self._leave_out(field, visit, "changes", reason)
        starts = [v for field in fields for v in field.columns if v.number < visit.number]
        interval = usual if usual.start in starts or not starts else None
        interval = interval or Interval(in_order(starts)[-1], visit)
        counts = [own for field in fields if (own := field.changes(interval))]
        return interval if counts else None, counts

    def _survival(self, fields: Sequence[Field]) -> dict[Visit, float | None]:
        if not (first := self.first):
            return {}
        for field in fields:
            if field.columns and first not in field.columns:
                start = first.name(field.schedule.unit)
                reason = f"It has no good stack of {start}, from which survival is counted."
                self._leave_out(field, None, "survival", reason)
        cohort = [field for field in fields if first in field.columns]
        for field in cohort:
            changed = (v for v, c in field.columns.items() if field.presence.fresh_start[c])
            for visit in [v for v in in_order(changed) if v.number > first.number][:1]:
                reason = (
                    "The detector or the imaging changed, so its spines are followed no further."
                )
                self._leave_out(field, visit, "survival", reason)
        every = {field: np.ones(len(field.presence.present), bool) for field in cohort}
        return pooled_survival(every, first)

    def _samples(self) -> Iterator[Sample]:
        cells = defaultdict[str, dict[Visit, list[AnimalRow]]](lambda: defaultdict(list))
        for row in self.animals:
            cells[row.group][row.visit].append(row)
        named = {(each.animal, each.visit, each.measures) for each in self.left_out}
        for by_visit in cells.values():
            sizes = sorted({name for own in by_visit.values() for r in own for name in r.sizes})
            for visit in in_order(by_visit):
                for measure in (*MEASURES, *sizes):
                    if sample := self._sample(by_visit[visit], measure, named):
                        yield sample

    def _sample(
        self, rows: Sequence[AnimalRow], measure: str, named: set[tuple[Any, ...]]
    ) -> Sample | None:
        visit, interval, values = rows[0].visit, None, {}
        kind = measure if measure in MEASURES else "sizes"
        if measure in OF_INTERVAL:
            kind, interval = "changes", self.intervals.get(visit)
        elif measure == "survival" and self.first and self.first.number <= visit.number:
            interval = Interval(self.first, visit)
        if kind in ("changes", "survival") and not interval:
            return None
        for row in rows:
            value = row.value(measure)
            if value is not None and (kind != "changes" or row.interval == interval):
                values[row.animal] = value
            elif not {(row.animal, visit, kind), (row.animal, None, kind)} & named:
                reason = "It has no spine for which this could be measured."
                self.left_out.append(LeftOut(None, row.animal, row.group, visit, measure, reason))
        return Sample(rows[0].group, visit, measure, interval, values) if values else None


def in_order(visits: Iterable[Visit | None]) -> list[Visit]:
    return sorted({visit for visit in visits if visit}, key=lambda visit: visit.number)


def _intervals(animals: Sequence[Sequence[Field]]) -> dict[Visit, Interval]:
    """The one that ends at each visit: the shortest that two animals share, or else one has."""
    visits = in_order(visit for own in animals for field in own for visit in field.columns)
    intervals = {}
    for at, end in enumerate(visits):
        seen = [[field for field in own if end in field.columns] for own in animals]
        for start in reversed(visits[:at]):
            count = sum(any(start in field.columns for field in own) for own in seen)
            if count > 1 or (count and end not in intervals):
                intervals[end] = Interval(start, end)
            if count >= min(2, sum(map(bool, seen))):
                break
    return intervals


def pooled_survival(tracks: Mapping[Field, Mask], first: Visit) -> dict[Visit, float | None]:
    """Of some tracks of each position, from a visit that they all have.

    At a visit that a position missed, none of its places is in view.
    """
    if not tracks:
        return {}
    visits = in_order(v for field in tracks for v in field.columns if v.number >= first.number)
    present, in_view = list[Mask](), list[Mask]()
    for field, chosen in tracks.items():
        columns = field.columns
        own = field.presence.until_fresh_start(columns[first])
        at = [index for index, visit in enumerate(visits) if visit in columns]
        for pooled, mask in ((present, own.present[chosen]), (in_view, own.in_view[chosen])):
            pooled.append(np.zeros((len(mask), len(visits)), bool))
            pooled[-1][:, at] = mask[:, [columns[visits[index]] for index in at]]
    curve = survival(replace(own, present=np.vstack(present), in_view=np.vstack(in_view)))
    return dict(zip(visits, curve, strict=True))


@dataclass(frozen=True)
class GroupRow:
    group: str
    visit: Visit
    interval: Interval | None
    measure: str
    animals: int
    mean: float
    ci_low: float | None  # Student's t interval; None with one animal
    ci_high: float | None


def group_row(sample: Sample) -> GroupRow:
    where, values = (sample.group, sample.visit, sample.interval), sample.values.values()
    return GroupRow(*where, sample.measure, len(values), *mean_of(values))


@dataclass(frozen=True)
class DifferenceRow:
    """A group's mean less that of the reference group."""

    group: str
    reference: str
    visit: Visit
    interval: Interval | None
    measure: str
    animals: int
    reference_animals: int
    difference: float
    ci_low: float | None  # Welch's interval; None if either group has one animal
    ci_high: float | None


def difference_rows(samples: Sequence[Sample]) -> list[DifferenceRow]:
    """Of each group from the first, wherever both were measured."""
    reference = {(s.visit, s.measure): s for s in samples if s.group == samples[0].group}
    rows = []
    for sample in samples:
        other = reference.get((sample.visit, sample.measure))
        if other is not None and other is not sample:
            ours, theirs = sample.values.values(), other.values.values()
            what = sample.group, other.group, sample.visit, sample.interval, sample.measure
            rows.append(DifferenceRow(*what, len(ours), len(theirs), *difference_of(ours, theirs)))
    return rows
