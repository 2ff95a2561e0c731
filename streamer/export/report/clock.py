"""A position's time axis. In a study it is that of the groups."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

from algorithms.model.visit import UNITS_S, Schedule, Unit, axis_title, time_name


@dataclass(frozen=True)
class Clock:
    unit: Unit
    from_stimulus: bool
    values: list[float]  # one for each time point

    @classmethod
    def of(cls, schedule: Schedule) -> Self:
        """It counts the time points, unless each good one has a time of its own."""
        unit, timings = schedule.unit, schedule.timings
        times_s = [each.visit.planned_s if each.visit else each.actual_s for each in timings]
        used = [time for time, each in zip(times_s, timings, strict=True) if not each.flagged]
        known = [time for time in used if time is not None]
        if unit == "visit" or known != used or any(b <= a for a, b in pairwise(known)):
            return cls("visit", False, list(range(len(timings))))
        return cls(unit, schedule.from_stimulus, [(time or 0) / UNITS_S[unit] for time in times_s])

    @property
    def axis_label(self) -> str:
        return "Time point" if self.unit == "visit" else axis_title(self.unit, self.from_stimulus)

    def label(self, t: int) -> str:
        return f"t = {t}" if self.unit == "visit" else time_name(self.values[t], self.unit)
