"""When a time point was taken, in the terms of its study.

Times are seconds from the stimulus, or from day 0 where there is none. The tables, the page and the
report all take them from here.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

MINUTE_S, DAY_S = 60.0, 86_400.0

Unit = Literal["day", "minute", "second", "visit"]  # the last where visits can only be counted
UNITS_S: dict[Unit, float] = {"day": DAY_S, "minute": MINUTE_S, "second": 1.0}


@dataclass(frozen=True)
class Visit:
    """One occasion of a study, on which all its positions are compared."""

    number: int  # from 0, in time order
    planned_s: float | None  # None where visits can only be counted

    def place(self, unit: Unit) -> float:
        """Where it stands on a time axis."""
        return self.number if self.planned_s is None else self.planned_s / UNITS_S[unit]

    def name(self, unit: Unit) -> str:
        return time_name(self.place(unit), unit)


@dataclass(frozen=True)
class Interval:
    start: Visit
    end: Visit

    def name(self, unit: Unit) -> str:
        return f"{self.start.name(unit)} to {self.end.name(unit)}"


@dataclass(frozen=True)
class Stimulus:
    """It came after the time point `after`, or at `at_s` among the position's times.

    With neither, it was given as a time of day, and the stacks have none.
    """

    after: int | None = None
    at_s: float | None = None
    clock_s: float | None = None  # with `after`: its time on the microscope's clock


@dataclass(frozen=True)
class Timing:
    """Of one time point. Every attempt at a visit has that visit."""

    visit: Visit | None
    actual_s: float | None  # by the microscope's clock, or else as a name or the table has it
    flagged: bool = False
    baseline: bool = False  # sizes are given over their mean at these time points
    left_out: str | None = None  # why it enters no mean of the study


@dataclass(frozen=True)
class Schedule:
    """All of one position's time points."""

    timings: tuple[Timing, ...]
    unit: Unit  # the same throughout a study
    from_stimulus: bool
    baseline_note: str | None = None  # why its baseline is not as it should be, or is missing
    notes: tuple[str, ...] = ()  # what was assumed or passed over, which a person should check

    @property
    def baseline(self) -> list[int]:
        return [t for t, timing in enumerate(self.timings) if timing.baseline]

    @property
    def times_s(self) -> list[float | None]:
        return [timing.actual_s for timing in self.timings]


def unit_of(times_s: Iterable[float]) -> Unit:
    """The one that suits the span of these times."""
    ordered = sorted(times_s)
    if not ordered:
        return "visit"
    span_s = ordered[-1] - ordered[0]
    if span_s >= DAY_S or (not span_s and ordered[0] % DAY_S == 0):
        return "day"
    return "second" if 0 < span_s < 2 * MINUTE_S else "minute"


def time_name(place: float, unit: Unit) -> str:
    return f"{unit} {round(place, 2) + 0.0:g}"


def axis_title(unit: Unit, from_stimulus: bool) -> str:
    if from_stimulus and unit != "visit":
        return f"{unit.capitalize()}s from the stimulus"
    return unit.capitalize()
