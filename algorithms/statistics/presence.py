"""Which tracks were present, and whose places were in view, at each good time point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from algorithms.model.time_point import (
    TimePoint,
    counted_places,
    places_out_of_view,
    tells_changes,
    tracks_found,
)
from algorithms.volume import Floats, Integers, Mask

Times = Sequence[float | None] | None


@dataclass(frozen=True, eq=False)
class Presence:
    """A row for each track and a column for each good time point."""

    track_ids: list[int]
    t: list[int]
    times_s: Floats  # NaN where unknown
    present: Mask
    in_view: Mask  # an absence would have been noticed; a spine can be present where it would not
    fresh_start: Mask  # for each column: it is not compared with the one before
    dendrite: Integers  # the id of the dendrite on which it was last seen
    lengths_um: list[dict[int, float]]  # of each dendrite id

    @property
    def absent(self) -> Mask:
        return self.in_view & ~self.present

    @cached_property
    def _not_lost(self) -> Mask:
        """Present, or out of view since it was."""
        seen = np.where(self.present | self.in_view, np.arange(self.present.shape[1]), 0)
        return np.take_along_axis(self.present, np.maximum.accumulate(seen, axis=1), axis=1)

    def bridged(self, longest: int | None = None) -> "Presence":
        """A spine that came back counts as present in its gap, if that has `longest` absences."""
        absences = np.cumsum(self.absent, axis=1)
        since = np.maximum.accumulate(np.where(self.present, absences, -1), axis=1)
        never = len(self.t) + 1
        until = np.minimum.accumulate(np.where(self.present, absences, never)[:, ::-1], axis=1)
        until = until[:, ::-1]
        gap = self.absent & (since >= 0) & (until < never) & (until - since <= (longest or never))
        return replace(self, present=self.present | gap)

    def until_fresh_start(self, first: int = 0) -> "Presence":
        """For following the spines of column `first`: nothing is in view from the next fresh start.

        After one, the survivors are seen again but no loss is, so going on would count only them.
        """
        ended = np.logical_or.accumulate(self.fresh_start & (np.arange(len(self.t)) > first))
        return replace(self, in_view=self.in_view & ~ended)

    def changes(self, column: int) -> tuple[Mask, Mask, Mask]:
        """The tracks kept, gained and lost since the column before, at the counted places."""
        was_in_view = self.in_view[:, column - 1] & (column > 0)
        counted = counted_places(was_in_view, self.in_view[:, column], self.fresh_start[column])
        before, now = self.present[:, column - 1], self.present[:, column]
        return counted & before & now, counted & ~before & now, counted & before & ~now

    def counts(self, column: int, among: Mask | bool = True) -> tuple[int, int, int] | None:
        """How many of `among` were kept, gained and lost; None if the interval cannot tell.

        That is so at the first column, at a fresh start, and where all their places are uncounted.
        """
        kept, gained, lost = (among & mask for mask in self.changes(column))
        to_judge = (
            self._not_lost[:, column - 1] | self.present[:, column] | ~self.in_view[:, column]
        )
        counted = (kept | gained | lost)[among & to_judge]
        if not (column and tells_changes(counted, self.fresh_start[column])):
            return None
        return int(kept.sum()), int(gained.sum()), int(lost.sum())


def presence_of(time_points: Sequence[TimePoint], times_s: Times = None) -> Presence:
    if times_s is not None and len(times_s) != len(time_points):
        raise ValueError(
            f"{len(times_s)} acquisition times were given for {len(time_points)} time points"
        )
    good = {t: each for t, each in enumerate(time_points) if not each.flag}
    track_ids = sorted({verdict.track_id for each in good.values() for verdict in each.verdicts})
    row_of = {track_id: row for row, track_id in enumerate(track_ids)}
    present = np.zeros((len(track_ids), len(good)), bool)
    in_view, home, lengths = ~present, np.zeros(present.shape, np.int32), []
    for column, time_point in enumerate(good.values()):
        spines, ids = time_point.observation.spines, time_point.dendrite_ids
        home[:, column] = home[:, column - 1]
        for verdict in time_point.verdicts:
            row = row_of[verdict.track_id]
            if verdict.spine is not None:
                present[row, column], home[row, column] = True, ids[spines[verdict.spine].dendrite]
        in_view[[row_of[track_id] for track_id in tracks_found(time_point)], :column] = False
        in_view[[row_of[track_id] for track_id in places_out_of_view(time_point)], column] = False
        lengths.append(dict.fromkeys(sorted(ids), 0.0))
        for number, dendrite in zip(ids, time_point.observation.dendrites, strict=True):
            lengths[-1][number] += dendrite.length_um
    times = np.array([times_s[t] if times_s else None for t in good], float)
    fresh_start = np.array([each.fresh_start for each in good.values()], bool)
    return Presence(track_ids, list(good), times, present, in_view, fresh_start, home, lengths)


def share(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def duration_s(first_s: float, last_s: float) -> float | None:
    """None if a time is unknown, or if the clock contradicts the order of the stacks."""
    return float(last_s - first_s) if last_s >= first_s else None
