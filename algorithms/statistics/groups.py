"""From positions to animals, and from animals to groups.

An animal's positions are pooled. The animal is then the unit of every mean and every interval:
spines of one animal are alike, and taking them as independent makes intervals far too narrow.
"""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from algorithms.statistics.presence import Presence, share
from algorithms.statistics.survival import survival
from algorithms.volume import Mask

LEVEL = 0.95
OF_INTERVAL = ("gained_fraction", "lost_fraction", "turnover")
MEASURES = ("density_per_um", *OF_INTERVAL, "survival")


@dataclass(frozen=True, eq=False)
class Field:
    """One position in a study."""

    animal: str
    group: str
    presence: Presence
    visits: Sequence[int]  # of each of its stacks, flagged or not
    ratios: Mapping[str, Mapping[int, Sequence[float]]]  # as `sizes.ratios_by_tag` gives them

    @property
    def columns(self) -> dict[int, int]:
        """The column of `presence` for each visit that has a good stack."""
        return {self.visits[t]: column for column, t in enumerate(self.presence.t)}


@dataclass(frozen=True)
class AnimalRow:
    """What needs an interval is None at the animal's first visit."""

    animal: str
    group: str
    t: int  # the study's visit, from 0
    day: float | None
    positions: int
    spines: int
    dendrite_length_um: float
    density_per_um: float | None
    previous_t: int | None
    spines_before: int | None  # this and the next three count places in view at both ends
    spines_after: int | None
    gained: int | None
    lost: int | None
    gained_fraction: float | None  # both over spines_before
    lost_fraction: float | None
    turnover: float | None
    survival: float | None  # of the spines of the animal's first visit
    sizes: Mapping[str, float]  # by `size_measure`: the median size over the baseline

    def value(self, measure: str) -> float | None:
        return getattr(self, measure) if measure in MEASURES else self.sizes.get(measure)


def size_measure(tag: str) -> str:
    return f"size_tagged_{tag}" if tag else "size_untagged"


def animal_rows(fields: Sequence[Field], days: Sequence[float | None]) -> list[AnimalRow]:
    """By animal, in the order of the fields, and then by visit. `days` has each visit's day."""
    by_animal = defaultdict(list)
    for field in fields:
        by_animal[field.animal].append(field)
    return [row for own in by_animal.values() for row in _of_animal(own, days)]


def _of_animal(fields: Sequence[Field], days: Sequence[float | None]) -> Iterator[AnimalRow]:
    columns = [field.columns for field in fields]
    visits = sorted({visit for own in columns for visit in own})
    survived = survival(_pooled(fields, visits)) if visits else []
    for visit, alive in zip(visits, survived, strict=True):
        seen = [(f, own[visit]) for f, own in zip(fields, columns, strict=True) if visit in own]
        spines = sum(int(field.presence.present[:, column].sum()) for field, column in seen)
        length_um = sum(sum(field.presence.lengths_um[column].values()) for field, column in seen)
        # A position that missed the last visit spans a longer interval, and is not pooled with it.
        earlier = [(f.visits[f.presence.t[column - 1]], f, column) for f, column in seen if column]
        previous = _usual([before for before, _, _ in earlier])
        counts = [
            [int(mask.sum()) for mask in f.presence.changes(c)]
            for b, f, c in earlier
            if b == previous
        ]
        kept, gained, lost = np.sum([[0, 0, 0], *counts], axis=0).tolist()
        ratios = defaultdict[str, list[float]](list)
        for field, column in seen:
            for tag, by_time in field.ratios.items():
                ratios[tag] += by_time.get(field.presence.t[column], ())
        yield AnimalRow(
            animal=fields[0].animal,
            group=fields[0].group,
            t=visit,
            day=days[visit],
            positions=len(seen),
            spines=spines,
            dendrite_length_um=length_um,
            density_per_um=share(spines, length_um),
            previous_t=previous,
            spines_before=kept + lost if counts else None,
            spines_after=kept + gained if counts else None,
            gained=gained if counts else None,
            lost=lost if counts else None,
            gained_fraction=share(gained, kept + lost),
            lost_fraction=share(lost, kept + lost),
            turnover=share(gained + lost, 2 * kept + gained + lost),
            survival=alive,
            sizes={size_measure(tag): float(np.median(own)) for tag, own in ratios.items() if own},
        )


def _pooled(fields: Sequence[Field], visits: Sequence[int]) -> Presence:
    """Enough of all the tracks for their survival. At a visit that it missed, none is in view."""
    present, in_view = list[Mask](), list[Mask]()
    for field in fields:
        own, at = field.presence, [visits.index(visit) for visit in field.columns]
        for pooled, mask in ((present, own.present), (in_view, own.in_view)):
            pooled.append(np.zeros((len(mask), len(visits)), bool))
            pooled[-1][:, at] = mask
    return replace(
        fields[0].presence, t=list(visits), present=np.vstack(present), in_view=np.vstack(in_view)
    )


def _usual(visits: Sequence[int]) -> int | None:
    """The commonest, and of those the latest."""
    counts = Counter(visits)
    return max(counts, key=lambda visit: (counts[visit], visit), default=None)


@dataclass(frozen=True)
class Sample:
    """One measure in one group at one visit, with a value for each animal."""

    group: str
    t: int
    day: float | None
    measure: str
    since: int | None  # the visit at which its interval, or its survival curve, begins
    values: Mapping[str, float]


def samples_of(rows: Sequence[AnimalRow]) -> list[Sample]:
    """An animal whose interval or first visit is not its group's usual one is left out there."""
    first, cells = (
        dict[str, int](),
        defaultdict[str, dict[int, list[AnimalRow]]](lambda: defaultdict(list)),
    )
    for row in rows:
        first.setdefault(row.animal, row.t)
        cells[row.group][row.t].append(row)
    samples = []
    for group, by_visit in cells.items():
        for t, own in sorted(by_visit.items()):
            for measure in (*MEASURES, *sorted({name for row in own for name in row.sizes})):
                known = {
                    row.animal: (row, value)
                    for row in own
                    if (value := row.value(measure)) is not None
                }
                starts = {
                    animal: -first[animal] if measure == "survival" else row.previous_t or 0
                    for animal, (row, _) in known.items()
                    if measure in (*OF_INTERVAL, "survival")
                }
                since = _usual(list(starts.values()))
                values = {
                    animal: value
                    for animal, (_, value) in known.items()
                    if starts.get(animal) == since
                }
                if values:
                    samples.append(
                        Sample(group, t, own[0].day, measure, since and abs(since), values)
                    )
    return samples


@dataclass(frozen=True)
class GroupRow:
    group: str
    t: int
    day: float | None
    measure: str
    animals: int
    mean: float
    ci_low: float | None  # Student's t interval; None with one animal
    ci_high: float | None


def group_row(sample: Sample) -> GroupRow:
    values = list(sample.values.values())
    mean, low, high = float(np.mean(values)), None, None
    if len(values) > 1:
        with warnings.catch_warnings(action="ignore"):  # of animals that are all alike
            low, high = _interval(stats.ttest_1samp(values, 0), mean)
    return GroupRow(
        sample.group, sample.t, sample.day, sample.measure, len(values), mean, low, high
    )


@dataclass(frozen=True)
class DifferenceRow:
    """A group's mean less that of the reference group."""

    group: str
    reference: str
    t: int
    day: float | None
    measure: str
    animals: int
    reference_animals: int
    difference: float
    ci_low: float | None  # Welch's interval; None if either group has one animal
    ci_high: float | None


def difference_rows(samples: Sequence[Sample]) -> list[DifferenceRow]:
    """Of each group from the first, wherever both were measured over the same interval."""
    reference = {(s.t, s.measure, s.since): s for s in samples if s.group == samples[0].group}
    rows = []
    for sample in samples:
        other = reference.get((sample.t, sample.measure, sample.since))
        if other is None or other is sample:
            continue
        ours, theirs = list(sample.values.values()), list(other.values.values())
        difference, low, high = float(np.mean(ours) - np.mean(theirs)), None, None
        if min(len(ours), len(theirs)) > 1:
            with warnings.catch_warnings(action="ignore"):
                low, high = _interval(stats.ttest_ind(ours, theirs, equal_var=False), difference)
        counts = len(ours), len(theirs)
        rows.append(
            DifferenceRow(
                sample.group,
                other.group,
                sample.t,
                sample.day,
                sample.measure,
                *counts,
                difference,
                low,
                high,
            )
        )
    return rows


def _interval(test: Any, estimate: float) -> tuple[float, float]:
    """SciPy gives NaN where the values do not vary at all."""
    low, high = np.nan_to_num(test.confidence_interval(LEVEL), nan=estimate).tolist()
    return low, high
