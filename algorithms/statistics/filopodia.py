"""Each animal's filopodia, counted as its spines are."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from algorithms.model.visit import Interval, Visit
from algorithms.statistics.groups import Comparison, Field
from algorithms.statistics.presence import share
from algorithms.statistics.turnover import change_columns


@dataclass(frozen=True)
class FilopodiumRow:
    animal: str
    group: str
    visit: Visit
    interval: Interval | None
    filopodia: int
    protrusions: int  # spines and filopodia together
    dendrite_length_um: float
    density_per_um: float | None
    fraction: float | None  # of the protrusions
    filopodia_before: int | None  # this and the rest count places in view at both ends
    gained: int | None
    lost: int | None
    turnover: float | None


def filopodium_rows(comparison: Comparison) -> Iterator[FilopodiumRow]:
    for row in comparison.animals:
        filopodia = protrusions = 0
        counts = []
        for field in comparison.fields_of[row.animal]:
            if field.filopodia and row.visit in field.columns:
                alone = replace(field, presence=field.filopodia)
                filopodia += len(own := _present(alone, row.visit))
                protrusions += len(own | _present(field, row.visit))
                if row.interval and field.changes(row.interval):
                    counts.append(alone.changes(row.interval) or (0, 0, 0))
        kept, gained, lost = np.sum([[0, 0, 0], *counts], axis=0).tolist()
        changes = change_columns((kept, gained, lost) if counts else None)
        yield FilopodiumRow(
            row.animal,
            row.group,
            row.visit,
            row.interval,
            filopodia,
            protrusions,
            row.dendrite_length_um,
            share(filopodia, row.dendrite_length_um),
            share(filopodia, protrusions),
            changes["spines_before"],
            changes["gained"],
            changes["lost"],
            changes["turnover"],
        )


def _present(field: Field, visit: Visit) -> set[int]:
    rows = np.flatnonzero(field.presence.present[:, field.columns[visit]])
    return {field.presence.track_ids[row] for row in rows}
