"""Which position a stack belongs to, among those that exist.

Names propose the candidates. Where they cannot vouch for one, the images choose. `watch`, `run`,
`inspect` and `positions regroup` all take the stacks one at a time through `place`.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, count
from typing import Literal

from algorithms.model.attempts import MOST_ATTEMPTS
from streamer.acquisition.member import Member, Sampling
from streamer.acquisition.ordering import on_one_clock
from streamer.acquisition.stage import SAME_SESSION_S
from streamer.acquisition.strays import hosts_of, names_a_visit

OVERVIEW, CLOSE_UP, MOVIE = APART = ("@overview", "@closeup", "@movie")
_OTHER_ZOOM = 1.8  # times the pixel size; a change of objective within a series is usually less ...
_OTHER_WIDTH = 1.5  # ... and binning keeps the field's width
TOO_COARSE_UM = 0.26
_SPINE_PIXEL_UM = 0.18  # of two zooms, one that is coarser than this is the overview

Unsure = Literal["unsure"]
# Of the candidate positions' stacks, the one whose field the new stack shows. The second argument
# says that the first candidate is the expected one. None if it shows other tissue than all.
Recognise = Callable[[Sequence[Sequence[Member]], bool], int | Unsure | None]


@dataclass(frozen=True)
class Place:
    position: str
    renamed: tuple[tuple[str, str], ...] = ()  # first these positions take those names, in turn
    note: str | None = None  # for the user
    by_image: bool = False  # the images have the last word
    stray_from: str = ""  # as in `Member`
    # By the position that a field would have by itself: the one in which its stacks are to be.
    hosts: Mapping[str, str] = field(default_factory=dict)

    def name_of(self, position: str) -> str:
        """After the renaming."""
        for old, new in self.renamed:
            position = new if position == old else position
        return position

    def moved(self, member: Member) -> Member:
        """An earlier stack, in the position that it has afterwards."""
        position, own = map(self.name_of, (member.position, member.stray_from or member.position))
        goal = self.hosts.get(own, position)
        stray_from = "" if goal == own else own
        if (goal, stray_from) == (member.position, member.stray_from):
            return member
        by_person = member.by_person and goal == position
        return replace(member, position=goal, stray_from=stray_from, by_person=by_person)

    def given_to(self, new: Member) -> Member:
        return replace(new, position=self.position, stray_from=self.stray_from)

    def after(self, known: Sequence[Member], new: Member, taken: set[str]) -> list[Member]:
        """All these stacks in their positions, with which `taken` is brought up to date."""
        members = [*map(self.moved, known), self.given_to(new)]
        taken -= {member.position for member in known}
        taken |= {member.position for member in members}
        return members


def place(
    new: Member,
    known: Sequence[Member],
    taken: Collection[str],
    recognise: Recognise,
    removed: Container[str] = (),
) -> Place:
    """Choose a stack's position.

    Args:
        new: The stack. Its own `position` is not looked at.
        known: The stacks of its field and of its name in format 1, in the order of arrival.
        taken: The names of all positions.
        recognise: Compares its image with theirs.
        removed: The positions that a person has left out.
    """
    taken = {*taken, *(member.stray_from for member in known if member.stray_from)}
    by_field = [
        replace(m, position=m.stray_from, stray_from="", by_person=False) if m.stray_from else m
        for m in known
    ]
    where = _by_field(new, by_field, taken, recognise)
    if where.position in removed or where.position.endswith(APART):
        return where
    members = [
        where.moved(member)
        for member, stored in zip(by_field, known, strict=True)
        if member.field == new.field and stored.position not in removed
    ]
    members = [m for m in (*members, where.given_to(new)) if not m.position.endswith(APART)]
    lodged = {where.name_of(member.stray_from) for member in known}
    return _with_strays(where, members, {*taken, *(m.position for m in members)}, lodged)


def _with_strays(
    where: Place, members: Sequence[Member], taken: set[str], lodged: Container[str]
) -> Place:
    """The failed attempts join their hosts. The user has been told of those that are `lodged`."""
    hosts, renamed = hosts_of(members), list[tuple[str, str]]()
    for host in sorted({*hosts.values()}):
        # It takes the name that it would have had without them.
        own = [member for member in members if member.position == host]
        first, is_one_series = own[0].origin, len({*map(_unstaged, own)}) == 1
        plain = first.name.position.removesuffix(first.stage) if is_one_series else first.name.field
        if any(member.is_fixed for member in own):
            continue
        if hosts.get(plain) == host:
            label = next(m.origin.name.label for m in members if m.position == plain)
            renamed.append((plain, next(n for n in _names([plain], label) if n not in taken)))
        elif plain in taken:
            continue
        renamed.append((host, plain))
        taken.add(plain)
    name_of, note = Place("", tuple(renamed)).name_of, where.note
    goals = {name_of(m.position): name_of(hosts.get(m.position, m.position)) for m in members}
    if strays := [m for m in members if m.position in hosts and m.position not in lodged]:
        note = (
            f"Kept in {goals[name_of(strays[0].position)]} as a failed attempt, since its field is "
            f"not seen there: {', '.join(member.key for member in strays)}. If that is another "
            "dendrite, it gets a position of its own when you image it again, or with "
            "`spinestream positions move`."
        )
    return replace(
        where,
        position=goals[name_of(where.position)],
        renamed=(*where.renamed, *renamed),
        note=note,
        stray_from=name_of(where.position) if where.position in hosts else "",
        hosts=goals,
    )


def _by_field(
    new: Member, known: Sequence[Member], taken: Container[str], recognise: Recognise
) -> Place:
    """Its position, if every field had one of its own."""
    name = new.origin.name
    for member in reversed(known):
        if member.released == name.released:
            return Place(member.position)
    own = [member for member in known if member.field == name.field]
    if name.from_pattern:
        return Place(own[-1].position if own else name.position)
    groups: dict[str, list[Member]] = defaultdict(list)
    for member in own:
        groups[member.position].append(member)
    alike = [group for group in groups.values() if not _apart(new.sampling, group[-1].sampling)]
    for member in reversed(own):  # the time points of one run are one field
        same_run = (member.origin.run, member.origin.stage) == (new.origin.run, new.origin.stage)
        if (
            same_run
            and member.origin.frame != new.origin.frame
            and groups[member.position] in alike
        ):
            return Place(member.position)

    alike.sort(key=lambda group: own.index(group[-1]))
    alike = alike[-1:] + alike[:-1]  # the same field again, or the next one of a round
    named = [group for group in alike if any(each.series == name.series for each in group)]
    others = [g for g in alike if g not in named and not _stage_differs(new, g)]
    if name.vouches and _may_have_failed(new, named, others):
        found = recognise(others + named, False)
        if isinstance(found, int) and found < len(others):
            return _joining(new, others[found], taken)
    if name.vouches and len(named) == 1:
        return Place(named[0][0].position)
    candidates = named if name.vouches and named else named + others
    found = recognise(candidates, len(named) == 1) if candidates else None
    is_next_visit = len(candidates) == 1 and not name.vouches and names_a_visit(name)
    if (found == "unsure" and (named or is_next_visit or not name.label)) or (
        found is None and name.vouches and named
    ):
        found = 0  # where it will be flagged, if it is no good
    if isinstance(found, int):
        return _joining(new, candidates[found], taken)
    return _opening(new, list(groups.values()), candidates, taken, found == "unsure")


def _may_have_failed(
    new: Member, named: Sequence[Sequence[Member]], others: Sequence[Sequence[Member]]
) -> bool:
    """Whether the few earlier stacks of its name may be failed attempts."""
    earlier = [each for each in chain(*named) if each.series == new.series]
    return (
        0 < len(earlier) < MOST_ATTEMPTS
        and not any(each.is_fixed for each in earlier)
        and all(_unstaged(each) != _unstaged(new) for each in chain(*others))
        and bool(others)
    )


def _joining(new: Member, group: Sequence[Member], taken: Container[str]) -> Place:
    """A position that is named after its first visit takes a name that fits all of them."""
    name, position = new.origin.name, group[0].position
    by_first_visit = position == group[0].series != name.series and not group[0].origin.stage
    if by_first_visit and name.field not in taken and not any(m.is_fixed for m in group):
        return Place(name.field, ((position, name.field),), by_image=True)
    return Place(position, by_image=True)


def _opening(
    new: Member,
    groups: Sequence[Sequence[Member]],
    refused: Sequence[Sequence[Member]],
    taken: Container[str],
    unsure: bool,
) -> Place:
    name, note = new.origin.name, None
    wanted = [name.position, name.series]
    rival = next((group for group in groups if group[0].position == name.position), None)
    if rival and (ending := _apart(new.sampling, rival[-1].sampling)):
        theirs = _apart(rival[-1].sampling, new.sampling)
        aside = f"{name.position}{theirs}"
        yields = theirs in (OVERVIEW, MOVIE) and not any(each.is_fixed for each in rival)
        if yields and aside not in taken:
            return Place(name.position, ((name.position, aside),), _apart_note(rival[0].key, aside))
        wanted = [f"{name.position}{ending if ending in APART else '@stack'}"]
    elif refused and not unsure:
        note = (
            f"{new.key} does not show the field of {refused[0][0].position}, so it begins a "
            "position of its own. If they are one field, `spinestream positions merge` joins them."
        )
    position = next(each for each in _names(wanted, name.label) if each not in taken)
    if position.endswith(APART):
        note = _apart_note(new.key, position)
    return Place(position, note=note, by_image=bool(refused))


def _names(wanted: Sequence[str], label: str) -> Iterator[str]:
    base, _, ending = wanted[-1].rpartition("@")
    base, ending = (base, f"@{ending}") if f"@{ending}" in APART else (wanted[-1], "")
    labels = chain([label] if label else [], map(str, count(2)))
    return chain(wanted, (f"{base}@{each}{ending}" for each in labels))


def _apart(own: Sampling | None, other: Sampling | None) -> str | None:
    """How a stack is named if it cannot be of one series with the other; "series" if it leads."""
    if own is None or other is None:
        return None
    if (own.depth == 1) != (other.depth == 1):
        return MOVIE if own.depth == 1 else "series"
    fine, coarse = sorted((own, other), key=lambda each: each.pixel_um)
    is_wider = coarse.width_um >= _OTHER_WIDTH * fine.width_um or coarse.pixel_um > TOO_COARSE_UM
    if coarse.pixel_um < _OTHER_ZOOM * fine.pixel_um or not is_wider:
        return None
    if coarse.pixel_um > _SPINE_PIXEL_UM:
        return OVERVIEW if own is coarse else "series"
    return CLOSE_UP if own is fine else "series"


def _apart_note(key: str, position: str) -> str:
    what = {
        OVERVIEW: "an overview at a lower zoom",
        CLOSE_UP: "a close-up at a higher zoom",
        MOVIE: "a single plane among z-stacks",
    }[position[position.rindex("@") :]]
    return f"{key} is {what}. It stays out of the series, as {position}."


def _stage_differs(new: Member, group: Sequence[Member]) -> bool:
    """Within one session the stage's coordinates hold, and have told these fields apart."""
    for other in group:
        if other.origin.stage != new.origin.stage and _unstaged(other) == _unstaged(new):
            ours, theirs = on_one_clock([new.acquired, other.acquired])
            if ours is None or theirs is None or abs(ours - theirs) <= SAME_SESSION_S:
                return True
    return False


def _unstaged(member: Member) -> str:
    return member.series.removesuffix(member.origin.stage)
