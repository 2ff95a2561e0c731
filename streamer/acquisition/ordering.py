"""The order of a position's time points, and the one clock that their times are read on."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from typing import Protocol, TypeVar


class Timed(Protocol):
    @property
    def acquired(self) -> datetime | None: ...
    @property
    def counter(self) -> tuple[int, ...]: ...
    @property
    def key(self) -> str: ...


Item = TypeVar("Item", bound=Timed)


def in_time_order(items: Iterable[Item]) -> list[Item]:
    """By acquisition time if every item has one, and otherwise by the counter as a number."""
    counted = sorted(items, key=lambda item: (tuple(item.counter), _natural(item.key)))
    times_s = [time for time in on_one_clock([i.acquired for i in counted]) if time is not None]
    if len(times_s) < len(counted):
        return counted
    return [counted[at] for at in sorted(range(len(times_s)), key=times_s.__getitem__)]


@lru_cache(maxsize=20_000)
def _natural(key: str) -> tuple[str, str]:
    """So that `dend2` comes before `dend10`."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), key), key


def visit_times_s(
    acquired: Sequence[datetime | None], named_s: Sequence[float | None]
) -> list[float | None]:
    """A position's times: from its files, or from its names where those tell of more stacks."""
    from_files = on_one_clock(acquired)
    return list(named_s) if named_s.count(None) < from_files.count(None) else from_files


def on_one_clock(times: Sequence[datetime | None]) -> list[float | None]:
    """A position's times in seconds, so that their differences are the intervals.

    A time without a zone is the microscope's wall clock. If no time has a zone, they are compared
    as they stand, alike on every computer. Otherwise it takes the zone of the nearest time that
    states a local one; UTC tells nothing of the wall clock, and then this computer's zone is taken.
    """
    zoned = [time for time in times if time and time.tzinfo]
    local = [time for time in zoned if time.utcoffset()]

    def seconds(time: datetime) -> float:
        if time.tzinfo is None and local:
            nearest = min(local, key=lambda other: abs(other.replace(tzinfo=None) - time))
            return time.replace(tzinfo=nearest.tzinfo).timestamp()
        if zoned:
            with suppress(OSError, OverflowError, ValueError):  # Windows, before 1970
                return time.timestamp()
        return time.replace(tzinfo=time.tzinfo or UTC).timestamp()

    return [seconds(time) if time else None for time in times]
