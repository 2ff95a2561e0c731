"""Which tracks were present, absent or out of view at each good time point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from algorithms.model.time_point import TimePoint
from algorithms.volume import Floats, Integers, Mask

Times = Sequence[float | None] | None


@dataclass(frozen=True, eq=False)
class Presence:
    """A row for each track and a column for each good time point."""

    track_ids: list[int]
    t: list[int]
    times_s: Floats  # NaN where unknown
    present: Mask
    absent: Mask  # in view, and not there
    dendrite: Integers  # the id of the dendrite on which it was last seen, or first if not yet
    lengths_um: list[dict[int, float]]  # of each dendrite id

    def bridged(self) -> "Presence":
        """A spine that came back counts as present throughout its gap."""
        since = np.logical_or.accumulate(self.present, axis=1)
        until = np.logical_or.accumulate(self.present[:, ::-1], axis=1)[:, ::-1]
        gap = self.absent & since & until
        return replace(self, present=self.present | gap, absent=self.absent & ~gap)

    def changes(self, column: int) -> tuple[Mask, Mask, Mask]:
        """The tracks kept, gained and lost since the column before."""
        before, now = self.present[:, column - 1], self.present[:, column]
        return before & now, self.absent[:, column - 1] & now, before & self.absent[:, column]


def presence_of(time_points: Sequence[TimePoint], times_s: Times = None) -> Presence:
    if times_s is not None and len(times_s) != len(time_points):
        raise ValueError(
            f"{len(times_s)} acquisition times were given for {len(time_points)} time points"
        )
    good, entries, hidden, lengths = [], [], [], []
    for t, time_point in enumerate(time_points):  # once, since time points may load lazily
        if time_point.flag:
            continue
        good.append(t)
        spines, ids = time_point.observation.spines, time_point.dendrite_ids
        entries.append(
            [
                (v.track_id, v.status, 0 if v.spine is None else ids[spines[v.spine].dendrite])
                for v in time_point.verdicts
            ]
        )
        hidden.append(time_point.hidden_lost_tracks)
        lengths.append(dict.fromkeys(sorted(ids), 0.0))
        for number, dendrite in zip(ids, time_point.observation.dendrites, strict=True):
            lengths[-1][number] += dendrite.length_um

    track_ids = sorted({entry[0] for column in entries for entry in column})
    row_of = {track_id: row for row, track_id in enumerate(track_ids)}
    present, absent = np.zeros((2, len(track_ids), len(good)), bool)
    home = np.zeros(present.shape, np.int32)
    gone = np.zeros(len(track_ids), bool)
    for column, verdicts in enumerate(entries):
        home[:, column] = home[:, column - 1]
        for track_id, status, dendrite_id in verdicts:
            row = row_of[track_id]
            gone[row] = status == "lost"
            if status not in ("lost", "out_of_view"):
                present[row, column], home[row, column] = True, dendrite_id
            if status == "formed" and column:
                absent[row, column - 1], home[row, column - 1] = True, dendrite_id
        absent[:, column] = gone
        absent[[row_of[track_id] for track_id in hidden[column]], column] = False
    times = np.array([times_s[t] if times_s else None for t in good], float)
    return Presence(track_ids, good, times, present, absent, home, lengths)


def share(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
