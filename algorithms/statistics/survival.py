"""How long spines live: the lifetime and persistence of each track."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from algorithms.model.time_point import TimePoint
from algorithms.statistics.presence import Presence, Times, known, presence_of
from algorithms.volume import Mask

PERSISTENT_LIFETIME_S = 8 * 24 * 3600.0  # Holtmaat et al. 2005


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
    persistent: bool | None  # gaps bridged; None if the series cannot tell


def persistence(presence: Presence, lifetime_s: float) -> tuple[Mask, Mask]:
    """Where a spine is known to be persistent, and where it is known not to be.

    A life runs from one absence to the next. It is persistent if its sightings span the lifetime,
    and transient if they do not although both its arrival and its loss were seen.
    """
    ends = []
    for order in (slice(None), slice(None, None, -1)):
        end, bounded = np.empty(presence.present.shape), np.empty(presence.present.shape, bool)
        time, seen_absent = np.full(len(end), np.nan), np.zeros(len(end), bool)
        alive = np.zeros(len(end), bool)
        for column in range(len(presence.t))[order]:
            present, absent = presence.present[:, column], presence.absent[:, column]
            time = np.where(present & ~alive, presence.times_s[column], time)
            alive, seen_absent = (alive | present) & ~absent, seen_absent | absent
            end[:, column], bounded[:, column] = time, seen_absent
        ends.append((end, bounded))
    (birth, born), (death, died) = ends
    life = death - birth
    return presence.present & (life >= lifetime_s), presence.present & (
        life < lifetime_s
    ) & born & died


def track_rows(
    time_points: Sequence[TimePoint],
    times_s: Times = None,
    persistent_lifetime_s: float = PERSISTENT_LIFETIME_S,
) -> list[TrackRow]:
    presence = presence_of(time_points, times_s)
    persistent, transient = (
        np.asarray(mask.any(axis=1))
        for mask in persistence(presence.bridged(), persistent_lifetime_s)
    )
    rows = []
    for row, track_id in enumerate(presence.track_ids):
        seen, absent = np.flatnonzero(presence.present[row]), presence.absent[row]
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
                lifetime_s=known(presence.times_s[last] - presence.times_s[first]),
                persistent=bool(persistent[row]) if persistent[row] or transient[row] else None,
            )
        )
    return rows
