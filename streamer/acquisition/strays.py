"""Which stacks of another field are failed attempts at a position's visit.

Under a name such as `dend_001`, another field may be a mistake or a second dendrite. A dendrite is
imaged again on later days, and a mistake is not. The answer follows from all the stacks so far, so
it changes when a field that was taken for a mistake comes back.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from algorithms.model.attempts import MOST_ATTEMPTS, Occasion, attempts_by_visit, days_of
from streamer.acquisition.member import Member
from streamer.acquisition.named_times import named_times, occasion_of
from streamer.acquisition.names import Name
from streamer.acquisition.ordering import in_time_order, visit_times_s


def hosts_of(members: Sequence[Member]) -> dict[str, str]:
    """For each position of failed attempts, the position that they were meant for.

    The members share a name but for its times and counters, and each position shows one field.
    """
    if len({member.position for member in members}) < 2:
        return {}
    members, occasions = _in_order(members)
    own = defaultdict[str, list[int]](list)
    for i, member in enumerate(members):
        own[member.position].append(i)
    day = days_of(occasions)
    days = {position: {day[i] for i in stacks} for position, stacks in own.items()}
    series = {position: {members[i].series for i in stacks} for position, stacks in own.items()}
    followed = sorted((p for p in own if len(days[p]) > 1), key=lambda p: -len(series[p]))
    free = [p for p, stacks in own.items() if not any(members[i].is_fixed for i in stacks)]

    # `Day4/dend1_001` names its field, so it was meant for the same one as `Day4/dend1_002`.
    hosts = {
        stray: host
        for stray in free
        if members[own[stray][0]].origin.name.vouches
        for host in [each for each in followed if series[stray] < series[each]][:1]
    }
    followed = [position for position in followed if position not in hosts]
    if len(followed) != 1:  # among several dendrites, nothing tells which one was meant
        return hosts
    host = followed[0]
    for stray in free:
        stacks = own[stray]
        if len(days[stray]) > 1 or len(stacks) >= MOST_ATTEMPTS:
            continue
        name, visit = members[stacks[0]].origin.name, _visit_with(stacks, own[host], occasions)
        if not days[stray] <= days[host]:
            failed = names_a_visit(name)
        elif visit and visit[-1] > stacks[0]:
            failed = True  # the right field was taken next
        else:
            # The second dendrite of the first day is still to come on the next.
            is_awaited = len(days[host]) == 2 and min(days[host]) in days[stray]
            failed = bool(visit) and not (name.generic or is_awaited)
        hosts |= {stray: host} if failed else {}
    return hosts


def _in_order(members: Sequence[Member]) -> tuple[list[Member], list[Occasion]]:
    counters = named_times([member.origin.name for member in members]).counters
    members = in_time_order(replace(m, counter=n) for m, n in zip(members, counters, strict=True))
    named_s = named_times([member.origin.name for member in members]).times_s
    times_s = visit_times_s([member.acquired for member in members], named_s)
    return members, [
        occasion_of(member.origin, time_s, has_clock=member.acquired is not None)
        for member, time_s in zip(members, times_s, strict=True)
    ]


def _visit_with(stray: list[int], host: list[int], occasions: Sequence[Occasion]) -> list[int]:
    """The host's stacks that would be attempts at one visit with all of the stray's."""
    both = sorted(stray + host)
    visits = ({both[i] for i in each} for each in attempts_by_visit([occasions[i] for i in both]))
    return next((sorted(visit - {*stray}) for visit in visits if visit >= {*stray}), [])


def names_a_visit(name: Name) -> bool:
    """A date does so only beside an animal's folder. Alone, it may as well name a new slice."""
    return any("/" in name.field or not mark.dates for mark in name.marks)
