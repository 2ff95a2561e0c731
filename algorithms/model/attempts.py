"""Which of a position's stacks are attempts at one visit, and which are visits of their own."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

MOST_ATTEMPTS = 4  # more stacks in one session are a time-lapse ...
_LONGEST_S = 45 * 60.0  # ... and so are stacks that span more than this
_LEAST_PLANNED = 3  # so many stacks in most sessions are no accident
_NIGHT_S = 12 * 3600.0  # a series with so long a pause is one of days


@dataclass(frozen=True)
class Occasion:
    """When a stack was taken, as far as its clock, its name and a person tell."""

    time_s: float | None = None
    day: Hashable = ()  # the date, the day or the session in its name
    step: Hashable = ()  # what sets it apart on purpose, such as `pre` or `5min`
    is_retake: bool = False  # its name says so
    is_visit: bool = False  # a person says that it is no attempt at another stack's visit


def attempts_by_visit(occasions: Sequence[Occasion]) -> list[list[int]]:
    """For each visit, the indices of its attempts. The occasions are in time order.

    A stack that is named a retake is an attempt at the visit before. In a series of days, so are
    the few stacks of one short session, unless their names make them steps of a time-lapse,
    or most sessions have the same number of three or more.
    """
    free = [i for i, each in enumerate(occasions) if not each.is_visit]
    own = [[i] for i, each in enumerate(occasions) if each.is_visit]

    takes: list[list[int]] = []  # a stack, with those that are named its retakes
    for i in free:
        if takes and _is_retake(occasions[takes[-1][-1]], occasions[i]):
            takes[-1].append(i)
        else:
            takes.append([i])
    if not any(days_of(occasions)):
        return sorted(takes + own)

    sessions: list[list[list[int]]] = []
    for take in takes:
        if sessions and _same_session(occasions[sessions[-1][-1][-1]], occasions[take[0]]):
            sessions[-1].append(take)
        else:
            sessions.append([take])
    is_planned = any(
        stacks >= _LEAST_PLANNED and times > max(1, len(sessions) / 2)
        for stacks, times in Counter(map(len, sessions)).items()
    )
    for session in sessions:
        is_lapse = is_planned or _is_time_lapse([occasions[take[0]] for take in session])
        own += session if is_lapse else [[i for take in session for i in take]]
    return sorted(own)


def days_of(occasions: Sequence[Occasion]) -> list[int]:
    """For each occasion, on which of the days of imaging it was, counted from 0."""
    nights = (
        before.day != new.day if (pause_s := _pause_s(before, new)) is None else pause_s >= _NIGHT_S
        for before, new in pairwise(occasions)
    )
    return list(accumulate(nights, initial=0))[: len(occasions)]


def _pause_s(first: Occasion, second: Occasion) -> float | None:
    return None if first.time_s is None or second.time_s is None else second.time_s - first.time_s


def _is_retake(before: Occasion, new: Occasion) -> bool:
    named_alike = (before.day, before.step) == (new.day, new.step)
    return new.is_retake and named_alike and abs(_pause_s(before, new) or 0) < _NIGHT_S


def _same_session(before: Occasion, new: Occasion) -> bool:
    if (pause_s := _pause_s(before, new)) is not None:
        return abs(pause_s) <= _LONGEST_S
    return before.day == new.day and bool(new.day or new.step)


def _is_time_lapse(session: Sequence[Occasion]) -> bool:
    return (
        len(session) > MOST_ATTEMPTS
        or len({(each.day, each.step) for each in session}) > 1
        or (_pause_s(session[0], session[-1]) or 0) > _LONGEST_S
    )
