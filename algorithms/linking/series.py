"""A position's time points so far, as a linker reads and extends them."""

from collections.abc import Callable, Sequence
from typing import overload

from algorithms.model.observation import Observation
from algorithms.model.time_point import Flag, TimePoint


def next_ids(history: Sequence[TimePoint]) -> tuple[int, int]:
    return (history[-1].next_track_id, history[-1].next_dendrite_id) if len(history) else (1, 1)


def flagged_time_point(
    history: Sequence[TimePoint], observation: Observation, flag: Flag
) -> TimePoint:
    detected, edits = observation.detected or observation, observation.guidance.edits
    return TimePoint(detected, flag, None, None, (), (), *next_ids(history), guided_by=edits)


def last_good(history: Sequence[TimePoint], before: int | None = None) -> TimePoint | None:
    earlier = (history[t] for t in reversed(range(len(history))[:before]))
    return next((time_point for time_point in earlier if not time_point.flag), None)


class LazySeries(Sequence[TimePoint]):
    """The first `length` time points of a history, loaded when read, and those put over them."""

    def __init__(
        self,
        load: Callable[[int], TimePoint],
        length: int,
        loaded: dict[int, TimePoint] | None = None,
    ) -> None:
        self._load, self._length, self._loaded = load, length, dict(loaded or {})
        self.first_change = length

    def __len__(self) -> int:
        return self._length

    @overload
    def __getitem__(self, index: int) -> TimePoint: ...
    @overload
    def __getitem__(self, index: slice) -> list[TimePoint]: ...
    def __getitem__(self, index: int | slice) -> TimePoint | list[TimePoint]:
        if isinstance(index, slice):
            return [self[t] for t in range(self._length)[index]]
        t = range(self._length)[index]
        if t not in self._loaded:
            self._loaded[t] = self._load(t)
        return self._loaded[t]

    def put(self, time_points: dict[int, TimePoint]) -> None:
        self._loaded |= time_points
        self._length = max(self._length, max(time_points) + 1)
        self.first_change = min(self.first_change, *time_points)

    def advance(self, time_points: Sequence[TimePoint]) -> None:
        """Take a linker's answer: replacements for the final time points, then the new one."""
        self.put(dict(enumerate(time_points, self._length + 1 - len(time_points))))

    def changes(self) -> list[TimePoint]:
        """From the earliest time point that was put, to the end."""
        return self[self.first_change :]
