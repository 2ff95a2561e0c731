"""Matching time points to the visits of a study, so that a missed visit shifts no other."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from statistics import median, multimode

from algorithms.model.visit import (
    DAY_S,
    MINUTE_S,
    UNITS_S,
    Schedule,
    Timing,
    Unit,
    Visit,
    time_name,
    unit_of,
)
from algorithms.statistics.timing import SESSION_GAP_S, Calendar, Timeline, known, paired

_NO_TIME = "Its time is unknown. Give it in the study."
_NO_STIMULUS = "The others count from a stimulus, and it has none yet. Give it in the study."
_REPEAT = "It is a further stack of its day, which most positions do not have."

_Member = tuple[int, int]  # a position, and one of its own visits


def match_visits(calendars: Sequence[Calendar]) -> list[Schedule]:
    """One schedule for each calendar. Visits go by number only if no stack at all has a time."""
    lines = [Timeline(calendar) for calendar in calendars]
    _time(lines)
    from_stimulus = any(line.first_after is not None for line in lines)
    left_out = {
        (position, at): _NO_STIMULUS
        for position, line in enumerate(lines)
        if from_stimulus and line.first_after is None and min(known(line.stated_s), default=0) >= 0
        for at in range(len(line.t))
    }
    aligned = {p: line for p, line in enumerate(lines) if (p, 0) not in left_out}
    occasions: Sequence[tuple[float | None, list[_Member]]]
    if any(known(line.nominal_s) for line in aligned.values()):
        _borrow_times(list(aligned.values()))
        timed = _by_time(aligned)
        repeats = _repeats(timed)
        left_out |= {member: _REPEAT for at in repeats for member in timed[at][1]}
        occasions = [each for at, each in enumerate(timed) if at not in repeats]
    else:
        occasions = _by_number(aligned)
    visits = {
        member: Visit(number, time_s)
        for number, (time_s, members) in enumerate(occasions)
        for member in members
    }
    unit = unit_of(known([time_s for time_s, _ in occasions]))
    return [
        _schedule(
            line,
            [visits.get((p, at)) or left_out.get((p, at), _NO_TIME) for at in range(len(line.t))],
            unit,
            from_stimulus,
        )
        for p, line in enumerate(lines)
    ]


def _time(lines: Sequence[Timeline]) -> None:
    usual = Counter(t for line in lines for t in (*known(line.stated_s), *line.calendar.plan_s))
    by_animal, shows_days = defaultdict(list), not all(line.is_one_session for line in lines)
    for line in lines:
        line.drop_misprints(usual)
        line.check_clock(shows_days)
        by_animal[line.calendar.animal].append(line)
    series = [line for line in lines if len(known(line.clock_s)) > 1]
    only_sessions = bool(series) and all(line.is_one_session for line in series)
    for line in lines:
        # A session is timed from its own start, and a series of days from the animal's.
        alone = only_sessions or (line.is_one_session and len(known(line.clock_s)) > 1)
        related = [line] if alone else by_animal[line.calendar.animal]
        first_s = min((time for each in related for time in known(each.clock_s)), default=0)
        line.read_clock(next(filter(None, (each.anchor() for each in related)), (first_s, 0.0)))

    # A baseline marks a stimulus only in a study in which most positions have such a one.
    ends = [line.end_of_baseline() for line in lines]
    timed = [p for p, line in enumerate(lines) if known(line.nominal_s) or line.calendar.plan_s]
    votes = [ends[p] is not None or _plans_a_stimulus(lines[p]) for p in timed or range(len(lines))]
    infers = 2 * sum(votes) >= len(votes)
    for line, end in zip(lines, ends, strict=True):
        line.follow_plan(end if infers else None)
        if infers and line.first_after is None:
            line.first_after = line.end_of_baseline()  # which its planned times may show now
        line.count_from_stimulus()


def _plans_a_stimulus(line: Timeline) -> bool:
    calendar = line.calendar
    return bool(calendar.stimulus) or any(-SESSION_GAP_S < time < 0 for time in calendar.plan_s)


def _ranks(line: Timeline) -> range:
    """Its visits' numbers, from the stimulus."""
    first = line.first_after or 0
    return range(-first, len(line.t) - first)


def _borrow_times(lines: Sequence[Timeline]) -> None:
    """A visit without a time takes that of the same visit elsewhere, if that keeps the order."""
    elsewhere = defaultdict[int, list[float]](list)
    for line in lines:
        for rank, time in zip(_ranks(line), line.nominal_s, strict=True):
            elsewhere[rank] += known([time])
    for line in lines:
        times, borrowed = line.nominal_s, []
        for at, rank in enumerate(_ranks(line)):
            if times[at] is None and elsewhere[rank]:
                time = _usual(elsewhere[rank])
                if all(t < time for t in known(times[:at])) and all(
                    time < t for t in known(times[at:])
                ):
                    times[at] = time
                    borrowed.append(f"t={line.t[at]}")
        if borrowed:
            line.notes.append(
                f"Nothing gives the time of {', '.join(borrowed)}, so that of the other positions "
                "is taken. If it missed a visit, give its times in the study."
            )


def _by_time(lines: dict[int, Timeline]) -> list[tuple[float, list[_Member]]]:
    """The fullest series is the pattern. Each other one joins its visits, or adds its own."""
    series = {p: tuple(known(line.nominal_s)) for p, line in lines.items()}
    alike = Counter(series.values())
    occasions: list[list[tuple[_Member, float]]] = []
    for p in sorted(series, key=lambda p: (-len(series[p]), -alike[series[p]], series[p])):
        line = lines[p]
        plan = [_usual([time for _, time in members]) for members in occasions]
        own = [(at, time) for at, time in enumerate(line.nominal_s) if time is not None]
        by_clock = any(line.stated_s[at] is None or time % MINUTE_S for at, time in own)
        # However close they are, a stack before the stimulus is never one after it.
        before = [] if line.first_after is None else [x for x in own if x[0] < line.first_after]
        early = [
            at
            for at, members in enumerate(occasions)
            for (other, visit), _ in members[:1]
            if visit < (lines[other].first_after or 0) and line.first_after is not None
        ]
        late = sorted({*range(len(plan))} - {*early})
        for ours, theirs in ((before, early), (own[len(before) :], late)):
            pairs = paired([time for _, time in ours], [plan[at] for at in theirs], by_clock)
            for index, (at, time) in enumerate(ours):
                if index in pairs:
                    occasions[theirs[pairs[index]]].append(((p, at), time))
                else:
                    occasions.append([((p, at), time)])
        occasions.sort(key=lambda members: _usual([time for _, time in members]))

    def planned(members: list[tuple[_Member, float]]) -> float:
        stated = [time for (p, at), time in members if lines[p].stated_s[at] is not None]
        return _usual(stated or [time for _, time in members])

    found = [(planned(members), [member for member, _ in members]) for members in occasions]
    return sorted(found, key=lambda occasion: occasion[0])


def _usual(times_s: Sequence[float]) -> float:
    """The commonest, and of those the earliest. Sessions run late more often than early."""
    commonest = multimode(times_s)
    if len(commonest) > 2:
        middle = median(commonest)
        return min(commonest, key=lambda time: (abs(time - middle), time))
    return min(commonest)


def _repeats(occasions: Sequence[tuple[float, list[_Member]]]) -> set[int]:
    gaps = [b[0] - a[0] for a, b in pairwise(occasions)]
    if max(gaps, default=0) < SESSION_GAP_S:
        return set()
    repeats, first = set(), 0
    for at, gap in enumerate(gaps, 1):
        if gap >= SESSION_GAP_S:
            first = at
        ours, theirs = ({p for p, _ in occasions[each][1]} for each in (at, first))
        if ours <= theirs and 2 * len(ours) <= len(theirs) and occasions[first][0] % DAY_S == 0:
            repeats.add(at)
    return repeats


def _by_number(lines: dict[int, Timeline]) -> list[tuple[None, list[_Member]]]:
    by_rank = defaultdict(list)
    for p, line in lines.items():
        for at, rank in enumerate(_ranks(line)):
            by_rank[rank].append((p, at))
    return [(None, by_rank[rank]) for rank in sorted(by_rank)]


def _schedule(
    line: Timeline, visits: Sequence[Visit | str], unit: Unit, from_stimulus: bool
) -> Schedule:
    """`visits` has each of its own visits in the study, or else the reason why it has none."""
    calendar, timings = line.calendar, []
    baseline, baseline_note = line.baseline()
    for t, flag in enumerate(calendar.flags):
        at = line.visit_of[t]
        visit, actual_s = visits[at], line.actual_s[at]
        ours, used = calendar.clock_s[t], line.clock_s[at]
        if actual_s is not None and ours is not None and used is not None:
            actual_s += ours - used
        why = f"The stack is flagged as {flag.replace('_', ' ')}." if flag else None
        if isinstance(visit, str):
            timings.append(Timing(None, actual_s, bool(flag), t in baseline, why or visit))
            continue
        timings.append(Timing(visit, actual_s, bool(flag), t in baseline, why))
        off_s = abs((actual_s or 0) - (visit.planned_s or 0))
        if not flag and actual_s is not None and unit == "day" and off_s > 0.75 * DAY_S:
            taken = time_name(round(actual_s / UNITS_S[unit], 1), unit)
            line.notes.append(f"Its stack of {taken} counts as {visit.name(unit)}.")
    return Schedule(tuple(timings), unit, from_stimulus, baseline_note, tuple(line.notes))
