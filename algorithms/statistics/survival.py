"""How long spines live: the survival curve, persistence, and the lifetime of each track."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from algorithms.model.time_point import TimePoint
from algorithms.statistics.presence import Presence, Times, duration_s, presence_of
from algorithms.volume import Floats, Mask

PERSISTENT_LIFETIME_S = 8 * 24 * 3600.0  # Holtmaat et al. 2005
_HOUR_OF_VISIT_S = 12 * 3600.0  # day 0's visit may be in the evening, and day 8's in the morning
_LONGEST_UNSEEN = 1  # visits in a row; after more, a spine at that place may be another
_SURVIVAL_STEPS, _SURVIVAL_TOLERANCE = 5000, 1e-9


@dataclass(frozen=True)
class TrackRow:
    track_id: int
    dendrite_id: int  # on which it was seen most often
    first_t: int
    last_t: int
    sightings: int
    gaps: int  # times that it was lost and came back
    formed: bool  # its arrival was seen; otherwise it may be older
    lost: bool  # its final loss was seen; otherwise it may have lived on
    lifetime_s: float | None  # from the first sighting to the last
    persistent: bool | None  # single absences bridged; None if the series cannot tell


def survival(presence: Presence) -> list[float | None]:
    """At each column, the share of the first time point's spines never lost so far.

    This is the estimate of Turnbull 1976. A spine that leaves the view for good is censored, as by
    Kaplan and Meier. One that is gone when its place is next in view is lost once, and that loss is
    shared among the intervals between, in proportion to the losses that were seen in them.
    """
    count = len(presence.t)
    if not count:
        return []
    cohort = presence.present[:, 0] & presence.in_view[:, 0]
    in_view, absent = presence.in_view[cohort], presence.absent[cohort]
    lost, columns = absent.any(axis=1), np.arange(count)
    gone = np.where(lost, absent.argmax(axis=1), count)
    last_alive = (columns * (in_view & (columns < gone[:, None]))).max(axis=1, initial=0)
    censored = np.bincount(last_alive[~lost], minlength=count)
    first, last = last_alive[lost], gone[lost]

    losses = np.ones(count)
    for _ in range(_SURVIVAL_STEPS):
        at_risk = np.cumsum((losses + censored)[::-1])[::-1]
        curve = np.cumprod(1 - (columns > 0) * losses / np.maximum(at_risk, 1e-300))
        density = 1 / np.maximum(curve[first] - curve[last], 1e-300)
        steps = np.bincount(first + 1, density, count + 1) - np.bincount(
            last + 1, density, count + 1
        )
        previous, losses = losses, -np.diff(curve, prepend=1) * np.cumsum(steps)[:-1]
        if np.abs(losses - previous).max() < _SURVIVAL_TOLERANCE:
            break
    followed = in_view.any(axis=0) | (curve == 0)
    return [round(float(s), 6) if known else None for s, known in zip(curve, followed, strict=True)]


@dataclass(frozen=True, eq=False)
class Persistence:
    """For each spine that is present, by track and column. Where neither holds, nothing tells."""

    persistent: Mask  # seen, without a loss, over the whole lifetime
    transient: Mask  # seen to come and to go within it
    # Its place was in view at every visit that bears on the question, and they span the lifetime.
    # So the share of persistent spines among these does not depend on who could be seen.
    followed: Mask


def persistence(presence: Presence, lifetime_s: float) -> Persistence:
    """A life runs from one absence to the next. It is persistent if it spans the lifetime."""
    times_s = presence.times_s
    # Visits are planned by the day, so the hour must not decide; with close visits it may.
    longest_s = np.nan_to_num(np.diff(times_s)).max(initial=0)
    needed_s = lifetime_s - min(_HOUR_OF_VISIT_S, lifetime_s / 4, longest_s / 2)
    (birth, born), (death, died) = (_ends(presence, slice(None, None, step)) for step in (1, -1))
    life_s, present = death - birth, presence.present

    followed = np.zeros_like(present)
    for column, time_s in enumerate(times_s):
        in_view = presence.in_view[present[:, column]]
        visits = np.flatnonzero(in_view.any(axis=0) & ~np.isnan(times_s))
        first = visits[times_s[visits] <= time_s - needed_s].max(initial=0)
        last = visits[times_s[visits] >= time_s + needed_s].min(initial=len(times_s))
        visits = visits[(visits >= first) & (visits <= last)]
        if column in visits and np.ptp(times_s[visits]) >= needed_s:
            followed[present[:, column], column] = in_view[:, visits].all(axis=1)
    return Persistence(
        present & (life_s >= needed_s), present & (life_s < needed_s) & born & died, followed
    )


def _ends(presence: Presence, order: slice) -> tuple[Floats, Mask]:
    """Going one way through time: when each life began, and whether that beginning was seen."""
    end, seen = np.empty(presence.present.shape), np.empty(presence.present.shape, bool)
    time, bounded = np.full(len(end), np.nan), np.zeros(len(end), bool)
    alive, unseen, absent = np.zeros(len(end), bool), np.zeros(len(end), int), presence.absent
    for column in range(len(presence.t))[order]:
        present = presence.present[:, column]
        time = np.where(present & ~alive, presence.times_s[column], time)
        unseen = np.where(present | absent[:, column], 0, unseen + 1)
        out_of_sight = unseen > _LONGEST_UNSEEN
        alive = (alive | present) & ~absent[:, column] & ~out_of_sight
        bounded = (bounded | absent[:, column]) & ~out_of_sight
        end[:, column], seen[:, column] = time, bounded
    return end, seen


def track_rows(
    time_points: Sequence[TimePoint],
    times_s: Times = None,
    persistent_lifetime_s: float = PERSISTENT_LIFETIME_S,
) -> list[TrackRow]:
    presence = presence_of(time_points, times_s)
    lives = persistence(presence.bridged(longest=1), persistent_lifetime_s)
    persistent = np.asarray(lives.persistent.any(axis=1))
    transient = np.asarray((lives.transient | ~presence.present).all(axis=1))
    rows, absences = [], presence.absent
    for row, track_id in enumerate(presence.track_ids):
        seen, absent = np.flatnonzero(presence.present[row]), absences[row]
        if not len(seen):
            continue
        first, last = seen[0], seen[-1]
        rows.append(
            TrackRow(
                track_id=track_id,
                dendrite_id=int(np.bincount(presence.dendrite[row, seen]).argmax()),
                first_t=presence.t[first],
                last_t=presence.t[last],
                sightings=len(seen),
                gaps=int(np.count_nonzero(np.diff(np.cumsum(absent)[seen]))),
                formed=bool(absent[:first].any()),
                lost=bool(absent[last:].any()),
                lifetime_s=duration_s(presence.times_s[first], presence.times_s[last]),
                persistent=bool(persistent[row]) if persistent[row] or transient[row] else None,
            )
        )
    return rows
