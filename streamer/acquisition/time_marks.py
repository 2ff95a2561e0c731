"""The parts of a path that tell when a stack was taken: dates, days, sessions, pre and post."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

DAY_S = 86_400.0
DATE_ORDERS = ("ymd", "mdy", "dmy")

# `days` and `seconds` are both durations in seconds: `days` from units of a day or more.
Kind = Literal["date", "days", "seconds", "session", "index", "phase"]


@dataclass(frozen=True)
class TimeMark:
    kind: Kind
    start: int
    end: int
    value: float = 0.0  # for a phase: under 0 before the treatment, over 0 after it
    spelled: bool = True  # not a single letter, which may as well stand for a dendrite or a slice
    hyphen: bool = False  # as in `day-4`, where it is a minus or only a separator
    number: int = 0  # after a phase, as in `post2`
    dates: tuple[tuple[str, datetime], ...] = ()  # each order in which it is a date
    form: str = ""  # dates of one form are taken to be written in one order
    has_clock: bool = False


_GAP = "[ _.-]"
_WORD_START = r"(?:(?<![a-z])|(?-i:(?<=[a-z])(?=[A-Z])))"  # also inside `dendDay4`
_WORD_END = r"(?:(?![a-z])|(?-i:(?<=[a-z])(?=[A-Z])))"
_ALONE, _ENDS = r"(?<![a-z\d])", r"(?![a-z\d])"
_NUMBER = r"(?P<number>\d{1,6}(?:[.,p]\d(?![\d.]))?)(?!\d)"
_SIGN = r"(?:(?P<minus>[ _]?(?:minus|neg|m(?=\d)|\u2212)[ _]?|[ _-]-)|(?P<hyphen>-)|[ _]?\+?)"

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = (
    r"(?P<month>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_CLOCK = (
    r"(?:[ _T-](?!00\d\d(?!\d))(?P<hour>[01]\d|2[0-3])(?P<colon>[-.:h]?)(?P<minute>[0-5]\d)"
    r"(?:(?:(?P=colon)|m)(?P<second>[0-5]\d)s?)?(?!\d))?"
)
_PRAIRIE_RUN = re.compile(r"-\d{8}-\d{4}(?:-\d+)?(?:/|$)")  # always month first
_ANIMAL = re.compile(rf"(?:mouse|animal|rat|fish|subject|sub|cage|id){_GAP}?$", re.I)
_DATES = [
    re.compile(rf"(?<!\d){pattern}(?!\d){_CLOCK}", re.I)
    for pattern in (
        r"(?P<a>20\d\d)(?P<gap>[-_. /])(?P<b>\d\d?)(?P=gap)(?P<c>\d\d?)",
        r"(?<![a-z])(?P<a>\d\d?)(?P<gap>[-_. ])(?P<b>\d\d?)(?P=gap)(?P<c>20\d\d)",
        r"(?P<a>20\d\d)(?P<b>0\d|1[0-2])(?P<c>[0-3]\d)",
        r"(?P<a>\d\d)(?P<b>\d\d)(?P<c>20\d\d)",
        rf"(?P<year>20\d\d){_GAP}?{_MONTH}{_GAP}?(?P<day>\d\d?)",
        rf"{_ALONE}(?P<day>\d\d?){_GAP}?{_MONTH}{_GAP}?(?P<year>(?:20)?\d\d)",
        rf"{_WORD_START}{_MONTH}{_GAP}?(?P<day>\d\d?),?{_GAP}(?P<year>(?:20)?\d\d)",
        r"(?<![a-z])(?P<a>\d\d?)(?P<gap>[-.])(?P<b>\d\d?)(?P=gap)(?P<c>\d\d)",
        r"(?<![a-z])(?P<a>\d\d)_(?P<b>\d\d)_(?P<c>\d\d)",
        r"(?<![a-z])(?P<a>\d\d)(?P<b>\d\d)(?P<c>\d\d)",
    )
]
_SHORT_YEARS = range(10, 50)  # of this century; so a padded counter is no date

_UNITS: dict[str, tuple[Kind, float]] = {
    "months?|mos?": ("days", 30.44 * DAY_S),
    "weeks?|wks?": ("days", 7 * DAY_S),
    "days?|dp[fils]|div|pnd": ("days", DAY_S),
    "hours?|hrs?|hpf": ("seconds", 3600),
    "minutes?|mins?": ("seconds", 60),
    "seconds?|secs?": ("seconds", 1),
}
_LETTER_UNITS: dict[str, tuple[Kind, float]] = {
    "w": ("days", 7 * DAY_S),
    "d": ("days", DAY_S),
    "h": ("seconds", 3600),
}
_BEFORE_UNIT = (
    r"(?:(?<![a-z])t(?=[-+\d]))?"  # as in `t-5min`
    r"(?:(?:(?<![^ _/])|(?<=(?<![a-z])t))(?:(?P<minus>-|\u2212|minus)|\+))?"
)
_AFTER_PHASE = r"(?:(?<![a-z\d])|(?<=pre)|(?<=post)|(?<=after)|(?<=before)|(?<=(?<![a-z])t))"
# Each is a pattern, its kind, the seconds in its unit, and whether it is spelled out. In
# `day4_30min` a word takes the number that touches it, so those forms come first.
_NUMBERED: list[tuple[str, Kind, float, bool]] = [
    *(
        (rf"{_BEFORE_UNIT}{_AFTER_PHASE}{_NUMBER}(?:{unit})(?!\d){_WORD_END}", kind, size, True)
        for unit, (kind, size) in (_UNITS | {"h": _LETTER_UNITS["h"]}).items()
    ),
    *(
        (rf"{_BEFORE_UNIT}{_AFTER_PHASE}{_NUMBER}{unit}{_ENDS}", *_LETTER_UNITS[unit], False)
        for unit in "wd"
    ),
    *(
        (rf"{_WORD_START}(?:{unit}){_SIGN}{_NUMBER}", kind, size, True)
        for unit, (kind, size) in list(_UNITS.items())[:-1]
    ),
    *(
        (rf"{_BEFORE_UNIT}{_AFTER_PHASE}{_NUMBER}[ _-](?:{unit}){_ENDS}", kind, size, True)
        for unit, (kind, size) in _UNITS.items()
    ),
    (rf"{_WORD_START}(?:session|sess|ses|visit){_GAP}?(?P<number>\d+)", "session", 1, True),
    (rf"{_WORD_START}(?:time{_GAP}?point|time|tp){_SIGN}(?P<number>\d+)", "index", 1, True),
    (rf"(?<![a-z])t{_SIGN}(?P<number>\d+){_ENDS}", "index", 1, False),
    # Prairie View's cycles are times, unless they are stage positions: the images must say.
    (rf"{_ALONE}cycle(?P<number>\d{{3,5}}){_ENDS}", "index", 1, False),
    (rf"(?<![a-z])d{_SIGN}{_NUMBER}{_ENDS}", "days", DAY_S, False),
    (rf"{_ALONE}w(?P<number>\d\d?){_ENDS}", "days", 7 * DAY_S, False),
    (rf"{_ALONE}p(?P<number>[7-9]|[1-9]\d\d?){_ENDS}", "days", DAY_S, False),  # an age
    (rf"{_ALONE}s(?P<number>\d{{1,3}}){_ENDS}", "session", 1, False),
]
_NUMBERED_PATTERNS = [
    (re.compile(pattern, re.I), kind, size, spelled) for pattern, kind, size, spelled in _NUMBERED
]
_PHASES = {
    "baseline|base|bsl|bl": -2,
    "pre|before": -1,
    "during": 1,
    "post|after": 2,
    "washout|wash|recovery": 3,
}
_TREATMENT = r"(?:-?(?:stim(?:ulation)?|ltp|ltd|uncaging|induction|drug|treatment|training|op))?"
_PHASE_PATTERNS = [
    (
        re.compile(
            rf"{_WORD_START}(?:{words}){_TREATMENT}{_WORD_END}(?P<number>\d{{1,3}}(?!\d))?", re.I
        ),
        rank,
    )
    for words, rank in _PHASES.items()
]


def time_marks(path: str) -> tuple[TimeMark, ...]:
    """In the order in which they stand. Each letter and digit belongs to at most one."""
    marks: list[TimeMark] = []

    def take(mark: TimeMark) -> None:
        if all(mark.end <= other.start or other.end <= mark.start for other in marks):
            marks.append(mark)

    for mark in _dates(path):
        take(mark)
    for pattern, kind, size, spelled in _NUMBERED_PATTERNS:
        # Beside `day4`, `d2` is the dendrite.
        if spelled or not any(mark.kind == kind != "index" for mark in marks):
            for match in pattern.finditer(path):
                groups = match.groupdict()
                value = size * float(re.sub("[,pP]", ".", groups["number"]))
                value = -value if groups.get("minus") else value
                take(TimeMark(kind, *match.span(), value, spelled, bool(groups.get("hyphen"))))
    for pattern, rank in _PHASE_PATTERNS:
        for match in pattern.finditer(path):
            if match["number"]:
                take(TimeMark("phase", *match.span(), rank, number=int(match["number"])))
            take(TimeMark("phase", match.start(), match.end() - len(match["number"] or ""), rank))
    return tuple(sorted(marks, key=lambda mark: mark.start))


def _dates(path: str) -> Iterator[TimeMark]:
    for pattern in _DATES:
        for match in pattern.finditer(path):
            parts = match.groupdict()
            orders: tuple[str, ...]
            if parts.get("month"):
                month = str(_MONTHS.index(parts["month"][:3].lower()) + 1)
                fields, orders = (parts["year"], month, parts["day"]), DATE_ORDERS[:1]
            else:
                fields, orders = (parts["a"], parts["b"], parts["c"]), DATE_ORDERS
            if _PRAIRIE_RUN.match(path, max(match.start() - 1, 0)) and len(fields[2]) == 4:
                orders = ("mdy",)
            hour, minute, second = (int(parts[n] or 0) for n in ("hour", "minute", "second"))
            clock = timedelta(hours=hour, minutes=minute, seconds=second)
            dates = tuple((order, day + clock) for order in orders if (day := _day(fields, order)))
            form = "".join("y" if len(field) == 4 else "n" for field in fields)
            is_animal = form == "nnn" and _ANIMAL.search(path, 0, match.start())
            if dates and not is_animal:
                form = form if len(orders) > 1 else "settled"
                yield TimeMark(
                    "date", *match.span(), dates=dates, form=form, has_clock=bool(parts["hour"])
                )


def _day(fields: tuple[str, str, str], order: str) -> datetime | None:
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    if len(year) == 4 or (len(year) == 2 and int(year) in _SHORT_YEARS):
        with suppress(ValueError):
            return datetime(2000 + int(year) % 100, int(month), int(day))
    return None
