"""Each position's visits, from what is stored of its stacks and what the study says of it."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, time

from algorithms.model.visit import DAY_S, Schedule, Stimulus
from algorithms.statistics.timing import Calendar
from algorithms.statistics.visits import match_visits
from streamer.acquisition.names import Origin
from streamer.acquisition.ordering import on_one_clock
from streamer.acquisition.source import run_of
from streamer.errors import SpinestreamError
from streamer.store.catalogue import Catalogue
from streamer.store.records import StoredStack
from streamer.study import Membership, Study

_LONGEST_DURATION_S = 1e8  # a time in a name that is larger is a date
_MOST_NAMED = 6


def schedules_of(
    catalogue: Catalogue, memberships: Mapping[str, Membership]
) -> dict[str, Schedule]:
    """Positions with an animal are matched with each other. Any other one stands alone."""
    calendars = {}
    for name, membership in memberships.items():
        version = catalogue.tracks.current(name)
        stacks, flags = catalogue.tracks.stacks(version), catalogue.tracks.flags(version)
        calendars[name] = _calendar(stacks, flags, membership)
    members = [name for name, each in memberships.items() if each.animal]
    matched = dict(zip(members, match_visits([calendars[n] for n in members]), strict=True))
    return {name: matched.get(name) or match_visits([own])[0] for name, own in calendars.items()}


def place_in_study(
    catalogue: Catalogue, study: Study, position: str
) -> tuple[Membership, Schedule]:
    """Of one position, whatever rows of the table disagree about another."""
    related = {position: study.membership(position)}
    for name in catalogue.stacks.positions() if related[position].animal else ():
        with suppress(SpinestreamError):
            related[name] = study.membership(name)
    with suppress(SpinestreamError):
        related = study.memberships(related)
    return related[position], schedules_of(catalogue, dict(sorted(related.items())))[position]


def schedule_notices(schedules: Mapping[str, Schedule], with_sizes: Collection[str]) -> list[str]:
    """Each note once, with its positions. A baseline matters only to those `with_sizes`."""
    positions = defaultdict(list)
    for name, schedule in schedules.items():
        for note in filter(None, (*schedule.notes, name in with_sizes and schedule.baseline_note)):
            positions[note].append(name)
    return [f"{some_of(names)}: {note}" for note, names in positions.items()]


def some_of(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _calendar(
    stacks: Sequence[StoredStack], flags: Sequence[str | None], membership: Membership
) -> Calendar:
    clock_s, named_s = on_one_clock([stack.acquired for stack in stacks]), []
    for t, stack in enumerate(stacks):
        is_date = abs(stack.named_s or 0) > _LONGEST_DURATION_S
        named_s.append(None if is_date else stack.named_s)
        if is_date and clock_s[t] is None:
            clock_s[t] = stack.named_s
    marks = (Origin(run_of(stack.key)).name.marks for stack in stacks)
    early = [
        t for t, own in enumerate(marks) if any(m.kind == "phase" and m.value < 0 for m in own)
    ]
    stimulus = membership.stimulus
    return Calendar(
        membership.animal or "",
        flags,
        clock_s,
        named_s,
        early if len(early) < len(stacks) else (),
        membership.stated_s,
        membership.plan_s,
        membership.baseline,
        _by_the_clock(stimulus, stacks, clock_s) if isinstance(stimulus, time) else stimulus,
    )


def _by_the_clock(
    hour: time, stacks: Sequence[StoredStack], clock_s: Sequence[float | None]
) -> Stimulus:
    """That time of day, within twelve hours of the first stack."""
    for stack, first_s in zip(stacks, clock_s, strict=True):
        if (first := stack.acquired) and first_s is not None:
            ahead = datetime.combine(first.date(), hour, first.tzinfo) - first
            at_s = first_s + (ahead.total_seconds() + DAY_S / 2) % DAY_S - DAY_S / 2
            earlier = [t for t, own in enumerate(clock_s) if own is not None and own < at_s]
            return Stimulus(after=max(earlier, default=-1), clock_s=at_s)
    return Stimulus()
