"""The survival of new spines, beside that of the spines that were there before them.

Both are followed from the visit at which the new ones were first seen, as in Melander, Nayebi et
al. 2021.
"""

from collections.abc import Container, Iterator
from dataclasses import dataclass

from algorithms.model.visit import Interval, Visit
from algorithms.statistics.groups import Comparison, pooled_survival

NEW, PRE_EXISTING = "new", "pre-existing"


@dataclass(frozen=True)
class CohortRow:
    animal: str
    group: str
    visit: Visit
    interval: Interval  # in which the new spines were gained
    cohort: str  # new, or pre-existing: present at both ends of that interval
    spines: int  # at the end of that interval
    survival: float | None


def cohort_rows(
    comparison: Comparison, only: Container[Interval] | None = None
) -> Iterator[CohortRow]:
    """For each animal and interval, from the interval's end to the animal's last visit."""
    for row in comparison.animals:
        if not (born := row.interval) or (only is not None and born not in only):
            continue
        fields = comparison.fields_of[row.animal]
        changes = {field: own.changes(1) for field in fields if (own := field.over(born))}
        for cohort, kind in ((NEW, 1), (PRE_EXISTING, 0)):
            tracks = {field: masks[kind] for field, masks in changes.items()}
            spines = sum(int(own.sum()) for own in tracks.values())
            for visit, survival in pooled_survival(tracks, born.end).items():
                yield CohortRow(row.animal, row.group, visit, born, cohort, spines, survival)
