"""What the names of one position's stacks say, together, of their order and their intervals."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from itertools import pairwise

from algorithms.model.attempts import Occasion
from streamer.acquisition.names import Name, Origin
from streamer.acquisition.time_marks import DATE_ORDERS, DAY_S, TimeMark

_EPOCH = datetime(1970, 1, 1)
_LONGEST_STUDY_S = 2 * 365 * DAY_S  # a reading of the dates that spans more yields to any other


@dataclass(frozen=True)
class NamedTimes:
    counters: list[tuple[int, ...]]  # for each name; they sort as the stacks were taken
    times_s: list[float | None]  # only their differences mean anything
    ambiguous: bool  # the dates can be read in several orders, so they give no times


def named_times(
    names: Sequence[Name], siblings: Iterable[Name] = (), date_order: str | None = None
) -> NamedTimes:
    """`siblings` are other positions' names, which may settle how dates are written."""
    # Only where other names do without it is the hyphen in `day-4` a minus.
    signed = {
        kind
        for kind in ("days", "seconds", "index")
        if (own := [m for name in names for m in name.marks if m.kind == kind and m.value >= 0])
        and not all(mark.hyphen for mark in own)
        and not any(mark.hyphen and not mark.value for mark in own)
    }
    readings = [
        [_reading(name, order, frozenset(signed)) for name in names]
        for order in _date_orders(names, siblings, date_order)
    ]
    readings.sort(key=_span_s)
    readings = [r for r in readings if r is readings[0] or _span_s(r) <= _LONGEST_STUDY_S]
    counters = [counter for counter, _ in readings[0]]
    times_s = [time_s for _, time_s in readings[0]]
    ambiguous = len({_intervals_s(reading) for reading in readings}) > 1
    if any(mark.kind == "seconds" for name in names for mark in name.marks):
        # Beside `post5min`, a plain `baseline` of the same day is not at minute 0.
        times_s = [
            None if _is_untimed_baseline(n) else t for n, t in zip(names, times_s, strict=True)
        ]
    dated = {
        any(mark.kind == "date" for mark in n.marks)
        for n, t in zip(names, times_s, strict=True)
        if t is not None
    }
    times_s = _within_runs(names, counters, times_s)
    known = [t for _, t in sorted(zip(counters, times_s, strict=True), key=_first) if t is not None]
    if ambiguous or len(dated) > 1 or known != sorted(known) or len(set(known)) == 1 < len(known):
        times_s = [None] * len(names)
    return NamedTimes(counters, times_s, ambiguous)


def occasion_of(origin: Origin, time_s: float | None, has_clock: bool) -> Occasion:
    """A clock outweighs dates, which change at midnight, and a count such as `t3`."""
    name = origin.name
    day, step = list[float](), list[object]()
    for mark in name.marks:
        if mark.kind == "date" and not (has_clock or mark.has_clock):
            day.append(mark.dates[0][1].toordinal() * DAY_S)
        elif mark.kind in ("days", "session"):
            day.append(-mark.value if mark.hyphen else mark.value)
        elif mark.kind in ("phase", "seconds") or (mark.kind == "index" and not has_clock):
            step.append((mark.kind, mark.value, mark.number, mark.hyphen))
    if origin.frame:  # of a run that was planned with several
        step.append(origin.frame)
    return Occasion(time_s, tuple(day), tuple(step), is_retake=name.attempt > 1)


_Reading = tuple[tuple[int, ...], float | None]  # of one name: its counter and its time


def _within_runs(
    names: Sequence[Name], counters: Sequence[tuple[int, ...]], starts_s: list[float | None]
) -> list[float | None]:
    """A name times the start of its run. If none does, only the first run can be timed."""
    if not any(name.elapsed_s for name in names):
        return starts_s
    if all(start_s is None for start_s in starts_s):
        first = names[counters.index(min(counters))].text
        starts_s = [0.0 if name.text == first else None for name in names]
    return [
        None if start_s is None or name.elapsed_s is None else start_s + name.elapsed_s
        for name, start_s in zip(names, starts_s, strict=True)
    ]


def _date_orders(names: Sequence[Name], siblings: Iterable[Name], wanted: str | None) -> list[str]:
    own = [mark for name in names for mark in name.marks if len(mark.dates) > 1]
    if not own:
        return [DATE_ORDERS[0]]
    forms, orders = {mark.form for mark in own}, set(DATE_ORDERS)

    def allowed(others: Iterable[Name]) -> set[str]:
        marks = (mark for name in others for mark in name.marks if mark.form in forms)
        return set(DATE_ORDERS).intersection(*({order for order, _ in m.dates} for m in marks))

    for evidence in (allowed(names), {wanted or ""}, allowed(siblings)):
        orders = orders & evidence or orders
    return [order for order in DATE_ORDERS if order in orders]


@lru_cache(maxsize=20_000)  # each new stack has all the names of its position read again
def _reading(name: Name, order: str, signed: frozenset[str]) -> _Reading:
    """The counter is the date, the days, the session, the phase, the seconds, and the rest."""

    def of_kind(*kinds: str) -> list[TimeMark]:
        return [mark for mark in name.marks if mark.kind in kinds]

    def value(mark: TimeMark) -> float:
        return -mark.value if mark.hyphen and mark.kind in signed else mark.value

    phase = next(reversed(of_kind("phase")), TimeMark("phase", 0, 0))
    durations = of_kind("days", "seconds")
    # `5min_pre` and `pre2d` count backward, and `baseline_day2` does not.
    backward = phase.value == -1 and any(
        name.text[mark.start].isdigit() and max(mark.start - phase.end, phase.start - mark.end) <= 1
        for mark in durations
    )
    counted = durations[-1] if backward else None
    total_s = sum(-abs(value(m)) if m is counted else value(m) for m in durations)
    days = int(total_s / DAY_S)
    sessions = of_kind("session") or [
        mark
        for mark in of_kind("index")
        if all(mark.start < m.start for m in of_kind("phase", "seconds"))
    ]
    # A baseline that is named first comes before every day; otherwise each day has its own.
    early = phase.value < 0 and all(phase.start < m.start for m in (*of_kind("days"), *sessions))
    dates = [dict(mark.dates).get(order, mark.dates[0][1]) for mark in of_kind("date")]
    date_s = (dates[-1] - _EPOCH).total_seconds() if dates else 0.0
    others = (value(m) for m in of_kind("session", "index") if m not in sessions[:1])
    counter = (
        date_s,
        -early,
        days,
        value(sessions[0]) if sessions else 0,
        # A time without a phase, as in `30min`, sorts among those after the treatment.
        phase.value or (2 if of_kind("seconds") and total_s > 0 else 0),
        phase.number,
        total_s - days * DAY_S,
        *others,
        *name.numbers,
    )
    time_s = total_s if durations else None
    if dates:
        by_clock = of_kind("date")[-1].has_clock or abs(total_s) >= DAY_S
        time_s = date_s + (0 if by_clock else total_s)
    return name.pattern_counter or tuple(map(round, counter)), time_s


def _is_untimed_baseline(name: Name) -> bool:
    timed = any(mark.kind == "seconds" or mark.has_clock for mark in name.marks)
    return not timed and any(mark.kind == "phase" and mark.value < 0 for mark in name.marks)


def _intervals_s(readings: Sequence[_Reading]) -> tuple[float, ...]:
    return tuple(b - a for a, b in pairwise(t for _, t in readings if t is not None))


def _span_s(readings: Sequence[_Reading]) -> float:
    times_s = [time_s for _, time_s in readings if time_s is not None]
    return max(times_s, default=0) - min(times_s, default=0)


def _first(pair: _Reading) -> tuple[int, ...]:
    return pair[0]
