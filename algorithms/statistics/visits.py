"""Matching many positions' stacks to the visits of a study, so that a missed one shifts none."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

_WITHIN_A_DAY = 0.75  # a series this short is one session, and is timed from its own start

Visit = tuple[float, int]  # its day, and how many visits of that day came before


@dataclass(frozen=True)
class Calendar:
    """What is known of when one position's stacks were taken, in days. None where nothing is."""

    animal: str
    stated: Sequence[float | None]  # by a person, in a table or in a name: taken as they are
    clock: Sequence[float | None]  # from any origin that the animal's positions share


@dataclass(frozen=True)
class Visits:
    days: list[float | None]  # of each visit of the study; None if they go by their number
    of_stacks: list[list[int]]  # for each position, the visit of each of its stacks


def match_visits(calendars: Sequence[Calendar]) -> Visits:
    """By day, if every stack has one or can take that of the same time point elsewhere."""
    days = _in_step([_days(own, calendars) for own in calendars], calendars)
    for own in days:
        for t in (t for t, day in enumerate(own) if day is None):
            others = [day for other in days if t < len(other) and (day := other[t]) is not None]
            own[t] = Counter(others).most_common(1)[0][0] if others else None
    known = [[day for day in own if day is not None] for own in days]
    if any(
        len(own) < len(every) or own != sorted(own) for own, every in zip(known, days, strict=True)
    ):
        numbers = [list(range(len(own))) for own in days]
        return Visits([None] * max(map(len, days), default=0), numbers)
    keys: list[list[Visit]] = [
        [(day, own[:t].count(day)) for t, day in enumerate(own)] for own in known
    ]
    visits = sorted({key for own in keys for key in own})
    number = {key: at for at, key in enumerate(visits)}
    return Visits([day for day, _ in visits], [[number[key] for key in own] for own in keys])


def _is_one_session(calendar: Calendar) -> bool:
    times = [time for time in calendar.clock if time is not None]
    return len(times) > 1 and max(times) - min(times) < _WITHIN_A_DAY


def _days(own: Calendar, calendars: Sequence[Calendar]) -> list[float | None]:
    """The clock counts from a stack whose day is stated, or else from the animal's first."""
    short = _is_one_session(own)
    related = [own] if short else [own, *(each for each in calendars if each.animal == own.animal)]
    pairs = [
        (time, day)
        for each in related
        for time, day in zip(each.clock, each.stated, strict=True)
        if time is not None
    ]
    stated = [(time, day) for time, day in pairs if day is not None]
    start, first_day = stated[0] if stated else (min((time for time, _ in pairs), default=0), 0.0)

    def by_clock(time: float | None) -> float | None:
        return (
            None if time is None else first_day + (time - start if short else round(time - start))
        )

    return [
        by_clock(time) if day is None else day
        for time, day in zip(own.clock, own.stated, strict=True)
    ]


def _in_step(
    days: list[list[float | None]], calendars: Sequence[Calendar]
) -> list[list[float | None]]:
    """No two sessions keep the same minutes, so times that lie close together are one visit."""
    timed = [
        own
        for own, calendar in zip(days, calendars, strict=True)
        if _is_one_session(calendar) and None in calendar.stated
    ]
    series = [[day for day in own if day is not None] for own in timed]
    reach = min((b - a for own in series for a, b in pairwise(own) if b > a), default=0) / 2
    clusters: list[list[float]] = []
    for day in sorted(day for own in series for day in own):
        if not clusters or day - clusters[-1][0] > reach:
            clusters.append([])
        clusters[-1].append(day)
    usual = {day: round(median(cluster), 6) for cluster in clusters for day in cluster}
    for own in timed:
        own[:] = [None if day is None else usual[day] for day in own]
    return days
