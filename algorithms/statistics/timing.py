"""When each of one position's visits took place, from the clock, the names and the study table."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

import numpy as np
from scipy.optimize import linear_sum_assignment

from algorithms.model.visit import DAY_S, MINUTE_S, UNITS_S, Stimulus, time_name, unit_of

SESSION_GAP_S = 0.55 * DAY_S  # stacks that lie further apart were taken on different days
_SHARE_OF_GAP = 1 / 3  # a visit may be off by this much of the way to the next planned one
_LATENESS_S = 2 * MINUTE_S  # or, by the clock, by this much

Times = list[float | None]


@dataclass(frozen=True)
class Calendar:
    """What is known of one position's time points. None where nothing is."""

    animal: str
    flags: Sequence[str | None]
    clock_s: Sequence[float | None]  # from any origin that the animal's positions share
    named_s: Sequence[float | None]  # as in `Day4` or `post5min`
    named_baseline: Collection[int] = ()
    # The rest is from the study table.
    stated_s: Mapping[int, float] = field(default_factory=dict)  # by time point
    plan_s: Sequence[float] = ()  # the visits that it should have, of which it may have missed some
    baseline: Collection[int] = ()
    stimulus: Stimulus | None = None


class Timeline:
    """One position's visits, without the further attempts at them. Lists have one item a visit."""

    def __init__(self, calendar: Calendar) -> None:
        self.calendar, self.notes = calendar, list[str]()
        self.t, self.visit_of = _attempts(calendar)
        self.clock_s = [calendar.clock_s[t] for t in self.t]
        self.stated_s = [calendar.named_s[t] for t in self.t]
        self._in_table = {
            self.visit_of[t]: time for t, time in calendar.stated_s.items() if t in self.visit_of
        }
        for at, time in self._in_table.items():
            self.stated_s[at] = time
        if extra := sorted({*calendar.stated_s} - {*self.visit_of}):
            self.notes.append(f"The study gives a time for t={extra[0]}, which does not exist.")
        self.actual_s: Times = [None] * len(self.t)
        self.nominal_s: Times = [None] * len(self.t)  # as it would be written in a notebook
        self._plan_s: Times = list(calendar.plan_s)
        self.first_after: int | None = None  # the first visit after the stimulus

    @property
    def is_one_session(self) -> bool:
        return all(b - a < SESSION_GAP_S for a, b in pairwise(known(self.clock_s)))

    def drop_misprints(self, usual: Counter[float]) -> None:
        """Times that contradict the order of the stacks. `usual` counts the study's times."""
        kept = _in_order(self.stated_s, usual)
        for at, (old, new) in enumerate(zip(self.stated_s, kept, strict=True)):
            if old is not None and new is None:
                self._in_table.pop(at, None)
                self._misprint(old, known(self.stated_s))
        self.stated_s = kept
        plan = self.calendar.plan_s
        self._plan_s = _in_order(list(plan), usual)
        for old, new in zip(plan, self._plan_s, strict=True):
            if new is None:
                self._misprint(old, plan)

    def check_clock(self, others_show_days: bool) -> None:
        """One that shows minutes where days have passed tells when the files were converted."""
        clock_s, stated_s = _spans(self.clock_s, self.stated_s)
        if not stated_s and not others_show_days and len(known(self.clock_s)) > 1:
            clock_s = _spans(self.clock_s, self.clock_s)[0]
            stated_s = min(np.diff(sorted({*known(self._plan_s)})), default=0)
        if stated_s >= DAY_S and clock_s < stated_s / 10:
            self.clock_s = [None] * len(self.t)
            if clock_s >= MINUTE_S * (len(self.t) - 1):  # slow enough to be a microscope's
                self.notes.append(
                    "Its clock shows far less time than its names or the study, so it is not used."
                )

    def _misprint(self, time_s: float, among: Sequence[float]) -> None:
        unit = unit_of(among)
        name = time_name(time_s / UNITS_S[unit], unit).capitalize()
        self.notes.append(f"{name} is out of order, so it is not used. Correct it in the study.")

    def anchor(self) -> tuple[float, float] | None:
        """A time on the clock, and what it is called."""
        pairs = zip(self.clock_s, self.stated_s, strict=True)
        return next(((a, b) for a, b in pairs if a is not None and b is not None), None)

    def read_clock(self, origin: tuple[float, float]) -> None:
        """Each day's first stack is on a whole day, whatever its hour."""
        start_s, called_s = self.anchor() or origin
        sessions: list[list[float]] = []
        for time in sorted([start_s, *known(self.clock_s)]):
            if not sessions or time - sessions[-1][-1] >= SESSION_GAP_S:
                sessions.append([])
            sessions[-1].append(time)
        nominal: dict[float | None, float] = {}
        for session in sessions:
            first = start_s if start_s in session else session[0]
            day_s = called_s + DAY_S * round((first - start_s) / DAY_S)
            nominal |= {clock: round(day_s + (clock - first), 3) for clock in session}
        for at, (clock, stated) in enumerate(zip(self.clock_s, self.stated_s, strict=True)):
            self.actual_s[at] = stated if clock is None else called_s + (clock - start_s)
            self.nominal_s[at] = nominal.get(clock) if stated is None else stated

    def end_of_baseline(self) -> int | None:
        """The visit after the baseline, if that is of the same session: a stimulus lay between."""
        given = self.calendar.baseline or self.calendar.named_baseline
        own = [self.visit_of[t] for t in given if t in self.visit_of]
        times = self.nominal_s if known(self.nominal_s) else self._plan_s
        if own:
            after = max(own) + 1
        else:
            after = sum(time < 0 for time in known(times)) if None not in times else 0
        if not 0 < after < len(self.t):
            return None
        around = known(times[after - 1 : after + 1])
        gap_s = around[1] - around[0] if around[1:] else abs(sum(around))
        return after if gap_s < SESSION_GAP_S else None

    def follow_plan(self, inferred: int | None) -> None:
        """Give each visit its planned time. `inferred` stands in for a stimulus not given."""
        stimulus, plan = self.calendar.stimulus, self._plan_s
        self.first_after = inferred
        if stimulus and stimulus.after is not None:
            earlier = [at for t, at in self.visit_of.items() if t <= stimulus.after]
            self.first_after = max(earlier, default=-1) + 1
        if not plan or not self.t:
            return
        # A plan with negative times counts from the stimulus, however long the baseline was.
        before = sum(time < 0 for time in self.calendar.plan_s)
        skipped = 0
        if before and self.first_after is not None and len(plan) != len(self.t):
            skipped = before - self.first_after
        if len(known(self.nominal_s)) * 2 > len(self.t) and self._fit(known(plan), skipped):
            return
        if known(self.nominal_s):
            self.notes.append(
                "Its names or its clock disagree with the times in the study, which are used."
            )
        elif len(self.t) < len(plan):
            self.notes.append(
                f"It has {len(self.t)} of {len(plan)} planned visits, and nothing tells which. "
                "If it missed one, give it a row with its own times."
            )
        for at in set(range(len(self.t))) - {*self._in_table}:
            time = plan[at + skipped] if 0 <= at + skipped < len(plan) else None
            self.nominal_s[at] = self.stated_s[at] = time
        if anchor := self.anchor():
            self.read_clock(anchor)
        else:
            self.actual_s = list(self.nominal_s)

    def _fit(self, plan: list[float], skipped: int) -> bool:
        """False if the times tell less than the order of a complete series does."""
        timed = [at for at, time in enumerate(self.nominal_s) if time is not None]
        times, is_stated = known(self.nominal_s), bool(known(self.stated_s))
        offsets = [0.0 if is_stated else plan[0], *(time - times[0] for time in plan)]
        if not is_stated and plan[0] < 0 <= plan[-1] and self.first_after in timed:
            if skipped or len(plan) != len(self.t):
                zero = next(time for time in plan if time >= 0)
                offsets = [zero - times[timed.index(self.first_after)]]
        elif self._in_table:
            offsets = [0.0]
        best: tuple[float, dict[int, int]] = (offsets[0], {})
        for offset in offsets:
            pairs = paired([time + offset for time in times], plan, not is_stated)
            if len(pairs) > len(best[1]):
                best = offset, pairs
            if len(pairs) == min(len(times), len(plan)):
                break
        offset, pairs = best
        one_day = not is_stated and self.is_one_session and plan[-1] - plan[0] >= DAY_S
        if 2 * len(pairs) <= len(times) and len(self.t) == len(self._plan_s) and not one_day:
            return False
        self._shift(offset)
        for ours, planned in pairs.items():
            if timed[ours] not in self._in_table:
                self.nominal_s[timed[ours]] = self.stated_s[timed[ours]] = plan[planned]
        unit = unit_of([*plan, *known(self.nominal_s)])
        for ours in sorted({*range(len(times))} - {*pairs}):
            if timed[ours] not in self._in_table:
                name = time_name((times[ours] + offset) / UNITS_S[unit], unit)
                self.notes.append(f"Its stack of {name} is near no time planned in the study.")
        return True

    def count_from_stimulus(self) -> None:
        """Where only its place in the series is known, the first visit after it is at 0."""
        stimulus = self.calendar.stimulus
        if stimulus and stimulus.after is None:
            if stimulus.at_s is None or not known(self.nominal_s):
                self.notes.append(
                    "Its stacks have no such times. Give its stimulus as in 'after 2'."
                )
                self.first_after = None
                return
            self._shift(-stimulus.at_s)
            early = [at for at, time in enumerate(self.nominal_s) if time is not None and time < 0]
            self.first_after = max(early, default=-1) + 1
            return
        if (first := self.first_after) is None:
            return
        before, after = known(self.stated_s[:first]), known(self.stated_s[first:])
        if (
            after
            and max(before, default=0) <= 0 <= after[0]
            and (before[:1] != [0] or self.calendar.named_baseline)
        ):
            return  # a person has counted from the stimulus already
        if stimulus and stimulus.clock_s is not None and not after:
            self.stated_s = [None] * len(self.t)
            self.read_clock((stimulus.clock_s, 0))
            return
        if first < len(self.t) and (zero_s := self.nominal_s[first]) is not None:
            self._shift(-zero_s)
        elif known(self.nominal_s):
            self.first_after = None  # it is still to come, so the times do not count from it

    def _shift(self, by_s: float) -> None:
        for times in (self.actual_s, self.nominal_s, self.stated_s):
            times[:] = [None if time is None else round(time + by_s, 6) for time in times]

    def baseline(self) -> tuple[list[int], str | None]:
        """Its good time points, and what is amiss with it."""
        calendar = self.calendar
        good = [t for t in self.t if not calendar.flags[t]]
        if given := calendar.baseline or (not calendar.stimulus and calendar.named_baseline):
            wanted = {self.t[self.visit_of[t]] if t in self.visit_of else t for t in given}
        elif self.first_after is not None:
            wanted = {*self.t[: self.first_after]}
        elif good and good[0] != self.t[0]:
            return good[:1], f"Its first visit is flagged, so its baseline is t={good[0]}."
        else:
            wanted = {*self.t[:1]}
        faults = [
            f"t={t} is {flag.replace('_', ' ')}" if flag else f"t={t} does not exist"
            for t in sorted(wanted - {*good})
            for flag in [calendar.flags[t] if t < len(calendar.flags) else None]
        ]
        why = ", ".join(faults[:3]) + (" and more" if faults[3:] else "")
        if not wanted & {*good}:
            return [], f"It has no baseline: {why or 'no good stack precedes the stimulus'}."
        note = f"Its baseline is shorter than it should be: {why}." if faults else None
        return sorted(wanted & {*good}), note


def known(times: Sequence[float | None]) -> list[float]:
    return [time for time in times if time is not None]


def paired(times_s: Sequence[float], plan_s: Sequence[float], by_clock: bool) -> dict[int, int]:
    """Which planned visit each time counts as: as many as can be, each once, and the nearest."""
    if not times_s or not plan_s:
        return {}
    plan = np.asarray(plan_s)
    distinct = np.unique(plan)
    gaps = np.diff(distinct)
    reach = np.zeros(len(plan))
    if len(gaps):
        nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
        reach = _SHARE_OF_GAP * nearest[np.searchsorted(distinct, plan)]
    if by_clock:
        reach = np.maximum(reach, min(_LATENESS_S, 2 * max(gaps, default=np.inf)))
    off = np.abs(np.subtract.outer(times_s, plan)) / (reach + 0.01)
    first_wins = 1e-12 * np.add.outer(np.arange(len(times_s)), np.arange(len(plan)))
    rows, columns = linear_sum_assignment(np.where(off <= 1, off**2 + first_wins - 10, 0))
    near = off[rows, columns] <= 1
    return dict(zip(rows[near].tolist(), sorted(columns[near].tolist()), strict=True))


def _attempts(calendar: Calendar) -> tuple[list[int], dict[int, int]]:
    """The time point that stands for each visit, and the visit of every time point."""
    flags = calendar.flags
    times = max(calendar.clock_s, calendar.named_s, key=lambda own: len(known(own)))
    good = [t for t, flag in enumerate(flags) if not flag]
    usual_s = median(np.diff(known([times[t] for t in good])).tolist() or [0])

    def apart(t: int, other: int) -> float:
        ours, theirs = times[t], times[other]
        return np.inf if ours is None or theirs is None else abs(ours - theirs)

    def is_attempt(t: int) -> bool:
        """A stack that a person excluded keeps that flag beside its retake."""
        retaken = usual_s >= SESSION_GAP_S and any(apart(t, g) < DAY_S / 8 for g in good)
        return flags[t] == "superseded" or retaken

    used = [t for t, flag in enumerate(flags) if not flag or not is_attempt(t)]
    used = used or [*range(len(flags))]
    visit_of = {t: at for at, t in enumerate(used)}
    for t in sorted({*range(len(flags))} - {*used}):
        visit_of[t] = visit_of[min(used, key=lambda u: (apart(t, u), abs(u - t - 0.25)))]
    return used, visit_of


def _in_order(times: Times, usual: Counter[float]) -> Times:
    """The most of them that do not go backward. Of equally many, the more usual ones."""
    if known(times) == sorted(known(times)):
        return list(times)
    chains: list[list[tuple[int, float]]] = []

    def worth(chain: list[tuple[int, float]]) -> tuple[int, int, float]:
        return len(chain), sum(usual[time] for _, time in chain), -np.ptp([t for _, t in chain])

    for at, time in enumerate(times):
        if time is not None:
            longer = ([*chain, (at, time)] for chain in chains if chain[-1][1] <= time)
            chains.append(max(longer, key=worth, default=[(at, time)]))
    kept = dict(max(chains, key=worth))
    return [kept.get(at) for at in range(len(times))]


def _spans(first: Times, second: Times) -> tuple[float, float]:
    """Of the visits for which both are known."""
    both = [(a, b) for a, b in zip(first, second, strict=True) if a is not None and b is not None]
    ours, theirs = np.ptp(both, axis=0).tolist() if both else (0.0, 0.0)
    return ours, theirs
