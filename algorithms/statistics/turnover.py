"""Density, gains, losses and turnover, for a whole position and for each dendrite."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from algorithms.model.time_point import TimePoint, counted_changes
from algorithms.statistics.presence import Presence, Times, duration_s, presence_of, share
from algorithms.statistics.survival import (
    PERSISTENT_LIFETIME_S,
    persistence,
    persistent_fraction,
    survival,
)


class ChangeColumns(TypedDict):
    spines_before: int | None
    spines_after: int | None
    gained: int | None
    lost: int | None
    turnover: float | None


def change_columns(counts: tuple[int, int, int] | None) -> ChangeColumns:
    """What every table says of an interval, from the spines kept, gained and lost in it."""
    kept, gained, lost = counts or (0, 0, 0)
    return ChangeColumns(
        spines_before=kept + lost if counts else None,
        spines_after=kept + gained if counts else None,
        gained=gained if counts else None,
        lost=lost if counts else None,
        turnover=turnover(kept, gained, lost),
    )


def turnover(kept: int, gained: int, lost: int) -> float | None:
    """(gained + lost) / (spines before + spines after); None where no spine was counted."""
    return share(gained + lost, (kept + lost) + (kept + gained))


@dataclass(frozen=True)
class IntervalRow:
    """What needs an interval is None at the first time point, as is whatever is unknown."""

    t: int
    gaps_bridged: bool
    previous_t: int | None
    interval_s: float | None
    spines: int
    dendrite_length_um: float
    density_per_um: float | None
    spines_before: int | None  # this and the next four count only places in view at both ends
    spines_after: int | None
    gained: int | None
    lost: int | None
    turnover: float | None
    out_of_view: int | None  # there before, and now not to be judged
    survival: float | None  # of the first time point's spines, the share never lost so far
    persistent: int | None  # spines seen over the whole lifetime; None if none could have been
    transient: int | None  # seen to come and go within it; the rest cannot be told
    persistent_fraction: float | None  # of these spines, the share not lost one lifetime later


def interval_rows(
    time_points: Sequence[TimePoint],
    times_s: Times = None,
    persistent_lifetime_s: float = PERSISTENT_LIFETIME_S,
) -> list[IntervalRow]:
    """The rows without bridging, then those with."""
    presence = presence_of(time_points, times_s)
    return [
        *_rows(presence, False, persistent_lifetime_s),
        *_rows(presence.bridged(), True, persistent_lifetime_s),
    ]


def _rows(presence: Presence, bridged: bool, lifetime_s: float) -> Iterator[IntervalRow]:
    lives, survived = persistence(presence, lifetime_s), survival(presence.until_fresh_start())
    for column, t in enumerate(presence.t):
        spines = int(presence.present[:, column].sum())
        length_um = sum(presence.lengths_um[column].values())
        changes = change_columns(presence.counts(column))
        unjudged = int(presence.present[:, column - 1].sum()) - (changes["spines_before"] or 0)
        persistent = int(lives.persistent[:, column].sum())
        fraction = persistent_fraction(presence, column, lifetime_s)
        timed = not np.isnan(presence.times_s[column])
        interval_s = duration_s(presence.times_s[column - 1], presence.times_s[column])
        yield IntervalRow(
            t=t,
            gaps_bridged=bridged,
            previous_t=presence.t[column - 1] if column else None,
            interval_s=interval_s if column else None,
            spines=spines,
            dendrite_length_um=length_um,
            density_per_um=share(spines, length_um),
            **changes,
            out_of_view=unjudged if column else None,
            survival=survived[column],
            persistent=persistent if persistent or fraction is not None else None,
            transient=int(lives.transient[:, column].sum()) if timed else None,
            persistent_fraction=fraction,
        )


@dataclass(frozen=True)
class DendriteRow:
    """Changes are since the good time point before, without bridging; None where unknown."""

    t: int
    dendrite_id: int
    length_um: float
    spines: int
    density_per_um: float | None
    gained: int | None
    lost: int | None
    turnover: float | None
    spines_before: int | None
    spines_after: int | None


def dendrite_rows(time_points: Sequence[TimePoint]) -> list[DendriteRow]:
    presence, rows = presence_of(time_points), []
    for column, t in enumerate(presence.t):
        (*_, losses), home = presence.changes(column), presence.dendrite[:, column]
        bereft = dict.fromkeys(home[losses].tolist(), 0.0)
        for dendrite_id, length_um in sorted((bereft | presence.lengths_um[column]).items()):
            own = home == dendrite_id
            spines = int((own & presence.present[:, column]).sum())
            rows.append(
                DendriteRow(
                    t=t,
                    dendrite_id=dendrite_id,
                    length_um=length_um,
                    spines=spines,
                    density_per_um=share(spines, length_um),
                    **change_columns(presence.counts(column, own)),
                )
            )
    return rows


@dataclass(frozen=True)
class ChangeRow:
    """One gain or loss. They add up to the unbridged `IntervalRow`s."""

    t: int  # the later end of the interval
    track_id: int
    change: str  # formed, reappeared or lost
    confidence: float  # the chance that it happened
    reviewed: bool
    dendrite_id: int
    x_um: float  # the head in the stack at t; where it was expected, if it is lost
    y_um: float
    z_um: float


def change_rows(time_points: Sequence[TimePoint]) -> list[ChangeRow]:
    presence, rows = presence_of(time_points), []
    for column, t in enumerate(presence.t):
        home = dict(zip(presence.track_ids, presence.dendrite[:, column].tolist(), strict=True))
        for v in counted_changes(time_points[t]):
            z, y, x = (round(axis, 4) for axis in v.place_um)
            rows.append(
                ChangeRow(
                    t, v.track_id, v.status, v.confidence, v.reviewed, home[v.track_id], x, y, z
                )
            )
    return rows
