"""On the stretches that were signed off: the linker against the proofreader, and two scorers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from algorithms.model.time_point import TimePoint, counted_changes
from algorithms.model.visit import Interval, Visit
from algorithms.statistics.agreement import Scoring
from algorithms.statistics.groups import Comparison
from algorithms.statistics.turnover import change_columns

SCORINGS = AUTOMATIC, PROOFREAD = "automatic", "proofread"


@dataclass(frozen=True)
class ProofreadRow:
    animal: str
    group: str
    visit: Visit
    interval: Interval
    scoring: str  # automatic, which is before any edit, or proofread
    spines_before: int | None
    spines_after: int | None
    gained: int | None
    lost: int | None
    turnover: float | None


def proofread_rows(comparison: Comparison) -> Iterator[ProofreadRow]:
    """Two rows for each animal and interval, from the positions that give both."""
    for row in comparison.animals:
        if not (interval := row.interval):
            continue
        pairs = [
            [replace(field, presence=field.scorings[name]).changes(interval) for name in SCORINGS]
            for field in comparison.fields_of[row.animal]
            if field.scorings
        ]
        both = [(automatic, proofread) for automatic, proofread in pairs if automatic and proofread]
        totals = np.sum(both, axis=0).tolist() if both else (None, None)
        for name, counts in zip(SCORINGS, totals, strict=True):
            yield ProofreadRow(
                row.animal, row.group, row.visit, interval, name, **change_columns(counts)
            )


@dataclass(frozen=True)
class Marked:
    """How many of something the first scorer marked, the second, and both."""

    first: int = 0
    second: int = 0
    both: int = 0

    def __add__(self, other: "Marked") -> "Marked":
        return Marked(self.first + other.first, self.second + other.second, self.both + other.both)

    @property
    def agreement(self) -> float | None:
        """Dice's coefficient, which is F1 with either scorer as the truth."""
        return 2 * self.both / (self.first + self.second) if self.first + self.second else None


def scorers_compared(first: Sequence[TimePoint], second: Sequence[TimePoint]) -> dict[str, Marked]:
    """Their spines, gains and losses. Spines are matched by place, since the ids may differ."""
    marked = dict.fromkeys(("spines", "gains", "losses"), Marked())
    good = [t for t, each in enumerate(first) if not each.flag]
    same = {}
    for t in good:
        ours, theirs = (
            {v.track_id: v.place_um for v in each[t].verdicts if v.spine is not None}
            for each in (first, second)
        )
        heads, others = (np.reshape([*own.values()], (-1, 3)) for own in (ours, theirs))
        pairs = Scoring([], others, others).paired(heads).items()
        same[t] = {[*ours][head]: [*theirs][other] for head, other in pairs}
        marked["spines"] += Marked(len(ours), len(theirs), len(same[t]))
    for before, t in pairwise(good):
        for name, is_loss, seen in (("gains", False, t), ("losses", True, before)):
            one, other = (
                {v.track_id for v in counted_changes(each[t]) if (v.status == "lost") == is_loss}
                for each in (first, second)
            )
            marked[name] += Marked(
                len(one), len(other), sum(same[seen].get(i) in other for i in one)
            )
    return marked
